"""Linearises the central path of a cone t >= φ(z), for any φ.

A point s = (t, z) of the cone and a point y = (u, V) of its dual have the *slacks*

    ψ = t - φ(z),    Z = V + u ∇φ(z),    with  s•y = ψu + z•Z.

The path of the barrier -w log ψ - log det z is ψu = wμ and zZ = μI. A scalar argument beside a matrix of order n counts
n times. Those are the conditions of scalars and of PSD blocks. So the iteration keeps ψ, u, z and Z inside their cones,
which makes z the witness that y is dual feasible. No conjugate barrier is needed. With T(dt, dz) = (dt - ∇φ•dz, dz),
the scaling is

    H = T' diag(u / ψ, C) T,    C = u ∇²φ + W.

W is the HKM scaling of (z, Z), without the elements of Z off the diagonal in the eigenvectors of z. So it is
elementwise there, and C keeps the closed-form inverses of ∇²φ. One BFGS update makes Cz = Z, and so Hs = y.

ψ and Z are not linear in a step. The corrector gets what they miss at the end of the last direction, and what W
misses. That takes the place of the barrier's third derivative.
"""

from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from ...data.arrays import F64
from .function import Function, Inverse
from .matrices import Eigen, Stack, adjoint, diagonals


def weight_of(function: Function) -> float:
    """Return w. A larger one than 1 leaves ψ more room for the curvature of φ."""
    return float(max(function.orders) ** 0.5)


def argument_weights(function: Function) -> list[int]:
    """Return the barrier's weight on each argument.

    The slack of a scalar v sums the curvature of all n eigenvalues, so it needs as much room as they have together.
    """
    return [max(function.orders) if n == 1 else 1 for n in function.orders]


def degree_of(function: Function) -> float:
    return weight_of(function) + float(np.dot(argument_weights(function), function.orders))


def _dots(a: F64, b: F64) -> F64:
    """Return the products of directions with one vector of each block."""
    return np.asarray(a @ b.mT)


def _least_eigenvalues(M: Stack) -> F64:
    return np.asarray(M[..., 0].real if M.shape[-1] == 1 else np.linalg.eigvalsh(M)[..., :1])


class Slacks:
    """ψ and Z at some blocks' points, which have the axes (block, 1, element)."""

    def __init__(self, function: Function, s: F64, y: F64) -> None:
        self.function, self.s, self.y, self.z, self.u = function, s, y, s[..., 1:], y[..., :1]
        self.at = function.at(self.z)
        self.gradient = function.packed(self.at.gradient)
        self.psi, self.Z = s[..., :1] - self.at.value[..., None], y[..., 1:] + self.u * self.gradient

    @cached_property
    def rotated_Z(self) -> list[Stack]:
        return self.at.rotated(self.function.unpacked(self.Z))

    @cached_property
    def least_product(self) -> F64:
        """The least of ψu and the eigenvalues of zZ, each over its weight. On the central path all are μ."""
        least = self.psi * self.u / weight_of(self.function)
        for eigen, Z, weight in zip(self.at.eigens, self.rotated_Z, argument_weights(self.function)):
            roots = np.sqrt(eigen.positive / weight)
            least = np.minimum(least, _least_eigenvalues(Z * (roots[..., None] * roots[..., None, :])))
        return least

    @property
    def mu(self) -> F64:
        return _dots(self.s, self.y) / degree_of(self.function)

    def outwards(self, head: F64, tail: F64) -> F64:
        """Multiply by T'."""
        return np.concatenate([head, tail - head * self.gradient], axis=-1)


