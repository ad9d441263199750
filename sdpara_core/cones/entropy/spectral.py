"""The quantum entropy and the log-determinant, whose cones depend on the eigenvalues λ of one matrix X alone.

    quantum entropy     φ(v, X) = Σ λ_i log(λ_i / v)
    log-determinant     φ(v, X) = -v Σ log(λ_i / v)

The barrier is -w log(t - φ) - n log v - log det X (after Coey, Kapelevich and Vielma 2022). In X's eigenvectors, the
Hessian is diagonal but for the row and the column of v. So its inverse has a closed form, and so has the dual cone:

    quantum entropy     (u, a, V):    a >= u Σ exp(-1 - σ_i / u),       where σ are the eigenvalues of V
    log-determinant     (u, a, V):    a >= -u Σ (1 + log(σ_i / u))
"""

from abc import abstractmethod

import numpy as np

from ...data.arrays import F64
from .function import Expansion, Function, Inverse, Units
from .matrices import TINY, Stack, diagonals

SHIFTS = np.append(0.0, 2.0 ** np.arange(-60, 12))  # of a point's size, by which it is moved towards the dual cone


class Spectral(Function):
    has_explicit_dual = True

    def __init__(self, n: int, hermitian: bool) -> None:
        super().__init__((1, n), hermitian)

    @staticmethod
    @abstractmethod
    def slopes(v: F64, values: F64) -> tuple[F64, F64]:
        """Return the derivatives of φ by v and by each eigenvalue."""

    @staticmethod
    @abstractmethod
    def curvatures(v: F64, values: F64, log_slopes: F64) -> tuple[F64, F64, F64]:
        """Return the second derivatives by v twice, by v and each eigenvalue, and by each element of X twice."""

    @staticmethod
    @abstractmethod
    def least_dual(u: F64, values: F64) -> F64:
        """Return the least a of the dual cone."""

    def at(self, z: F64) -> Expansion:
        return _Expansion(self, z)

    @property
    def inverse_rank(self) -> int:
        return 1

    def dual_violation(self, y: F64) -> float:
        values = np.linalg.eigvalsh(self.triangles[1].unpacked(y[..., 2:]))
        shifts = SHIFTS[:, None] * np.abs(y).max(axis=-1, keepdims=True)
        with np.errstate(all="ignore"):
            # Equal shifts would not point into the entropy's dual cone from order 8.
            u = y[..., :1] + shifts / (1 + np.log(self.orders[1]))
            is_inside = y[..., 1:2] + shifts >= self.least_dual(np.maximum(u, TINY), values + shifts)
        is_inside |= ~y.any(axis=-1, keepdims=True)
        return float(np.where(is_inside & (u >= 0), shifts, np.inf).min(axis=-2).max(initial=0.0))


class QuantumEntropy(Spectral):
    name = "quantum_entropy"

    @staticmethod
    def slopes(v: F64, values: F64) -> tuple[F64, F64]:
        return -values.sum(axis=-1, keepdims=True) / v, np.log(values / v) + 1

    @staticmethod
    def curvatures(v: F64, values: F64, log_slopes: F64) -> tuple[F64, F64, F64]:
        return values.sum(axis=-1, keepdims=True) / v**2, -np.ones_like(values) / v, log_slopes

    @staticmethod
    def least_dual(u: F64, values: F64) -> F64:
        return np.asarray(u * np.exp(-1 - values / u).sum(axis=-1, keepdims=True))

    def units(self) -> Units:
        scale, diagonal = 1 * (np.arange(self.size) == 1), 2 + self.triangles[1].diagonal
        return Units(scale, scale, diagonal, 1 + 0 * diagonal, -1.0)


class LogDet(Spectral):
    name = "log_det"

    @staticmethod
    def slopes(v: F64, values: F64) -> tuple[F64, F64]:
        return (1 - np.log(values / v)).sum(axis=-1, keepdims=True), -v / values

    @staticmethod
    def curvatures(v: F64, values: F64, log_slopes: F64) -> tuple[F64, F64, F64]:
        return values.shape[-1] / v, -1 / values, (v / values)[..., None] / values[..., None, :]

    @staticmethod
    def least_dual(u: F64, values: F64) -> F64:
        logs = np.log(np.maximum(values, TINY * u) / u)
        return np.where(values[..., :1] >= 0, -u * (1 + logs).sum(axis=-1, keepdims=True), np.inf)

    def units(self) -> Units:
        """X may become DXD, for any diagonal D."""
        matrix = self.triangles[1]
        diagonal = 2 + matrix.diagonal
        left, right = (np.append([0, 0], diagonal[index]) for index in (matrix.row, matrix.col))
        return Units(left, right, 1 + 0 * diagonal, diagonal, -1.0)


class _Expansion(Expansion):
    def __init__(self, function: Spectral, z: F64) -> None:
        super().__init__(function, z)
        self.spectral, (self.v, self.values) = function, (eigen.positive for eigen in self.eigens)
        by_v, by_values = function.slopes(self.v, self.values)
        self.value = (by_v * self.v)[..., 0] + (by_values * self.values).sum(axis=-1)  # as φ is homogeneous
        self.gradient = [by_v[..., None], self.eigens[1].with_values(by_values)]
        self._curvatures: tuple[F64, F64, F64] | None = None

    @property
    def curvatures(self) -> tuple[F64, F64, F64]:
        self._curvatures = self._curvatures or self.spectral.curvatures(self.v, self.values, self.eigens[1].log_slopes)
        return self._curvatures

    def leading_weights(self) -> list[F64]:
        return [self.curvatures[0][..., None], self.curvatures[2]]

    def hessian(self, plain: list[Stack], rotated: list[Stack]) -> tuple[list[Stack], None]:
        (by_v, mixed, by_X), dv, dX = self.curvatures, rotated[0][..., 0], rotated[1]
        image = by_X * dX
        diagonals(image)[...] += mixed * dv
        return [(by_v * dv + (mixed * diagonals(dX)).sum(axis=-1, keepdims=True))[..., None], image], None

    def inverse(self, u: F64, weights: list[F64]) -> Inverse:
        """Eliminate X, which leaves one equation for v."""
        function, (_, mixed, by_X) = self.function, self.curvatures
        in_X = u[..., None] * by_X + weights[1]
        moved = u * mixed / diagonals(in_X)
        # The Hessian's own part of this pivot is zero, as φ is homogeneous. That leaves no cancellation.
        share = diagonals(weights[1]) / diagonals(by_X)
        pivot = weights[0][..., 0] + (moved * mixed * share).sum(axis=-1, keepdims=True)
        q = np.zeros((*u.shape[:-1], function.size - 1))
        q[..., 0], q[..., 1 + function.triangles[1].diagonal] = 1.0, -moved
        return Inverse(function.packed_weights([0 * weights[0], 1 / in_X]), q / np.sqrt(pivot))
