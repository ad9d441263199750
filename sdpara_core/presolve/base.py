"""What a reduction is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64
from ..data.program import Point, Program


class Weights(NamedTuple):
    """Factors that turn a reduced program's residuals and objectives into estimates of the user's."""

    constraint: F64
    row: F64
    objective: float

    def exchanged(self, dual: Program) -> "Weights":
        """Return typical weights for the dual form, in which the two residuals have changed places."""
        constraint, row = (float(np.exp(np.log(part).mean())) if len(part) else 1.0 for part in self[:2])
        return Weights(np.full(dual.m, row), np.full(dual.layout.rows, constraint), self.objective)


class Reduction(ABC):
    """A problem that stands for `original`."""

    original: Program
    reduced: Program
    rounds_data = False  # whether `reduced` is only nearly equivalent, so that nothing can be proved on it
    rule: "Rule | None" = None  # the function that found it

    @abstractmethod
    def undo(self, point: Point, ray: bool) -> Point:
        """Map a point of the reduced problem back. For a `ray`, F_0 and c count as zero."""

    @abstractmethod
    def forward(self, point: Point) -> Point:
        """Map a point of the original problem to the reduced one, to start or resume from it."""

    def carry(self, weights: Weights) -> Weights:
        """Return the reduced problem's weights, given the original's."""
        return weights

    def again(self, program: Program) -> "Reduction | None":
        """Return this reduction for other numbers in the same pattern, or None if it no longer applies."""
        outcome = self.rule(program) if self.rule else None
        if not isinstance(outcome, Reduction):
            return None
        outcome.rule = self.rule
        return outcome

    def describe(self) -> str | None:
        """Return a line for the log, if the user would want to know of this reduction."""
        return None


class Ray(NamedTuple):
    """A proof of infeasibility, not yet checked: in Y for the primal, or in x for the dual."""

    point: Point

    @classmethod
    def in_x(cls, program: Program, x: F64) -> "Ray":
        return cls(Point(x, program.combination(0.0, x), np.zeros(program.layout.length)))

    @classmethod
    def on_rows(cls, program: Program, rows: np.ndarray, values: np.ndarray) -> "Ray":
        Y = np.zeros(program.layout.length)
        Y[program.layout.diagonal[rows]] = values
        return cls(Point(np.zeros(program.m), np.zeros_like(Y), Y))


Rule = Callable[[Program], Reduction | Ray | None]
