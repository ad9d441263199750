"""The work of ELEMENTS: its pieces, the cheapest formula for each, and the cost of each column."""

import numpy as np

from ..data.arrays import F64, I64, Mask, offsets, run_bounds, sums
from ..data.layout import Kind
from ..data.program import Program
from ..graphs.lists import stable_order
from ..runtime.native.routines import LANES
from ..runtime.rates import CALL, FLOP, WORD
from . import element_kernels
from .element_kernels import F1, F2, F3, TERM, TILE, Pieces
from .low_rank import factors_of
from .terms import Terms


def formula_seconds(n: F64, own: F64, rank: F64, entries: F64, pieces: F64) -> F64:
    """Return the times of F1, F2, F3 and F1 in lanes, in a block of order n.

    F_i has `own` entries and `rank` outer products. The F_j that remain, F_i among them, number `pieces` and have
    `entries`.
    """
    gather = CALL + WORD * n * (0.6 * own + 0.8 * rank)
    uncached = 1 + 2 * np.clip(n / 400 - 0.5, 0, 1)  # U outgrows the cache
    crowded = 1 + 0.25 * np.clip(n * (n + 4 * rank) / 30_000 - 1, 0, None)  # and so, sooner, do the lanes
    f1 = n * n * (2 * FLOP * rank + 0.3 * WORD * uncached) + WORD * (1.6 * uncached * entries + 1.5 * pieces)
    f2 = WORD * (n * (2 * rank + 4) + entries * (4 + 0.3 * rank) + 1.5 * pieces)
    f3 = WORD * own * (2.6 * entries + 1.5 * pieces + 10)
    lanes = crowded * ((n + 2) ** 2 * (2.6 * FLOP * rank + 0.1 * WORD) + 0.3 * WORD * entries)
    return np.array([gather + f1, gather + f2, f3, gather + lanes + WORD * (1.5 * n * rank + 0.5 * pieces + 200)])


class Workload:
    """Row i of the SCM is built from the pieces of F_i, each against the later pieces of its clique."""

    def __init__(self, program: Program, terms: Terms, left_out: Mask) -> None:
        layout, entries, m = program.layout, program.entries, program.m
        self.m = m
        self.terms = terms
        self.left_out = left_out
        self.quadratic = program.quadratic
        psd = np.flatnonzero((layout.kinds == Kind.PSD)[entries.block] & (entries.matrix > 0))
        keys = entries.block[psd] * (m + 1) + entries.matrix[psd]
        order = stable_order(keys)
        in_pieces, bounds = entries.take(psd[order]), run_bounds(keys[order])
        matrix, block, row, col, value = in_pieces
        matrix, block = matrix[bounds[:-1]], block[bounds[:-1]]
        factors = factors_of(in_pieces, bounds, layout.sizes)
        if factors.rank.any():
            row, col, value = (part[np.repeat(factors.rank == 0, np.diff(bounds))] for part in (row, col, value))
            bounds = offsets(np.diff(bounds) * (factors.rank == 0))
        self.kept = np.flatnonzero(~left_out[terms.term])
        self.blocks = layout.count
        clique = np.concatenate([block, layout.count + terms.term[self.kept]])
        self.pieces = Pieces(
            constraint=np.concatenate([matrix - 1, terms.constraint[self.kept]]).astype(np.int32),
            clique=clique.astype(np.int32),
            start=np.concatenate([bounds, len(row) + 1 + np.arange(len(self.kept))]),
            row=row.astype(np.int32),
            col=col.astype(np.int32),
            value=np.where(row == col, value / 2, value),
            hub=np.empty(len(row), np.int32),
            clique_end=np.cumsum(np.bincount(clique, minlength=layout.count + terms.count)),
            clique_size=np.concatenate([layout.widths, np.zeros(terms.count, np.int64)]),
            clique_place=np.concatenate([layout.starts[:-1], np.zeros(terms.count, np.int64)]),
            factor_rank=factors.rank,
            factor_start=factors.start,
            factors=factors.values,
        )
        self.ranks: I64 = np.zeros(len(bounds) - 1, np.int64)
        if len(psd):
            marks, degree = np.full((2, layout.widths.max()), -1)
            element_kernels.choose_factors(self.pieces, len(self.ranks), marks, degree, self.ranks)
        self._choose_formulas()

    def _choose_formulas(self) -> None:
        pieces = self.pieces
        count = len(self.ranks)
        end = pieces.clique_end[pieces.clique]
        remaining = end - np.arange(len(end))
        counts = (
            pieces.clique_size[pieces.clique],
            np.diff(pieces.start),
            pieces.start[end] - pieces.start[:-1],
            remaining,
        )
        n, own, entries, later = (part[:count].astype(np.float64) for part in counts)
        costs = formula_seconds(n, own, self.ranks.astype(np.float64), entries, later)
        if pieces.factor_rank.any():  # only F1 and F2 leave the outer products that factors are taken against
            pairs = offsets(pieces.factor_rank)
            pairs = pairs[end[:count]] - pairs[:-1]
            costs[:2] += self.ranks * (pairs * (16 * FLOP * n + 10 * WORD) + (pieces.factor_rank > 0) * WORD * n * n)
            costs[2:, pairs > 0] = np.inf
        self.formula = np.full(len(end), TERM, np.int32)
        self.formula[:count] = F1 + costs.argmin(axis=0)
        seconds = WORD * (1.2 * remaining + 20)
        seconds[:count] += costs.min(axis=0)
        self.column_seconds: F64 = sums(pieces.constraint, seconds, self.m)

    def scratch_length(self) -> int:
        """Return how many numbers the formulas need for their matrices."""
        n = self.pieces.clique_size[self.pieces.clique[: len(self.ranks)]]
        formula = self.formula[: len(self.ranks)]
        in_lanes = (n + TILE) * (2 * self.ranks + LANES * (2 * self.ranks + n // 2 + TILE + 1))
        needs = np.select(
            [formula == F1, formula == F2], [n * (2 * self.ranks + n), n * (4 * self.ranks + 6)], in_lanes
        )
        return int(needs[formula != F3].max(initial=0))
