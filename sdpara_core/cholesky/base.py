"""What a Cholesky back end provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..data.arrays import F64
from ..schur.panels import Storage

Fill = Callable[[int, F64], None]  # computes a batch of the SCM into a buffer


class BackEnd(ABC):
    """It says where the SCM's columns go, has them computed there, and factors them. All ranks call each method."""

    storage: Storage
    nbytes: int  # held on this rank for the SCM and its factor
    whole_columns: int | None = None  # to the later ones, other ranks add their parts
    offers_single = False
    single = False  # whether the buffer is filled and factored as float32

    def typed(self, values: F64) -> np.ndarray:
        """Return a buffer's numbers in the present precision. In single they fill its first half."""
        return values.view(np.float32)[: len(values)] if self.single else values

    @abstractmethod
    def factor(self, fill: Fill) -> bool:
        """Return whether the matrix is positive definite."""

    @abstractmethod
    def solve(self, rhs: F64) -> F64:
        """Return the solution, the same on every rank."""

    def close(self) -> None:  # noqa: B027
        """Release what a library holds."""

    def abandon(self) -> None:  # noqa: B027
        """Let go after a failure, without any communication."""
