"""`ScaledData` in extended precision. Every rank has all of it."""

from fractions import Fraction
from typing import Any

import numpy as np

from ...data.arrays import F64
from ...data.program import Point
from ...operators.variables import Variables
from ...precise.array import Vector, root
from ...precise.operators import PreciseOperators
from ...runtime.parallel.team import Team
from ..ipm.scaled_data import ScaledData
from .cones import ExtendedCone


class _Variables(Variables):
    def inner(self, u: Any, v: Any) -> Any:
        return u @ v

    def norm(self, v: Any) -> float:
        return float(v.norm())


class ExtendedData(ScaledData):
    """Where `ScaledData` has arrays of doubles and floats, this has `Vector` and `Fraction`."""

    exact = Fraction
    root = staticmethod(root)

    def __init__(self, operators: PreciseOperators, team: Team) -> None:
        program, workers, alone = operators.program, operators.workers, Team()
        cone = ExtendedCone(program.layout, operators.touched, team, workers)
        self.rough = ScaledData(program, Variables(program.m, alone, None), workers.threads, cone)  # for the start
        vars(self).update(vars(self.rough))
        self.operators, self.workers = operators, workers
        self.variables = _Variables(program.m, alone, None)
        self.c: Any = operators.c

    def combine(self, a: Any, u: Any, b: Any, v: Any, out: Any = None) -> Any:
        return self.workers.combine(a, u, b, v, out)

    def zeros(self) -> Any:
        return Vector.zeros(self.layout.length, self.workers.limbs)

    def inner(self, U: Any, V: Any) -> Any:
        return U @ V

    def pairing(self, X: Any, V: Any) -> Any:
        return X @ V if self.pattern is None else X[self.pattern] @ V[self.pattern]

    def weighted_norm(self, U: Any, row_weights: F64) -> float:
        rounded = U.rounded()
        size = float(np.abs(rounded).max(initial=0.0))
        return size and size * self.rough.weighted_norm(rounded / size, row_weights)

    def products(self, Y: Any) -> Any:
        return self.operators.products(Y)

    def equality_products(self, y: Any) -> Any:
        if self.equalities.start == self.equalities.stop:
            return 0
        only = self.zeros()
        only[self.equalities] = y
        return self.products(only)

    def add_combination(self, out: Any, x: Any, constant: float = 0.0) -> Any:
        return self.operators.add_combination(out, x, constant)

    def slope(self, x: Any) -> Any:
        return self.operators.quadratic @ x

    def soft_residual(self, Y: Any) -> F64:
        return np.zeros(len(self.softness))

    def gathered(self, point: Point) -> Point:
        return point
