"""The DIMACS errors of a point in extended precision, on the data with all their digits."""

from fractions import Fraction
from typing import Any

import numpy as np

from ..cones.geometry import cone_violation
from ..data.layout import Kind
from ..data.program import Program
from ..precise.array import Vector, rounding_unit
from ..precise.operators import PreciseOperators, numbers_of
from ..precise.workers import Workers
from .dimacs import ROUNDING, Grade, Residuals, data_sizes, graded, worst_in_unit
from .membership import Membership


class PreciseGrader:
    def __init__(self, program: Program, workers: Workers) -> None:
        self.program = program
        self.operators = PreciseOperators(program, numbers_of(program, workers.limbs), workers)
        self.membership = Membership(program.layout, workers)

    def objectives(self, point: Any) -> tuple[Fraction, Fraction]:
        x = point.x
        quadratic_part = x @ (self.operators.quadratic @ x) / 2
        return self.operators.c @ x + quadratic_part, self.operators.products(point.Y)[0] - quadratic_part

    def _violation(self, flat: Vector, dual: bool) -> float:
        layout, rounded = self.program.layout, flat.rounded()
        if not self.membership.holds(flat):
            return cone_violation(layout, rounded, dual) + ROUNDING * flat.norm()
        return 0.0 if dual else flat[layout.diagonal[layout.row_kind == Kind.ZERO]].largest()

    def grade(self, point: Any) -> Grade:
        """`worst` includes what rounding could hide, and holds a tiny objective to its own size."""
        (x, X, Y), operators = point, self.operators
        primal, dual = self.objectives(point)
        residuals = Residuals(
            (operators.products(Y)[1:] - operators.c - operators.quadratic @ x).norm(),
            self._violation(Y, dual=True),
            (operators.combination(-1, x) - X).norm(),
            self._violation(X, dual=False),
            float(primal - dual),
            float(X @ Y),
        )

        # Each error is a sum of terms that are no larger than these.
        in_X = self.program.combination(-1.0, x.rounded(), absolute=True).sum()
        in_Y = self.program.products(Y.rounded(), absolute=True)
        terms = np.repeat([in_Y[1:].sum(), in_X, in_Y[0] + operators.c.norm() * x.norm() + X.norm() * Y.norm()], 2)
        rounding = Residuals(*rounding_unit(operators.limbs) * terms)
        figures = graded(data_sizes(self.program), float(primal), float(dual), residuals, rounding)
        return figures._replace(worst=max(figures.worst, worst_in_unit(self.program, figures)))
