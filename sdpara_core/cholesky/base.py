"""What a Cholesky back end provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..data.arrays import F64
from ..schur.panels import Storage

Fill = Callable[[int, F64], None]  # computes a batch of the SCM into a buffer


class BackEnd(ABC):
    """Stores the SCM, has ELEMENTS fill it, factors it and solves with it. All ranks call each method."""

    storage: Storage
    nbytes: int  # held on this rank for the SCM and its factor
    whole_columns: int | None = None  # to the later ones, other ranks add their parts
    offers_single = False
    single = False  # whether the buffer is filled and factored as float32

    def typed(self, values: F64) -> np.ndarray:
        """View a buffer in the factor's precision. Single-precision numbers fill its first half."""
        return values.view(np.float32)[: len(values)] if self.single else values

    @abstractmethod
    def factor(self, fill: Fill) -> bool:
        """Factor the stored matrix, and return whether it is positive definite."""

    @abstractmethod
    def solve(self, rhs: F64) -> F64:
        """Return the solution, the same on every rank."""

    def solve_rows(self, rows: F64) -> None:
        """Replace each row by its solution."""
        for row in rows:
            row[:] = self.solve(row)

    def close(self) -> None:  # noqa: B027
        """Release what a library holds."""

    def abandon(self) -> None:  # noqa: B027
        """Release what can be released without communication, as another rank may have failed."""
