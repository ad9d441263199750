"""The eigenvalues of a point z in the symmetric cones, and operators that are diagonal in its eigenvectors.

Those cones are the squares z∘z of a Jordan product (Faraut and Korányi 1994). Each coordinate of a vector, in the basis
that z gives, belongs to a pair of eigenvalues (a, b):

    scalar         z∘z = z²                 a = b = z
    PSD            z∘z = ZZ                 Z = Q diag(λ) Q', and the element (i, j) of Q'VQ has (λ_i, λ_j)
    second-order   z∘z = (t² + w'w, 2tw)    z = (t, w) has λ = t ± ‖w‖, along (1, ±w / ‖w‖); other directions have both

The product with z multiplies that coordinate by (a + b) / 2. Vectors are packed, with no Hermitian block.
"""

from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from ..data.arrays import F64, I64, offsets, owners, ranges
from ..data.layout import Kind
from .packing import Packing
from .soc import SecondOrder

Operator = Callable[[F64], F64]  # on arrays whose last axis is the packed one


class Basis(Protocol):
    """Eigenvectors for some places of a packed vector."""

    places: I64

    def apply(self, values: F64, V: F64) -> F64:
        """Multiply by the matrix that has these eigenvectors, and the given eigenvalues."""


class Scalars:
    def __init__(self, places: I64, z: F64) -> None:
        self.places, self.pairs = places, (z[places], z[places])

    def apply(self, values: F64, V: F64) -> F64:
        return values * V

    def square(self, v: F64) -> F64:
        return v * v


class Matrices:
    """The PSD blocks of one order."""

    def __init__(self, n: int, starts: I64, z: F64) -> None:
        col, row = np.tril_indices(n)
        self.upper, self.weights = row * n + col, np.where(row == col, 1.0, np.sqrt(2))
        self.index = np.empty((n, n), np.int64)
        self.index[row, col] = self.index[col, row] = np.arange(len(row))
        self.places = starts[:, None] + np.arange(len(row))
        values, self.Q = np.linalg.eigh(self._unpacked(z[self.places]))
        self.pairs = values[:, :, None], values[:, None, :]

    def _unpacked(self, V: F64) -> F64:
        return np.take(V / self.weights, self.index, axis=-1)

    def _packed(self, M: F64) -> F64:
        return np.take(M.reshape(*M.shape[:-2], -1), self.upper, axis=-1) * self.weights

    def apply(self, values: F64, V: F64) -> F64:
        Q = self.Q
        return self._packed(Q @ (values * (Q.mT @ self._unpacked(V) @ Q)) @ Q.mT)

    def square(self, v: F64) -> F64:
        matrices = self._unpacked(v)
        return self._packed(matrices @ matrices)


class SecondOrderCones:
    def __init__(self, starts: I64, sizes: I64, z: F64) -> None:
        self.places, self.heads, self.cone = ranges(starts, sizes), offsets(sizes)[:-1], owners(sizes)
        tail = z[self.places]
        head, tail[self.heads] = tail[self.heads], 0.0
        radius = np.sqrt(np.add.reduceat(tail * tail, self.heads))
        self.direction = tail / np.where(radius > 0, radius, 1.0)[self.cone]
        upper, lower = head + radius, head - radius
        self.pairs = np.array([upper, lower, upper]), np.array([upper, lower, lower])

    def apply(self, values: F64, V: F64) -> F64:
        upper, lower, others = values
        head, along = V[..., self.heads], np.add.reduceat(V * self.direction, self.heads, axis=-1)
        plus, minus = upper * (head + along) / 2, lower * (head - along) / 2
        result = others[self.cone] * V + (plus - minus - others * along)[..., self.cone] * self.direction
        result[..., self.heads] = plus + minus
        return result

    def square(self, v: F64) -> F64:
        result = 2 * v[self.heads][self.cone] * v
        result[self.heads] = np.add.reduceat(v * v, self.heads)
        return result


def slopes(a: F64, b: F64) -> F64:
    """Return the divided differences of max(λ, 0), which give the derivative of the projection. A kink gets ½."""
    size = np.abs(a) + np.abs(b)
    return np.where(size > 0, (np.maximum(a, 0) + np.maximum(b, 0)) / np.where(size > 0, size, 1.0), 0.5)


def operator(parts: Iterable[tuple[Basis, F64]], elsewhere: F64 | float) -> Operator:
    """Return the operator with the given eigenvalues in some bases. It multiplies all other places by `elsewhere`."""
    parts = list(parts)

    def product(V: F64) -> F64:
        result = elsewhere * V
        for basis, values in parts:
            result[..., basis.places] = basis.apply(values, np.take(V, basis.places, axis=-1))
        return result

    return product


class Spectrum:
    def __init__(self, packing: Packing, z: F64) -> None:
        layout, starts = packing.layout, packing.starts[:-1]
        self.parts: list[Scalars | Matrices | SecondOrderCones] = []
        if (own := layout.kinds == Kind.DIAGONAL).any():
            self.parts.append(Scalars(ranges(starts[own], layout.sizes[own]), z))
        self.parts += [Matrices(n, starts[blocks], z) for n, blocks in layout.matrices_by_order]
        if (own := layout.kinds == SecondOrder.code).any():
            self.parts.append(SecondOrderCones(starts[own], layout.sizes[own], z))

    def function(self, f: Callable[[F64, F64], F64], elsewhere: F64 | float) -> Operator:
        """Return the operator whose eigenvalue for the pair (a, b) is f(a, b)."""
        return operator(((part, f(*part.pairs)) for part in self.parts), elsewhere)

    def square(self, v: F64) -> F64:
        """Return v∘v in the symmetric cones, and v in all others. This does not use the eigenvectors."""
        result = v.copy()
        for part in self.parts:
            result[part.places] = part.square(v[part.places])
        return result
