"""The Jacobian D of the projection onto the cone, at a point z, in packed vectors.

D is symmetric, with eigenvalues d between 0 and 1. Each kind of cone gives its eigenvectors, so any function of D can
be applied. Where z has an eigenvalue of zero the projection has a kink, and d is ½ there.

    scalar         d = 1 if z > 0, else 0;  an equality has d = 0
    PSD            z = Q diag(λ) Q', and the element (i, j) of Q'VQ has d = (λ_i⁺ - λ_j⁺) / (λ_i - λ_j)
    second-order   z = (t, w) has λ = t ± ‖w‖, with the eigenvectors (1, ±w / ‖w‖); all others have d as for that pair
    others         D is found by central differences, as their blocks have three rows
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..data.arrays import F64, I64, Mask, offsets, owners, ranges
from ..data.layout import Kind
from ..runtime.parallel.threads import Threads
from .packing import Packing
from .projection import Projection
from .soc import SecondOrder

Function = Callable[[F64, F64], F64]  # of an eigenvalue d, and of 1 at a kink or else 0
STEP = 1e-6  # of a central difference, relative to the size of z in its cone
ROUNDED = 1e-7  # a d that such differences put this near to 0 or 1 is exactly that


class _Part(Protocol):
    @property
    def places(self) -> I64: ...

    @property
    def spectrum(self) -> tuple[F64, F64]: ...

    def apply(self, values: F64, V: F64) -> F64:
        """Multiply by the matrix that has D's eigenvectors, and these eigenvalues."""


def _slopes(a: F64, b: F64, blur: float) -> tuple[F64, F64]:
    """Return the divided differences of max(λ, 0), and where they have a kink.

    Eigenvalues within `blur` count as zero.
    """
    a, b = (np.where(np.abs(values) > blur, values, 0.0) for values in (a, b))
    size = np.abs(a) + np.abs(b)
    return np.where(size > 0, (np.maximum(a, 0) + np.maximum(b, 0)) / np.where(size > 0, size, 1.0), 0.5), 1.0 * (
        size == 0
    )


class _Scalars(NamedTuple):
    places: I64
    spectrum: tuple[F64, F64]

    def apply(self, values: F64, V: F64) -> F64:
        return values * V


class _Matrices:
    """The PSD blocks of one order."""

    def __init__(self, n: int, starts: I64, z: F64, blur: float) -> None:
        col, row = np.tril_indices(n)
        self.upper, self.weights = row * n + col, np.where(row == col, 1.0, np.sqrt(2))
        self.index = np.empty((n, n), np.int64)
        self.index[row, col] = self.index[col, row] = np.arange(len(row))
        self.places = starts[:, None] + np.arange(len(row))
        values, self.Q = np.linalg.eigh((z[self.places] / self.weights)[..., self.index])
        self.spectrum = _slopes(values[:, :, None], values[:, None, :], blur)

    def apply(self, values: F64, V: F64) -> F64:
        Q, Qt = self.Q, self.Q.transpose(0, 2, 1)
        rotated = Qt @ np.take(V / self.weights, self.index, axis=-1) @ Q
        result = Q @ (values * rotated) @ Qt
        return np.take(result.reshape(*V.shape[:-1], -1), self.upper, axis=-1) * self.weights


class _SecondOrder:
    def __init__(self, starts: I64, sizes: I64, z: F64, blur: float) -> None:
        self.places, self.heads, self.cone = ranges(starts, sizes), offsets(sizes)[:-1], owners(sizes)
        tail = z[self.places]
        head, tail[self.heads] = tail[self.heads], 0.0
        radius = np.sqrt(np.add.reduceat(tail * tail, self.heads))
        self.direction = tail / np.where(radius > 0, radius, 1.0)[self.cone]
        upper, lower = head + radius, head - radius
        self.spectrum = _slopes(np.array([upper, lower, upper]), np.array([upper, lower, lower]), blur)

    def apply(self, values: F64, V: F64) -> F64:
        upper, lower, others = values
        head, along = V[..., self.heads], np.add.reduceat(V * self.direction, self.heads, axis=-1)
        plus, minus = upper * (head + along) / 2, lower * (head - along) / 2
        result = others[self.cone] * V + (plus - minus - others * along)[..., self.cone] * self.direction
        result[..., self.heads] = plus + minus
        return result


class _Triples:
    def __init__(self, packing: Packing, starts: I64, z: F64, threads: Threads) -> None:
        """`packing` has only these cones, which begin at the `starts` in z."""
        self.places = starts[:, None] + np.arange(3)
        projection, z = Projection(packing, threads), z[self.places]
        step = STEP * np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-100)
        sides = np.empty((2, 3, *z.shape))
        for side, sign in zip(sides, (1.0, -1.0)):
            for column, unit in zip(side, np.eye(3)):
                projection.project((z + sign * step * unit).ravel(), column.reshape(-1))
        D = ((sides[0] - sides[1]) / (2 * step)).transpose(1, 2, 0)
        d, self.Q = np.linalg.eigh((D + D.transpose(0, 2, 1)) / 2)
        self.spectrum = np.where(d < ROUNDED, 0.0, np.where(d > 1 - ROUNDED, 1.0, d)), np.zeros_like(d)

    def apply(self, values: F64, V: F64) -> F64:
        return np.asarray(np.einsum("cij,...cj->...ci", self.Q, values * np.einsum("cij,...ci->...cj", self.Q, V)))


class Jacobian:
    def __init__(self, packing: Packing, z: F64, blur: float, threads: Threads) -> None:
        """The `packing` must have no Hermitian block. Eigenvalues of z within `blur` of zero count as zero."""
        layout, starts = packing.layout, packing.starts[:-1]
        scalar = np.flatnonzero(layout.line_is_scalar)
        places = starts[layout.line_block[scalar]] + layout.line_index[scalar]
        values = np.where(layout.line_kind[scalar] == Kind.ZERO, -1 - blur, z[places])
        self.parts: list[_Part] = [_Scalars(places, _slopes(values, values, blur))]
        self.parts += [_Matrices(n, starts[blocks], z, blur) for n, blocks in layout.matrices_by_order]
        for kind in set(layout.kinds.tolist()) - {Kind.PSD, Kind.DIAGONAL, Kind.ZERO}:
            own = layout.kinds == kind
            if kind == SecondOrder.code:
                self.parts.append(_SecondOrder(starts[own], layout.sizes[own], z, blur))
            else:
                self.parts.append(_Triples(Packing(layout.take(own), packing.hermitian[own]), starts[own], z, threads))

    def function(self, f: Function, where: Mask | None = None) -> Callable[[F64], F64]:
        """Return the product with f(D), for arrays whose last axis is the packed one.

        `where` marks the elements of whole cones. In all others, D is taken to be ½.
        """
        elsewhere = f(np.array(0.5), np.array(0.0))
        parts = [
            (part, f(*part.spectrum))
            for part in self.parts
            if part.places.size and (where is None or where[part.places].any())
        ]

        def product(V: F64) -> F64:
            result = elsewhere * V
            for part, values in parts:
                result[..., part.places] = part.apply(values, np.take(V, part.places, axis=-1))
            return result if where is None else np.where(where, result, elsewhere * V)

        return product
