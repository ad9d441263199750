"""The quantum relative entropy, and its slice at a constant first argument ρ of trace 1.

    relative entropy    φ(X, Y) = tr X (log X - log Y),     barrier -w log(t - φ) - log det X - log det Y
    cross entropy       φ(v, Y) = tr vρ (log vρ - log Y),   barrier -w log(t - φ) - n log v - log det Y

Fawzi and Saunderson (2023) show that these are self-concordant. With D for the derivative of the matrix logarithm,

    ∇φ = (log X - log Y + I,  -D log Y [X]),
    ∇²φ [A, B] = (D log X [A] - D log Y [B],  -D log Y [A] - D² log Y [X, B]).

The last term is not elementwise in any basis, so the inverse has no closed form.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...data.arrays import F64
from .function import Expansion, Function, Units
from .matrices import Eigen, Stack, adjoint, diagonals


class RelativeEntropy(Function):
    name = "quantum_relative_entropy"

    def __init__(self, n: int, hermitian: bool) -> None:
        super().__init__((n, n), hermitian)

    def at(self, z: F64) -> Expansion:
        return _Relative(self, z)

    def units(self) -> Units:
        """Y has a scale of its own, which its first element carries."""
        first, diagonal = 1 + self.spans[1].start, 1 + self.triangles[0].diagonal
        scale = first * (np.arange(self.size) >= first)
        return Units(scale, scale, diagonal, first + 0 * diagonal, -1.0)


class CrossEntropy(Function):
    """Only presolve makes this."""

    name = "cross_entropy"

    def __init__(self, rho: Stack, hermitian: bool) -> None:
        super().__init__((1, len(rho)), hermitian)
        self.rho, self.negative_entropy = rho, float(Eigen(rho).trace_of_x_log_x)

    def at(self, z: F64) -> Expansion:
        return _Cross(self, z)

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"rho": self.rho.tobytes().hex()}

    def units(self) -> Units:
        scale = 2 * (np.arange(self.size) >= 2)
        return Units(scale, scale, np.array([1]), np.array([2]), -1.0)


class _AgainstY(Expansion):
    """The term -tr X log Y. `X` is in the eigenvectors of Y."""

    X: Stack

    def _by_Y(self) -> Stack:
        return self.eigens[1].restored(-self.eigens[1].log_slopes * self.X)

    def _against(self) -> F64:
        return np.asarray((diagonals(self.X).real * self.eigens[1].logs).sum(axis=-1))

    def _weights_of_Y(self) -> F64:
        ratios = np.abs(diagonals(self.X)) / self.eigens[1].positive
        return np.asarray(self.eigens[1].log_slopes * np.sqrt(ratios[..., None] * ratios[..., None, :]))

    @cached_property
    def _tensor(self) -> Stack:
        return (-self.eigens[1].log_curvatures() * self.X[..., None, :, :])[:, 0]

    def _second_derivative(self, B: Stack) -> Stack:
        """Return -D² log Y [X, B]. Column j of its one half is a matrix of the tensor, times column j of B."""
        half = (self._tensor @ np.ascontiguousarray(B.transpose(0, 3, 2, 1))).transpose(0, 3, 2, 1)
        return np.add(half, adjoint(half), order="C")


class _Relative(_AgainstY):
    def __init__(self, function: Function, z: F64) -> None:
        super().__init__(function, z)
        X, Y = self.eigens
        self.X = Y.rotated(self.arguments[0])
        self.value = X.trace_of_x_log_x - self._against()
        self.gradient = [X.with_values(X.logs + 1) - Y.with_values(Y.logs), self._by_Y()]

    def leading_weights(self) -> list[F64]:
        return [self.eigens[0].log_slopes, self._weights_of_Y()]

    def hessian(self, plain: list[Stack], rotated: list[Stack]) -> tuple[list[Stack], None]:
        (X, Y), (A, B) = self.eigens, rotated
        turn = X.Uh @ Y.U
        back = np.ascontiguousarray(adjoint(turn))
        by_X = X.log_slopes * A - turn @ (Y.log_slopes * B) @ back
        return [by_X, self._second_derivative(B) - Y.log_slopes * (back @ A @ turn)], None


class _Cross(_AgainstY):
    def __init__(self, function: CrossEntropy, z: F64) -> None:
        super().__init__(function, z)
        self.v = v = self.eigens[0].positive[..., None]
        self.X = v * self.eigens[1].rotated(function.rho)
        own = np.log(v) + function.negative_entropy
        self.value = (v * own)[..., 0, 0] - self._against()
        self.gradient = [own + 1 - self._against()[..., None, None] / v, self._by_Y()]

    def leading_weights(self) -> list[F64]:
        return [1 / self.v, self._weights_of_Y()]

    def hessian(self, plain: list[Stack], rotated: list[Stack]) -> tuple[list[Stack], None]:
        dv, B = rotated
        mixed = self.eigens[1].log_slopes * self.X / self.v
        along = np.einsum("bij,bkij->bk", mixed[:, 0].conj(), B)[..., None, None]
        return [dv / self.v - along, self._second_derivative(B) - dv * mixed], None
