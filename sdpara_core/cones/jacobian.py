"""The Jacobian D of the projection onto the cone, at a point z, in packed vectors.

D is symmetric, with eigenvalues d between 0 and 1, so any function of it can be applied. In a symmetric cone, the pair
of eigenvalues (a, b) of z has d = (a⁺ - b⁺) / (a - b). An equality has d = 0. Where both are zero the projection has a
kink, and d is ½ there.

In an exponential or a power cone, let s = Π(z) lie on the boundary, with the normal y = s - z. Then d is 1 along s and
0 along y. Across both it is 1 / (1 + κ), where κ is the boundary's curvature times the length of y.
"""

from collections.abc import Callable

import numpy as np

from ..data.arrays import F64, I64, Mask
from ..runtime.parallel.threads import Threads
from .nonsymmetric.cone import Exponential, Power
from .packing import Packing
from .projection import Projection
from .spectrum import Basis, Operator, SecondOrderCones, Spectrum, operator, slopes

Function = Callable[[F64, F64], F64]  # of an eigenvalue d, and of 1 at a kink or else 0
SOFT = 1e-8  # the d of a norm that yields


def _exponential(z: F64, s: F64, y: F64, exponents: F64) -> tuple[F64, Mask, F64]:
    """Return κ |y|² / |s|², where s is on the flat part of the boundary, and the diagonal of D there."""
    on_flat_part = np.column_stack([np.ones(len(z)), np.zeros(len(z)), z[:, 2] > 0])
    return -y[:, 0] * y[:, 2] ** 2 / s[:, 1] ** 3, s[:, 1] == 0, on_flat_part


def _power(z: F64, s: F64, y: F64, a: F64) -> tuple[F64, Mask, F64]:
    """Like `_exponential`. Beside an axis, the exponent of the vanishing element decides whether the third can move."""
    vanishing = np.where(s[:, 0] > s[:, 1], 1 - a, a)
    size, push = s[:, :2].max(axis=1), y[:, :2].max(axis=1)
    third = np.where(vanishing == 0.5, size / (size + 2 * push), vanishing < 0.5)
    curvature = np.abs(y[:, 2]) ** 3 * a * (1 - a) * np.abs(s[:, 2]) / (s[:, 0] * s[:, 1]) ** 2
    return curvature, s.prod(axis=1) == 0, np.column_stack([s[:, :2] > 0, third])


_TRIPLES = {Exponential.code: (_exponential, (-1.0, 1.0, 1.0)), Power.code: (_power, (1.0, 1.0, 0.0))}


class _Triples:
    def __init__(self, packing: Packing, starts: I64, z: F64, resolution: float, threads: Threads) -> None:
        """`packing` has only cones of one kind, which begin at the `starts` in z."""
        self.places, self.exponents = starts[:, None] + np.arange(3), packing.layout.exponents
        self.projection, (self.shape, inwards) = Projection(packing, threads), _TRIPLES[int(packing.layout.kinds[0])]
        z = z[self.places]
        self.projected = self._projected(z)
        inner, outer = (self._matrices(z + sign * resolution * np.array(inwards)) for sign in (1, -1))
        self.d, self.Q = np.linalg.eigh((inner + outer) / 2)
        self.d, self.kinks = self.d.clip(0.0, 1.0), 1.0 * ((self.Q * ((inner - outer) @ self.Q)).sum(axis=1) > 0.25)

    def _projected(self, z: F64) -> F64:
        s = np.empty(z.shape)
        self.projection.project(z.ravel(), s.reshape(-1))
        return s

    def _matrices(self, z: F64) -> F64:
        s = self._projected(z)
        y = s - z
        with np.errstate(all="ignore"):
            curvature, is_flat, diagonal = self.shape(z, s, y, self.exponents)
            size, push = np.linalg.norm(s, axis=1, keepdims=True), np.linalg.norm(y, axis=1, keepdims=True)
            along = s / size
            across = np.cross(along, y / push) / np.sqrt(1 + np.abs(curvature)[:, None] * (size / push) ** 2)
        D = along[:, :, None] * along[:, None, :] + np.nan_to_num(across[:, :, None] * across[:, None, :])
        D[is_flat] = diagonal[is_flat, :, None] * np.eye(3)
        D[~y.any(axis=1)], D[~s.any(axis=1)] = np.eye(3), 0.0
        return np.asarray(D)

    def apply(self, values: F64, V: F64) -> F64:
        return np.asarray(np.einsum("cij,...cj->...ci", self.Q, values * np.einsum("cij,...ci->...cj", self.Q, V)))


def _soften_apex(cones: SecondOrderCones, d: F64) -> None:
    """Let a norm that is minimised to zero yield a little, in all directions alike.

    The derivative is then that of the points around, where the residual stays as small as it can.
    """
    upper, lower = cones.pairs[0][:2]
    is_apex = (upper == lower) & (upper < 0) & (np.bincount(cones.cone) > 2)
    if is_apex.sum() == 1:  # a sum of such norms has a true kink
        d[2, is_apex] = SOFT


class Jacobian:
    def __init__(self, packing: Packing, z: F64, resolution: float, threads: Threads) -> None:
        """The `packing` must have no Hermitian block. Eigenvalues of z up to the `resolution` count as zero."""
        layout, spectrum = packing.layout, Spectrum(packing, z)
        self.projected = spectrum.function(slopes, 0.0)(z)
        self.parts: list[tuple[Basis, F64, F64]] = []
        for part in spectrum.parts:
            a, b = (np.where(np.abs(values) > resolution, values, 0.0) for values in part.pairs)
            self.parts.append((part, d := slopes(a, b), 1.0 * ((a == 0) & (b == 0))))
            if isinstance(part, SecondOrderCones) and resolution:
                _soften_apex(part, d)
        for code in _TRIPLES:
            if (own := layout.kinds == code).any():
                alike = Packing(layout.take(own), packing.hermitian[own])
                triples = _Triples(alike, packing.starts[:-1][own], z, resolution, threads)
                self.parts.append((triples, triples.d, triples.kinks))
                self.projected[triples.places] = triples.projected

    def function(self, f: Function, where: Mask | None = None) -> Operator:
        """Return the product with f(D).

        `where` marks the elements of whole cones, and all equalities. In all others, D is taken to be ½.
        """
        parts = ((part, f(d, kinks)) for part, d, kinks in self.parts if where is None or where[part.places].any())
        product, half = operator(parts, f(np.array(0.0), np.array(0.0))), f(np.array(0.5), np.array(0.0))
        return product if where is None else lambda V: np.where(where, product(V), half * V)
