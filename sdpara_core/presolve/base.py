"""What a reduction is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64
from ..problem import Point, Problem


class Reduction(ABC):
    """A problem that stands for `original`."""

    original: Problem
    reduced: Problem

    @abstractmethod
    def undo(self, point: Point, ray: bool) -> Point:
        """Map a point of the reduced problem back. For a `ray`, F_0 and c count as zero."""

    @abstractmethod
    def forward(self, point: Point) -> Point:
        """Map a point of the original problem to the reduced one, to start or resume from it."""


class Ray(NamedTuple):
    """A proof of infeasibility, not yet checked: in Y for the primal, or in x for the dual."""

    point: Point

    @classmethod
    def in_x(cls, problem: Problem, x: F64) -> "Ray":
        return cls(Point(x, problem._combination(0.0, x), np.zeros(problem._layout.length)))

    @classmethod
    def on_lines(cls, problem: Problem, lines: np.ndarray, values: np.ndarray) -> "Ray":
        Y = np.zeros(problem._layout.length)
        Y[problem._layout.diagonal[lines]] = values
        return cls(Point(np.zeros(problem.m), np.zeros_like(Y), Y))


Rule = Callable[[Problem], Reduction | Ray | None]
