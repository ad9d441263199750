"""Differences of entropies, φ(X) = -S(G(X)) + Σ_j S(B_j(X)), where S(M) = -tr M log M and the maps are positive.

The conditional entropy and the key-distribution cone are such (He, Saunderson and Fawzi 2024). Each map adds
±B'(log B(X) + I) to the gradient, and ±B' D log B(X) B to the Hessian.

If G is the identity, the Hessian is elementwise in the eigenvectors of X, less terms in the images B_j(X). Woodbury's
identity then inverts it with a factorization of the size of those images.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...data.arrays import F64, I64
from .function import Expansion, Function, Inverse, inverse_root
from .matrices import Eigen, Stack, adjoint, triangle

NO_SUPPORT = 1e-14  # of the largest singular value


class Maps(Protocol):
    """Some maps X ↦ Σ_r K_r X K_rᴴ, whose images have one order. Those gain an axis, before the matrices'."""

    kraus: Stack  # with the axes (map, operator, row, column)

    def __call__(self, X: Stack) -> Stack: ...

    def add_adjoint(self, images: Stack, out: Stack) -> None: ...


class Selections:
    """Maps whose Kraus operators select rows, of which no two share one. `rows` has the axes (map, operator, row)."""

    def __init__(self, rows: I64, n: int) -> None:
        self.kraus, self.places = np.eye(n)[rows], rows[..., None] * n + rows[..., None, :]

    def __call__(self, X: Stack) -> Stack:
        return np.asarray(X.reshape(*X.shape[:-2], -1).take(self.places, axis=-1).sum(axis=-3))

    def add_adjoint(self, images: Stack, out: Stack) -> None:
        out.reshape(*out.shape[:-2], -1)[..., self.places] += images[..., None, :, :]


class Kraus:
    """One map, restricted to the support of its images, where their logarithm exists."""

    def __init__(self, operators: Stack) -> None:
        U, values, _ = np.linalg.svd(np.hstack(list(operators)), full_matrices=False)
        support = U[:, values > NO_SUPPORT * values.max(initial=0.0)]
        self.kraus = (adjoint(support) @ operators[np.abs(operators).max(axis=(1, 2)) > 0])[None]
        self.adjoints = np.ascontiguousarray(adjoint(self.kraus))

    def __call__(self, X: Stack) -> Stack:
        return np.asarray(sum(K @ X @ Kh for K, Kh in zip(self.kraus[0], self.adjoints[0])))[..., None, :, :]

    def add_adjoint(self, images: Stack, out: Stack) -> None:
        for K, Kh in zip(self.kraus[0], self.adjoints[0]):
            out += Kh @ images[..., 0, :, :] @ K


class Difference(Function):
    name = "difference_of_entropies"

    def __init__(self, n: int, hermitian: bool, inner: Maps | None, outer: Sequence[Maps]) -> None:
        """`inner` is G, or None for the identity. `outer` are the B_j."""
        super().__init__((n,), hermitian)
        self.inner, self.terms = inner, [(1.0, inner)] * bool(inner) + [(-1.0, maps) for maps in outer]

    def at(self, z: F64) -> Expansion:
        return _Expansion(self, z)

    def on_support(self, U: Stack) -> "Difference":
        """Return the function of X for the argument U X Uᴴ. U has orthonormal columns."""
        outer = [Kraus(K @ U) for sign, maps in self.terms if maps and sign < 0 for K in maps.kraus if (K @ U).any()]
        restricted = Difference(U.shape[1], self.hermitian, self.inner and Kraus(self.inner.kraus[0] @ U), outer)
        restricted.key = f"{self.key} on {U.tobytes().hex()}"
        return restricted

    @property
    def product_operations(self) -> float:
        n, work = self.orders[0], 0.0
        for _, maps in self.terms:
            assert maps
            count, operators, p, _ = maps.kraus.shape
            work += count * (8 * p**3 + 300 * p**2 + isinstance(maps, Kraus) * operators * 4 * p * n * (p + n))
        return super().product_operations + work * (1 + 2 * self.hermitian)

    @property
    def inverse_rank(self) -> int:
        shapes = [maps.kraus.shape for _, maps in self.terms if maps]
        in_images = sum(count * triangle(p, self.hermitian).length for count, _, p, _ in shapes)
        return self.size - 1 if self.inner else min(in_images, self.size - 1)


class _Expansion(Expansion):
    def __init__(self, function: Difference, z: F64) -> None:
        super().__init__(function, z)
        (X,), (eigen,), self.own = self.arguments, self.eigens, 0.0 if function.inner else 1.0
        self.terms = [(sign, maps, Eigen(maps(X))) for sign, maps in function.terms if maps]
        self.value, self.gradient = self.own * eigen.trace_of_x_log_x, [eigen.with_values(self.own * (eigen.logs + 1))]
        for sign, maps, image in self.terms:
            self.value = self.value + sign * image.trace_of_x_log_x.sum(axis=-1)
            maps.add_adjoint(image.with_values(sign * (image.logs + 1)), self.gradient[0])

    def leading_weights(self) -> list[F64]:
        return [self.eigens[0].log_slopes]

    def hessian(self, plain: list[Stack], rotated: list[Stack]) -> tuple[list[Stack], Stack]:
        rest = np.zeros_like(rotated[0])
        for sign, maps, image in self.terms:
            maps.add_adjoint(image.restored(sign * image.log_slopes * image.rotated(maps(plain[0]))), rest)
        return [self.own * self.eigens[0].log_slopes * rotated[0]], rest

    def _rows(self, maps: Maps, image: Eigen) -> tuple[F64, F64]:
        """Return the matrix of some maps, between the eigenvectors on both sides, and the images' divided differences.

        The adjoint takes the element (a, b) of an image to Σ_r k_a k_bᴴ, where k are the rotated Kraus operators' rows.
        """
        (whole,), (eigen,) = self.function.triangles, self.eigens
        part = triangle(maps.kraus.shape[2], whole.hermitian)
        rows = (image.Uh[:, 0, :, None] @ maps.kraus @ eigen.U[:, None]).swapaxes(2, 3)
        a, b = rows[:, :, part.row].conj(), rows[:, :, part.col]
        a *= (part.weights / 2 * (1j**part.imaginary if whole.hermitian else 1))[:, None, None]
        images = np.concatenate([a, b.conj()], axis=-2).mT @ np.concatenate([b, a.conj()], axis=-2)
        slopes = image.log_slopes[..., part.row, part.col]
        return whole.packed(images).reshape(len(rows), -1, whole.length), slopes.reshape(len(rows), -1)

    def inverse(self, u: F64, weights: list[F64]) -> Inverse:
        function = self.function
        if function.inverse_rank == function.size - 1:
            return super().inverse(u, weights)
        reciprocals = function.packed_weights([1 / (weights[0] + u[..., None] * self.eigens[0].log_slopes)])
        parts = [self._rows(maps, image) for _, maps, image in self.terms]
        B, slopes = (np.concatenate(each, axis=1) if len(each) > 1 else each[0] for each in zip(*parts))
        B *= (roots := np.sqrt(reciprocals))
        capacitance = -(B @ B.mT)
        np.einsum("...ii->...i", capacitance)[...] += 1 / (u[:, 0] * slopes)
        B *= roots
        return Inverse(reciprocals, inverse_root(capacitance) @ B)
