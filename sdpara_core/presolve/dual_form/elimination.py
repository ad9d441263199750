"""Eliminates free variables from linear equations, wherever that adds next to no non-zeros."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.arrays import F64, I64, Mask, maxima, owners, sums
from ...data.entries import CANCELLATION

MAX_ROUNDS = 8
SHORT_ROW, SHORT_ROW_VARIABLES = 4, 2
PIVOT_THRESHOLD = 1e-2


class _ByPivot(NamedTuple):
    """The entries of the pivots' rows, or of their columns."""

    pivot: I64
    other: I64
    value: F64


class _Round(NamedTuple):
    rows: I64
    columns: I64
    pivots: F64
    substitution: _ByPivot  # the pivot variables in terms of the others
    pivot_columns: _ByPivot  # in the rows that remain


class Sides(NamedTuple):
    """What the elimination makes of M's last column and last row."""

    constants: F64
    costs: F64
    value: float  # the objective's constant
    offsets: list[F64]  # of the pivot variables in each round
    pivot_costs: list[F64]


def _add_product(entries: _ByPivot, weights: F64, out: F64, sizes: F64) -> None:
    """Add a combination of the pivots' rows or columns. `sizes` adds up the terms, so that cancellation gives zero."""
    terms = entries.value * weights[entries.pivot]
    out += sums(entries.other, terms, len(out))
    sizes += sums(entries.other, np.abs(terms), len(out))
    out[np.abs(out) <= CANCELLATION * sizes] = 0.0


def _transposed_product(entries: _ByPivot, v: F64, count: int) -> F64:
    return sums(entries.pivot, entries.value * v[entries.other], count)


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

    def __init__(self) -> None:
        self.rounds: list[_Round] = []

    def eliminate(self, M: sparse.csr_array, movable: Mask) -> sparse.csr_array:
        """Return what is left of M. Only the pivots' rows and columns are kept here."""
        for _ in range(MAX_ROUNDS):
            rows, columns, pivots = _choose_pivots(M, movable)
            if not len(rows):
                break
            other_rows, other_columns = np.ones(M.shape[0]), np.ones(M.shape[1])
            other_rows[rows], other_columns[columns] = 0.0, 0.0
            rest = _scaled(M, other_rows, None)
            substitution = _scaled(M[rows], -1 / pivots, other_columns)
            pivot_columns, rest = rest[:, columns], _scaled(rest, None, other_columns)
            M = rest + pivot_columns @ substitution
            terms = rest.nnz + np.diff(substitution.indptr)[pivot_columns.indices].sum()
            if M.nnz < terms:  # some were added up, and may have cancelled
                noise = CANCELLATION * (abs(rest) + abs(pivot_columns) @ abs(substitution))
                M = sparse.csr_array(M.multiply(abs(M) > noise))
            in_rows = _ByPivot(owners(np.diff(substitution.indptr)), substitution.indices, substitution.data)
            in_columns = _ByPivot(pivot_columns.indices, owners(np.diff(pivot_columns.indptr)), pivot_columns.data)
            self.rounds.append(_Round(rows, columns, pivots, in_rows, in_columns))
        return M

    def sides(self, last_column: F64, last_row: F64) -> Sides:
        """Repeat the elimination on the constants and on the objective, which may have changed since."""
        constants, costs, offsets, pivot_costs = last_column.copy(), last_row.copy(), [], []
        constant_terms, cost_terms, value = np.abs(constants), np.abs(costs), 0.0
        for rows, columns, pivots, substitution, pivot_columns in self.rounds:
            offsets.append(-constants[rows] / pivots)
            pivot_costs.append(costs[columns])
            value += float(pivot_costs[-1] @ offsets[-1])
            constants[rows], costs[columns] = 0.0, 0.0
            _add_product(pivot_columns, offsets[-1], constants, constant_terms)
            _add_product(substitution, pivot_costs[-1], costs, cost_terms)
            constants[-1] = costs[-1] = 0.0
        return Sides(constants, costs, float(value), offsets, pivot_costs)

    def complete_variables(self, v: F64, sides: Sides, ray: bool) -> F64:
        """Fill in the eliminated elements of v, whose last element is zero."""
        for step, offsets in zip(reversed(self.rounds), reversed(sides.offsets)):
            v[step.columns] = _transposed_product(step.substitution, v, len(offsets)) + (not ray) * offsets
        return v

    def complete_multipliers(self, u: F64, sides: Sides, ray: bool) -> F64:
        """Fill in the multipliers of the eliminated rows, so that M'u is zero at the eliminated variables.

        The last element of u is zero.
        """
        for step, costs in zip(reversed(self.rounds), reversed(sides.pivot_costs)):
            u[step.rows] = -(_transposed_product(step.pivot_columns, u, len(costs)) + (not ray) * costs) / step.pivots
        return u
