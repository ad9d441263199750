"""`ScaledData` in extended precision. A rank has the blocks that `ownership` gives it."""

from fractions import Fraction
from typing import Any

import numpy as np

from ...data.arrays import F64
from ...data.program import Point
from ...operators.variables import Variables
from ...precise.array import Vector, root
from ...precise.operators import PreciseOperators, SparseMatrix
from ...precise.workers import Workers
from ...runtime.parallel.team import Team
from ..ipm.scaled_data import ScaledData
from .cones import ExtendedCone
from .ownership import Ownership


class _Variables(Variables):
    def inner(self, u: Any, v: Any) -> Any:
        return u @ v

    def norm(self, v: Any) -> float:
        return float(v.norm())


class ExtendedData(ScaledData):
    """Where `ScaledData` has arrays of doubles and floats, this has `Vector` and `Fraction`."""

    exact = Fraction
    root = staticmethod(root)

    def __init__(self, own: Ownership, workers: Workers, all_ranks: Team) -> None:
        program, operators = own.program, PreciseOperators(own.program, own.numbers, workers)
        cone = ExtendedCone(program.layout, operators.touched, own.team, all_ranks, workers)
        self.rough = ScaledData(program, Variables(program.m, own.team, None), workers.threads, cone)  # for the start
        vars(self).update(vars(self.rough))
        self.own, self.operators, self.workers = own, operators, workers
        self.variables = _Variables(program.m, Team(), None)
        self.c: Any = operators.c
        if own.is_divided:  # a rank sends F_k•Y only for the F_k that its blocks meet
            self.met = np.unique(program.entries.matrix)
            sent = np.concatenate(own.team.allgather(self.met))
            ones = operators.vector(np.ones(len(sent)))
            self.add_up = SparseMatrix(sent, np.arange(len(sent)), ones, program.m + 1, workers)

    def combine(self, a: Any, u: Any, b: Any, v: Any, out: Any = None) -> Any:
        return self.workers.combine(a, u, b, v, out)

    def zeros(self) -> Any:
        return Vector.zeros(self.layout.length, self.workers.limbs)

    def inner(self, U: Any, V: Any) -> Any:
        return self.own.total(U @ V)

    def pairing(self, X: Any, V: Any) -> Any:
        return self.inner(X, V) if self.pattern is None else self.inner(X[self.pattern], V[self.pattern])

    def weighted_norm(self, U: Any, row_weights: F64) -> float:
        rounded = U.rounded()
        size = self.own.largest(float(np.abs(rounded).max(initial=0.0)))
        return size and size * self.rough.weighted_norm(rounded / size, row_weights)

    def products(self, Y: Any) -> Any:
        products = self.operators.products(Y)
        return self.add_up @ self.own.joined(products[self.met]) if self.own.is_divided else products

    def equality_products(self, y: Any) -> Any:
        if not self.has_equalities:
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

    def gathered(self, point: Any) -> Point:
        return Point(point.x, self.own.joined(point.X), self.own.joined(point.Y))
