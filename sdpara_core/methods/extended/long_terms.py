"""Solves with S ± U D U' in extended precision, by the Sherman-Morrison-Woodbury formula:

    x = S⁻¹ (r ∓ U C⁻¹ U' S⁻¹ r),    C = D⁻¹ ± U' S⁻¹ U.

D is positive. C is positive definite if S and the sum are.
"""

from collections.abc import Callable

import numpy as np

from ...data.arrays import I64
from ...precise.array import Vector
from ...precise.factor import SupernodalMatrix, narrow_panels
from ...precise.operators import SparseMatrix
from ...precise.workers import Workers
from ...schur.panels import dense_panel


class Woodbury:
    """U has the `values` at (variable, term). `solve_base` applies S⁻¹."""

    def __init__(
        self,
        variable: I64,
        term: I64,
        values: Vector,
        sign: int,
        m: int,
        solve_base: Callable[[Vector], Vector],
        workers: Workers,
    ) -> None:
        self.count, self.sign, self.solve_base = int(term.max()) + 1, sign, solve_base
        self.U = SparseMatrix(variable, term, values, m, workers)
        self.transposed = SparseMatrix(term, variable, values, self.count, workers)
        self.C = SupernodalMatrix(narrow_panels(*dense_panel(self.count)), workers)

    def factor(self, D: Vector) -> bool:
        for t in range(self.count):
            unit, rows = D.like(1.0 * (np.arange(self.count) == t)), np.arange(t, self.count)
            column = self.sign * (self.transposed @ self.solve_base(self.U @ unit)) + unit / D
            self.C.values[self.C.places(rows, np.full(len(rows), t))] = column[t:]
        return self.C.factor()

    def solve(self, rhs: Vector) -> Vector:
        y = self.C.solve(self.transposed @ self.solve_base(rhs))
        return self.solve_base(rhs.combined(1, rhs, -self.sign, self.U @ y))
