"""What the solver asks of the function φ of a cone t >= φ(z).

φ is convex and positively homogeneous. Its *arguments* z are PSD matrices, of which a scalar is one of order 1. A block
is t followed by each argument, packed. The dual cone is

    {(u, V) : u >= 0, and V + u ∇φ(z) is PSD for some z},

because φ lies above each of its tangents. So any z is a *witness* for a part of the dual cone.

Blocks of one function are worked on together. Arrays have the axes (block, direction, ...).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...data.arrays import F64, I64, offsets
from .matrices import Eigen, Stack, adjoint, triangle


class Units(NamedTuple):
    """The changes of units that keep the cone, in the terms of `Scales`. All fields but the last are rows."""

    left: I64
    right: I64
    along: I64  # t gains `weight` times this row, times the logarithm of the scale of `other` over that of t
    other: I64
    weight: float


class Inverse(NamedTuple):
    """The operator diag(reciprocals) + Q'Q, on packed vectors in the arguments' eigenvectors."""

    reciprocals: F64
    Q: F64


class Function(ABC):
    name: ClassVar[str]
    has_explicit_dual: ClassVar[bool] = False  # whether its dual cone can be tested without a witness

    def __init__(self, orders: Sequence[int], hermitian: bool) -> None:
        self.hermitian, self.orders = hermitian, tuple(orders)
        self.triangles = [triangle(n, hermitian) for n in self.orders]
        bounds = offsets(np.array([each.length for each in self.triangles])).tolist()
        self.spans, self.size = [slice(*pair) for pair in zip(bounds, bounds[1:])], 1 + bounds[-1]

    @abstractmethod
    def at(self, z: F64) -> "Expansion":
        """Expand φ at packed arguments. Eigenvalues that are not positive count as tiny."""

    def parameters(self) -> dict[str, Any]:
        """Return what a `Problem` takes to make this function, in types that JSON has."""
        return {"hermitian": self.hermitian}

    @cached_property
    def key(self) -> str:
        return f"{self.name} {self.orders} {self.parameters()}"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Function) and self.key == other.key)

    def __hash__(self) -> int:
        return hash(self.key)

    def unpacked(self, z: F64) -> list[Stack]:
        return [each.unpacked(z[..., span]) for each, span in zip(self.triangles, self.spans)]

    def packed(self, matrices: Sequence[Stack]) -> F64:
        parts = [each.packed(M) for each, M in zip(self.triangles, matrices)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def packed_weights(self, weights: Sequence[F64]) -> F64:
        """Pack factors on the elements of the arguments."""
        return np.concatenate([W[..., each.row, each.col] for each, W in zip(self.triangles, weights)], axis=-1)

    @cached_property
    def identity(self) -> F64:
        return self.packed([np.eye(n) for n in self.orders])

    def units(self) -> Units:
        """By default the whole block has one scale."""
        same = np.zeros(self.size, np.int64)
        return Units(same, same, same[:0], same[:0], 0.0)

    @property
    def product_operations(self) -> float:
        """The work of one product with the Hessian, or of a change to the eigenvectors and back."""
        return float(sum(8.0 * n**3 + 300 * n**2 for n in self.orders) * (1 + 2 * self.hermitian))

    @property
    def inverse_rank(self) -> int:
        """The rows of Q in `Expansion.inverse`."""
        return self.size - 1

    def dual_violation(self, y: F64) -> float:
        """Return how far some blocks are outside an explicit dual cone."""
        raise TypeError(f"the dual of the cone {self.name!r} needs a witness")


class Expansion(ABC):
    """φ near some points."""

    value: F64
    gradient: list[Stack]

    def __init__(self, function: Function, z: F64) -> None:
        self.function, self.arguments = function, function.unpacked(z)
        self.eigens = [Eigen(M) for M in self.arguments]

    @abstractmethod
    def leading_weights(self) -> list[F64]:
        """Return the factors that the Hessian's largest part puts on each argument's elements, in its eigenvectors."""

    @abstractmethod
    def hessian(self, plain: list[Stack], rotated: list[Stack]) -> tuple[list[Stack], Stack | None]:
        """Multiply directions, which come both as they are and in the eigenvectors of their arguments.

        Return one part of the product in those eigenvectors, and the rest, of the last argument, as it is.
        """

    def rotated(self, matrices: list[Stack]) -> list[Stack]:
        return [eigen.rotated(M) for eigen, M in zip(self.eigens, matrices)]

    def restored(self, matrices: list[Stack]) -> list[Stack]:
        return [eigen.restored(M) for eigen, M in zip(self.eigens, matrices)]

    def times(self, directions: F64, u: F64, weights: Sequence[F64 | float]) -> F64:
        """Multiply packed directions by u ∇²φ, plus `weights` on their elements in the eigenvectors."""
        plain = self.function.unpacked(directions)
        images, rest = self.hessian(plain, rotated := self.rotated(plain))
        u = u[..., None]
        for image, W, M in zip(images, weights, rotated):
            image *= u
            image += W * M
        images = self.restored(images)
        if rest is not None:
            images[-1] += u * rest
        return self.function.packed(images)

    def inverse(self, u: F64, weights: list[F64]) -> Inverse:
        """Invert the operator of `times`. Without a closed form, that takes its whole matrix."""
        function = self.function
        count = function.size - 1
        basis = function.packed(self.restored(function.unpacked(np.eye(count)[None] + 0 * u)))
        images = function.packed(self.rotated(function.unpacked(self.times(basis, u, weights))))
        return Inverse(0 * images[:, :1], inverse_root(images))


def inverse_root(S: F64) -> F64:
    """Return Q with Q'Q = S⁻¹, for a stack of matrices that are positive definite but for rounding."""
    from scipy.linalg import lapack

    diagonal = np.abs(np.einsum("...ii->...i", S))[..., None] * np.eye(S.shape[-1])
    for shift in 10.0 ** np.arange(-16, 1, 2):
        try:
            L = np.linalg.cholesky(S + shift * diagonal)
        except np.linalg.LinAlgError:
            continue
        return np.linalg.inv(L) if len(L) > 1 else adjoint(lapack.dtrtri(L[0].T, overwrite_c=True)[0])[None]
    return np.full_like(S, np.nan)
