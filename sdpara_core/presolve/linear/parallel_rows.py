"""Finds the rows of a sparse matrix that are multiples of one another."""

import numpy as np

from ...data.arrays import F64, I64, Mask, generic, ranges, run_bounds, scramble, sums
from ...graphs.lists import stable_order

AGREEMENT = 1e-12


def _may_be_parallel(row: I64, col: I64, value: F64, count: int) -> Mask:
    """Mark the rows whose product with a generic vector, relative to their size, is that of another."""
    terms = value * generic(int(col.max(initial=0)) + 1)[col]
    sizes = sums(row, np.abs(value), count)
    filled = np.flatnonzero(sizes)
    marks = np.abs(sums(row, terms, count)[filled]) / sizes[filled]
    order = np.argsort(marks)
    close = np.flatnonzero(~(np.diff(marks[order]) > 10 * AGREEMENT))
    return np.bincount(filled[order[np.append(close, close + 1)]], minlength=count) > 0


def parallel_rows(row: I64, col: I64, value: F64, count: int) -> tuple[I64, F64]:
    """Return for each row the first one that it is a multiple of, perhaps itself, and the factor."""
    leader, factor = np.arange(count), np.ones(count)
    suspects = _may_be_parallel(row, col, value, count)[row]
    if not suspects.any():
        return leader, factor
    row, col, value = row[suspects], col[suspects], value[suspects]

    # Sort the entries by row and column, and divide each row by its first entry.
    order = stable_order(col)
    order = order[stable_order(row[order])]
    row, col, value = row[order], col[order], value[order]
    bounds = run_bounds(row)
    start = bounds[:-1]
    length = np.diff(bounds)
    shape = value / np.repeat(value[start], length)
    rough = (shape.view(np.int64) + (1 << 23)) >> 24  # hash the leading bits; the exact test follows
    signature = np.add.reduceat(scramble(scramble(col).view(np.int64) + rough), start)

    # Compare each row with the first that has the same hash.
    _, first, group = np.unique(signature, return_index=True, return_inverse=True)
    twin = first[group]
    pair = np.flatnonzero((twin != np.arange(len(start))) & (length[twin] == length))
    own = ranges(start[pair], length[pair])
    other = ranges(start[twin[pair]], length[pair])
    differs = (col[own] != col[other]) | (np.abs(shape[own] - shape[other]) > AGREEMENT * np.abs(shape[own]))
    pair = pair[~np.isin(row[start[pair]], row[own[differs]])]
    leader[row[start[pair]]] = row[start[twin[pair]]]
    factor[row[start[pair]]] = value[start[pair]] / value[start[twin[pair]]]
    return leader, factor


def opposite_pairs(leader: I64, factor: F64) -> tuple[I64, I64]:
    """Return the leaders that have a negative multiple, and one such multiple for each."""
    negative = np.flatnonzero(factor < 0)
    leaders, first = np.unique(leader[negative], return_index=True)
    return leaders, negative[first]
