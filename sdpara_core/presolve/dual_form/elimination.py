"""Eliminates free variables from linear equations, wherever that adds next to no non-zeros."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.arrays import F64, I64, Mask, maxima
from ...data.entries import CANCELLATION

MAX_ROUNDS = 8
SHORT_ROW, SHORT_ROW_VARIABLES = 4, 2
PIVOT_THRESHOLD = 1e-2


class _Round(NamedTuple):
    rows: I64
    columns: I64
    pivots: F64
    substitution: sparse.csr_array  # the pivot variables in terms of the others
    pivot_columns: sparse.csr_array  # in the rows that remain


def _least_by(group: I64, rank: F64, count: int) -> F64:
    least = np.full(count, np.inf)
    np.minimum.at(least, group, rank)
    return least


def _scaled(M: sparse.csr_array, by_row: F64 | None, by_column: F64 | None) -> sparse.csr_array:
    M = M.copy()
    if by_row is not None:
        M.data *= np.repeat(by_row, np.diff(M.indptr))
    if by_column is not None:
        M.data *= by_column[M.indices]
    M.eliminate_zeros()
    return M


def _choose_pivots(M: sparse.csr_array, movable: Mask) -> tuple[I64, I64, F64]:
    """Return the rows, columns and values of pivots that can be eliminated at once, as none is in another's row or
    column.
    """
    height, width = M.shape
    free = len(movable)
    row = np.repeat(np.arange(height), np.diff(M.indptr))
    col = M.indices.astype(np.int64)

    # A pivot must be large in its row. It adds little fill if that row is short, or its column has no other entry.
    equation = (row < height - 1) & (col < width - 1)
    length = np.bincount(row[equation], minlength=height)
    row, col, value = (part[equation & (col < free)] for part in (row, col, M.data))
    variables = np.bincount(row, minlength=height)
    short = (length <= SHORT_ROW) & (variables <= SHORT_ROW_VARIABLES)
    largest = maxima(row, np.abs(value), height)
    stable = np.abs(value) >= PIVOT_THRESHOLD * largest[row]
    usable = movable[col] & stable & (short[row] | (np.bincount(col, minlength=free) == 1)[col])
    # Prefer rows with few free variables, then large pivots, and break ties at random.
    rank = np.where(usable, 4 * variables[row] + 2 * (np.abs(value) < largest[row]), np.inf)
    rank += np.random.default_rng(0).uniform(1.0, 2.0, len(rank))  # checkpoints of 0.1.0 depend on these numbers

    # Keep the best candidate of each row, and of those the best of each column.
    chosen = usable & (rank == _least_by(row, rank, height)[row])
    chosen &= rank == _least_by(col[chosen], rank[chosen], free)[col]

    # Where one pivot's row has an entry in another's column, drop the worse of the two.
    row_rank, col_rank = _least_by(row[chosen], rank[chosen], height), _least_by(col[chosen], rank[chosen], free)
    clash = ~chosen & np.isfinite(row_rank[row]) & np.isfinite(col_rank[col])
    losers = np.maximum(row_rank[row[clash]], col_rank[col[clash]])
    chosen &= ~np.isin(rank, losers)
    return row[chosen], col[chosen], value[chosen]


class Elimination:
    """Gaussian elimination on the equations M v = 0.

    The first elements of v are free variables, of which the `movable` ones may be eliminated. Its last element is 1.
    The last row of M is the objective. M keeps its shape, and what is eliminated becomes zero.
    """

    def __init__(self, M: sparse.csr_array, movable: Mask) -> None:
        self.rounds: list[_Round] = []
        for _ in range(MAX_ROUNDS):
            rows, columns, pivots = _choose_pivots(M, movable)
            if not len(rows):
                break
            other_rows, other_columns = np.ones(M.shape[0]), np.ones(M.shape[1])
            other_rows[rows], other_columns[columns] = 0.0, 0.0
            rest = _scaled(M, other_rows, None)
            substitution = _scaled(M[rows], -1 / pivots, other_columns)
            step = _Round(rows, columns, pivots, substitution, rest[:, columns])
            rest = _scaled(rest, None, other_columns)
            M = rest + step.pivot_columns @ step.substitution
            terms = rest.nnz + np.diff(step.substitution.indptr)[step.pivot_columns.indices].sum()
            if M.nnz < terms:  # some were added up, and may have cancelled
                noise = CANCELLATION * (abs(rest) + abs(step.pivot_columns) @ abs(step.substitution))
                M = sparse.csr_array(M.multiply(abs(M) > noise))
            self.rounds.append(step)
        self.M = M

    def complete_variables(self, v: F64) -> F64:
        """Fill in the eliminated elements of v."""
        for step in reversed(self.rounds):
            v[step.columns] = step.substitution @ v
        return v

    def complete_multipliers(self, u: F64) -> F64:
        """Fill in the multipliers of the eliminated rows, so that M'u is zero at the eliminated variables."""
        for step in reversed(self.rounds):
            u[step.rows] = -(step.pivot_columns.T @ u) / step.pivots
        return u
