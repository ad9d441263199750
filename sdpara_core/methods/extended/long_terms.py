"""Brings the long terms ±U D U' back into solves in extended precision, by the formula in `cholesky.woodbury`.

D is positive. If M and the sum are positive definite, so is D⁻¹ ± U'M⁻¹U, which is ± the capacitance matrix.
"""

import numpy as np

from ...cholesky.woodbury import Map, Woodbury
from ...data.arrays import I64
from ...precise.array import Vector
from ...precise.factor import SupernodalMatrix, narrow_panels
from ...precise.operators import SparseMatrix
from ...precise.workers import Workers
from ...schur.panels import dense_panel


def with_long_terms(
    inverse: Map, variable: I64, term: I64, values: Vector, sign: int, D: Vector, m: int, workers: Workers
) -> Map | None:
    """Given M⁻¹, return (M ± U D U')⁻¹, or None if that is not definite. U has the `values` at (variable, term)."""
    count = len(D)
    U, transposed = (
        SparseMatrix(variable, term, values, m, workers),
        SparseMatrix(term, variable, values, count, workers),
    )
    C = SupernodalMatrix(narrow_panels(*dense_panel(count)), workers)
    formula = Woodbury(lambda y: transposed @ y, lambda rhs: sign * C.solve(rhs), lambda amounts: inverse(U @ amounts))
    for t in range(count):
        unit, rows = D.like(1.0 * (np.arange(count) == t)), np.arange(t, count)
        column = sign * (transposed @ formula.solved(unit)) + unit / D
        C.values[C.places(rows, np.full(len(rows), t))] = column[t:]
    return (lambda rhs: formula.corrected(inverse(rhs))) if C.factor() else None
