"""An answer with all its digits."""

from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from ..data.arrays import I32
from ..data.layout import Layout
from ..data.program import Point
from .array import Vector


def joined(*parts: Any) -> I32:
    """Return the words of some vectors as one array, as checkpoints and messages hold them."""
    return np.concatenate([part.words for part in parts])


def point_in(words: I32, m: int, length: int) -> Point:
    """Return the x, X and Y that some joined words begin with."""
    return Point._make(map(Vector, np.split(words, np.cumsum([m, length, length]))[:3]))


class PreciseSolution:
    """x, X, Y and the objectives of a `Result` as `Decimal`. A Hermitian block is in its real form."""

    def __init__(self, words: I32, layout: Layout) -> None:
        self.words, self.layout = words, layout
        self._point: Any = point_in(words, len(words) - 2 * layout.length - 2, layout.length)

    @cached_property
    def x(self) -> np.ndarray:
        return self._point.x.decimals()

    @cached_property
    def X(self) -> list[np.ndarray]:
        return self.layout.split(self._point.X.decimals())

    @cached_property
    def Y(self) -> list[np.ndarray]:
        return self.layout.split(self._point.Y.decimals())

    @property
    def primal_objective(self) -> Decimal:
        return Decimal(Vector(self.words[-2:]).decimals()[0])

    @property
    def dual_objective(self) -> Decimal:
        return Decimal(Vector(self.words[-2:]).decimals()[1])

    def __repr__(self) -> str:
        return f"PreciseSolution(primal_objective={self.primal_objective}, dual_objective={self.dual_objective})"
