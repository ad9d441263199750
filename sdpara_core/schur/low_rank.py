"""Keeps dense F_k of low rank as their factors, such as the all-ones matrix, or a a' in phase retrieval."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, offsets, sums
from ..data.entries import Entries

MOST_RANK = 12
ENTRIES_PER_PAIR, CALL_IN_ENTRIES = 1.5, 50  # two pairs of vectors of length n cost as much as 1.5 (n + 50) entries


class Factors(NamedTuple):
    """Submatrix i is Σ u v' over rank[i] pairs of rows, which begin at values[start[i]]. Rank 0 means no factors."""

    rank: I64
    start: I64
    values: F64


def factors_of(entries: Entries, bounds: I64, sizes: I64) -> Factors:
    """Factor the submatrices into which `bounds` cuts the entries. `sizes` are the orders of the blocks.

    A block uses factors only if they replace most of its entries.
    """
    counts, block = np.diff(bounds), entries.block[bounds[:-1]]
    n = sizes[block]
    rank = np.minimum(np.sqrt(counts / (ENTRIES_PER_PAIR * (n + CALL_IN_ENTRIES))), MOST_RANK).astype(np.int64)

    def in_majority(rank: I64) -> I64:
        return rank * (sums(block, np.where(rank > 0, counts, -counts), len(sizes)) > 0)[block]

    if not rank.any() or not (rank := in_majority(rank)).any():
        return Factors(rank, 0 * bounds, np.zeros(0))
    from .factor_kernels import find_factors

    own = np.flatnonzero(rank)
    found, values = rank[own], np.empty(2 * rank @ n)
    rows, work = np.full(2 * n.max(), -1), np.empty(4 * counts.max() + n.max())
    find_factors(len(own), bounds[own], bounds[own + 1], n[own], *entries[2:], found, values, rows, work)
    rank[own] = found
    start = offsets(2 * rank * n)
    return Factors(in_majority(rank), start, values[: start[-1]].copy())