class Scaling(Slacks):
    def __init__(self, function: Function, s: F64, y: F64) -> None:
        super().__init__(function, s, y)
        self.values = [eigen.values for eigen in self.at.eigens]
        self.is_inside = min(self.psi.min(), *(values.min() for values in self.values)) > 0
        self.is_dual_inside = self.u.min() > 0 and self._factor_Z()
        self.diagonals = [diagonals(Z).real for Z in self.rotated_Z]

    def _factor_Z(self) -> bool:
        try:
            self.Z_factors = [np.linalg.cholesky(Z) for Z in self.rotated_Z]
        except np.linalg.LinAlgError:
            return False
        return all(np.isfinite(L).all() for L in self.Z_factors)

    def _with_values(self, values: list[F64]) -> F64:
        return self.function.packed([eigen.with_values(each) for eigen, each in zip(self.at.eigens, values)])

    def mended_Z(self, least: F64) -> F64:
        """Return Z with the eigenvalues of zZ replaced by their sizes, and by at least `least`."""
        parts = []
        for z, Z in zip(self.values, self.rotated_Z):
            roots = np.sqrt(z[..., None] * z[..., None, :])
            products = Eigen(Z * roots)
            parts.append(products.with_values(np.maximum(np.abs(products.values), least)) / roots)
        return self.function.packed(self.at.restored(parts))

    @cached_property
    def W(self) -> list[F64]:
        halves = [Z[..., None] / (2 * z[..., None, :]) for z, Z in zip(self.values, self.diagonals)]
        return [half + half.mT for half in halves]

    @cached_property
    def shadow(self) -> F64:
        """Minus the barrier's gradient."""
        inverses = [weight / z for weight, z in zip(argument_weights(self.function), self.values)]
        return self.outwards(weight_of(self.function) / self.psi, self._with_values(inverses))

    @cached_property
    def _secant(self) -> tuple[F64, F64]:
        """Z and Wz, and the factors of their outer products in the BFGS update."""
        pair = np.concatenate([self.Z, self._with_values(self.diagonals)], axis=1)
        return pair, np.array([1.0, -1.0]) / _dots(self.z, self.Z)

    def _update(self, dz: F64) -> F64:
        pair, factors = self._secant
        return np.asarray((_dots(dz, pair) * factors) @ pair)

    def times(self, ds: F64) -> F64:
        """Multiply by H."""
        dz = ds[..., 1:]
        head = (ds[..., :1] - _dots(dz, self.gradient)) * (self.u / self.psi)
        pair, factors = self._secant
        amounts = np.concatenate([_dots(dz, pair) * factors, -head], axis=-1)
        tail = self.at.times(dz, self.u, self.W)
        tail += amounts @ np.concatenate([pair, self.gradient], axis=1)
        return np.concatenate([head, tail], axis=-1)

    @cached_property
    def inverse(self) -> Inverse:
        return self.at.inverse(self.u, self.W)

    def into_eigenvectors(self, dy: F64) -> tuple[F64, F64]:
        """Return r with dy•H⁻¹dy = r•(u ∇²φ + W)⁻¹r + ψ du² / u + a² z•Z, and a."""
        function, dZ = self.function, dy[..., 1:] + dy[..., :1] * self.gradient
        along = _dots(dZ, self.z) / _dots(self.z, self.Z)
        dZ -= along * self.Z
        return function.packed(self.at.rotated(function.unpacked(dZ))), along

    def solve(self, dy: F64) -> F64:
        """Multiply by H⁻¹."""
        function, (reciprocals, Q), (r, along) = self.function, self.inverse, self.into_eigenvectors(dy)
        dz = function.packed(self.at.restored(function.unpacked(reciprocals * r + (r @ Q.mT) @ Q)))
        dz += (along - _dots(dz, self.Z) / _dots(self.z, self.Z)) * self.z
        return np.concatenate([dy[..., :1] * (self.psi / self.u) + _dots(dz, self.gradient), dz], axis=-1)

    def diagonal(self, inverted: bool) -> F64:
        """Estimate the diagonal of H or of its inverse, without the terms of low rank."""
        parts = []
        for eigen, W, leading in zip(self.at.eigens, self.W, self.at.leading_weights()):
            shares, weights = np.abs(eigen.U) ** 2, W + self.u[..., None] * leading
            parts.append(shares @ (1 / weights if inverted else weights) @ shares.mT)
        tail = self.function.packed_weights(parts)
        return np.concatenate([self.psi / self.u if inverted else tail.min(axis=-1, keepdims=True), tail], axis=-1)

    def _rotated(self, packed: F64) -> list[Stack]:
        return self.at.rotated(self.function.unpacked(packed))

    def longest_step(self, ds: F64, dy: F64, linearised: bool) -> float:
        """Return where z or u reaches its boundary, or with `linearised` also the first-order ψ or Z."""
        dz, du = ds[..., 1:], dy[..., :1]
        if not (np.isfinite(ds).all() and np.isfinite(dy).all()):
            return 0.0
        least = float((du / self.u).min())
        for z, change in zip(self.values, self._rotated(dz)):
            least = min(least, _least_eigenvalues(change / np.sqrt(z[..., None] * z[..., None, :])).min())
        if linearised:
            least = min(least, ((ds[..., :1] - _dots(dz, self.gradient)) / self.psi).min())
            for L, change in zip(self.Z_factors, self._rotated(self._linear_dZ(dz, dy))):
                whitener = np.linalg.inv(L)
                least = min(least, _least_eigenvalues(whitener @ change @ adjoint(whitener)).min())
        return -1 / least if least < 0 else np.inf

    def _linear_dZ(self, dz: F64, dy: F64) -> F64:
        return dy[..., 1:] + dy[..., :1] * self.gradient + self.at.times(dz, self.u, [0.0] * len(self.values))

    def second_order(self, ds: F64, dy: F64, step: float) -> F64:
        """Return the corrector's term, from what the slacks do along a step of this length."""
        function, dz, du = self.function, ds[..., 1:], dy[..., :1]
        moved = Slacks(function, self.s + step * ds, self.y + step * dy)
        dpsi, dZ = (moved.psi - self.psi) / step, (moved.Z - self.Z) / step
        missed_psi = (dpsi - ds[..., :1] + _dots(dz, self.gradient)) / step
        missed_Z = (dZ - self._linear_dZ(dz, dy)) / step
        parts = []
        for z, Z, W, change, dual in zip(self.values, self.rotated_Z, self.W, self._rotated(dz), self._rotated(dZ)):
            half = change @ (Z + dual) / (2 * z[..., None])
            parts.append(half + adjoint(half) - W * change)
        tail = missed_Z + function.packed(self.at.restored(parts)) - self._update(dz)
        return self.outwards((self.u * missed_psi + du * dpsi) / self.psi, tail)


_in_use: WeakValueDictionary[tuple[Function, bytes, bytes], Scaling] = WeakValueDictionary()


def scaling_at(function: Function, s: F64, y: F64) -> Scaling:
    """Return the scaling at some points. ELEMENTS finds here the one that the cone has made, if on the same rank."""
    key = function, s.tobytes(), y.tobytes()
    return _in_use.get(key) or _in_use.setdefault(key, Scaling(function, s, y))
