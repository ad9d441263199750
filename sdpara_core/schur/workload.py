"""The work of ELEMENTS: its submatrices, the cheapest formula for each, and the cost of each column."""

from functools import cached_property

import numpy as np

from ..cones.entropy.cone import Entropy
from ..data.arrays import F64, I32, I64, Mask, numbered, offsets, ranges, run_bounds, sums
from ..data.layout import Kind
from ..data.program import Program
from ..graphs.lists import stable_order
from ..runtime.native.routines import LANES
from ..runtime.rates import FLOP, WORD
from . import submatrix_kernels
from .cost import all_tiles, formula_seconds, scatter_seconds
from .lane_kernels import TILE
from .low_rank import factors_of
from .submatrix_kernels import F1, F1_IN_LANES, F3, F3_IN_LANES, FULL_SHARE, TERM, Submatrices, Tiles
from .terms import Terms

TILES_FROM, CROWDED = 48, 3  # the order of a block, and its entries over its elements


def _by_submatrix(program: Program) -> tuple[I64, I64]:
    """Sort the entries of the PSD blocks by block and then by matrix. Return their indices, and the bounds of runs."""
    entries = program.entries
    psd = np.flatnonzero((program.layout.kinds == Kind.PSD)[entries.block] & (entries.matrix > 0))
    keys = entries.block[psd] * (program.m + 1) + entries.matrix[psd]
    order = stable_order(keys)
    return psd[order], run_bounds(keys[order])


class Workload:
    """Row i of the SCM is built from the submatrices of F_i, each against the later submatrices of its clique."""

    def __init__(self, program: Program, terms: Terms, left_out: Mask) -> None:
        layout, entries, m = program.layout, program.entries, program.m
        self.m, self.with_entropies = m, None if layout.functions is None else program
        self.terms = terms
        self.left_out = left_out
        self.quadratic = program.quadratic

        psd, bounds = _by_submatrix(program)
        in_submatrices = entries.take(psd)
        matrix, block, row, col, value = in_submatrices
        matrix, block = matrix[bounds[:-1]], block[bounds[:-1]]

        # A submatrix of low rank keeps its factors in place of its entries.
        factors = factors_of(in_submatrices, bounds, layout.sizes)
        if factors.rank.any():
            row, col, value = (part[np.repeat(factors.rank == 0, np.diff(bounds))] for part in (row, col, value))
            bounds = offsets(np.diff(bounds) * (factors.rank == 0))

        # Each short term of a vector block is a clique too, after the blocks.
        self.kept = np.flatnonzero(~left_out[terms.term])
        self.blocks = layout.count
        clique = np.concatenate([block, layout.count + terms.term[self.kept]])
        self.formula = np.full(len(clique), TERM, np.int32)
        self.ranks: I64 = np.zeros(len(bounds) - 1, np.int64)
        self.submatrices = Submatrices(
            constraint=np.concatenate([matrix - 1, terms.constraint[self.kept]]).astype(np.int32),
            clique=clique.astype(np.int32),
            start=np.concatenate([bounds, len(row) + 1 + np.arange(len(self.kept))]),
            row=row.astype(np.int32),
            col=col.astype(np.int32),
            value=np.where(row == col, value / 2, value),
            hub=np.empty(len(row), np.int32),
            formula=self.formula,
            rank=self.ranks,
            clique_end=np.cumsum(np.bincount(clique, minlength=layout.count + terms.count)),
            clique_size=np.concatenate([layout.widths, np.zeros(terms.count, np.int64)]),
            clique_place=np.concatenate([layout.starts[:-1], np.zeros(terms.count, np.int64)]),
            factor_rank=factors.rank,
            factor_start=factors.start,
            factors=factors.values,
        )
        if len(psd):
            marks, degree = np.full((2, layout.widths.max()), -1)
            submatrix_kernels.choose_factors(self.submatrices, len(self.ranks), marks, degree)
        self._choose_formulas()
        if self.with_entropies:
            own = layout.is_entropy[entries.block] & (entries.matrix > 0)
            block, variable = np.divmod(numbered(entries.block[own] * m + entries.matrix[own] - 1)[0], m)
            self.column_seconds += sums(variable, Entropy.seconds(layout.sizes[block]), m)

    def reload(self, program: Program) -> bool:
        """Take the numbers of a program with the same pattern. Return False if the work itself may depend on them."""
        if self.has_factors or self.with_entropies:
            return False
        submatrices, value = self.submatrices, program.entries.value[_by_submatrix(program)[0]]
        submatrices.value[:] = np.where(submatrices.row == submatrices.col, value / 2, value)
        if len(self.tiles.value):
            del self.tiles
        self.terms.reload(program)
        self.quadratic = program.quadratic
        return True

    def _tiled(self, blocks: Mask) -> tuple[I64, I64, I64, I64]:
        """Sort the entries of the marked blocks into tiles.

        Return the number of each block's first tile, and the index, the submatrix and the tile of each of those
        entries.
        """
        submatrices = self.submatrices
        side = -(-submatrices.clique_size[: self.blocks] // TILE) * blocks
        first = offsets(side * (side + 1) // 2)
        own = np.flatnonzero(blocks[submatrices.clique[: len(self.ranks)]])
        counts = submatrices.start[own + 1] - submatrices.start[own]
        entry, submatrix = ranges(submatrices.start[own], counts), np.repeat(own, counts).astype(np.int64)
        column = (submatrices.col[entry] // TILE).astype(np.int64)
        in_block = (column * (column + 1) // 2 + submatrices.row[entry] // TILE).astype(np.int64)
        return first, entry, submatrix, first[submatrices.clique[submatrix]] + in_block

    @cached_property
    def suits_tiles(self) -> Mask:
        """Mark the blocks in which F1 costs more for its products than for its entries."""
        submatrices, n = self.submatrices, self.submatrices.clique_size[: self.blocks]
        entries = np.diff(submatrices.start[np.append(0, submatrices.clique_end[: self.blocks])])
        return (n >= TILES_FROM) & (entries < CROWDED * n * n)

    def _tiles_left(self, block: I32, first: I64, end: I64) -> F64:
        """Count the tiles that F1 in lanes computes for each submatrix: all, or those with entries that it meets."""
        n = self.submatrices.clique_size[block]
        every = all_tiles(n)
        if not self.suits_tiles.any():
            return every
        first_tile, _, submatrix, tile = self._tiled(self.suits_tiles)
        last = np.full(first_tile[-1], -1, np.int32)
        last[tile] = submatrix
        before = offsets(np.bincount(last[last >= 0], minlength=len(self.ranks)))
        return np.where(self.suits_tiles[block], before[end] - before[first], every)

    @cached_property
    def tiles(self) -> Tiles:
        submatrices = self.submatrices
        in_lanes = np.bincount(submatrices.clique[submatrices.formula == F1_IN_LANES], minlength=self.blocks) > 0
        first, entry, submatrix, tile = self._tiled(in_lanes & self.suits_tiles)
        order = stable_order(tile)
        entry = entry[order]
        slot = submatrices.col[entry] % TILE * TILE + submatrices.row[entry] % TILE
        start = offsets(np.bincount(tile, minlength=first[-1]))
        return Tiles(first, start, submatrix[order].astype(np.int32), slot, submatrices.value[entry])

    def counts(self) -> tuple[F64, F64, F64, F64, F64, F64]:
        """Return the arguments of `formula_seconds` for each submatrix in a PSD block."""
        submatrices, count = self.submatrices, len(self.ranks)
        block, first = submatrices.clique[:count], np.arange(count)
        end = submatrices.clique_end[block]
        sizes, met = np.diff(submatrices.start)[:count], submatrices.start[end] - submatrices.start[first]
        counts = (
            submatrices.clique_size[block],
            sizes,
            self.ranks,
            met,
            end - first,
            self._tiles_left(block, first, end),
        )
        n, own, rank, entries, later, tiles = (part.astype(np.float64) for part in counts)
        return n, own, rank, entries, later, tiles

    def _choose_formulas(self) -> None:
        submatrices, count = self.submatrices, len(self.ranks)
        end = submatrices.clique_end[submatrices.clique]
        remaining = end - np.arange(len(end))
        block, first, end = submatrices.clique[:count], np.arange(count), end[:count]
        n, costs = submatrices.clique_size[block].astype(np.float64), formula_seconds(*self.counts())
        if self.has_factors:  # only F1 and F2 leave the outer products that factors are taken against
            pairs = offsets(submatrices.factor_rank)
            pairs, factored = pairs[end] - pairs[first], submatrices.factor_rank > 0
            costs[:2] += submatrices.rank * (
                pairs * (16 * FLOP * n + 10 * WORD) + factored * WORD * n * submatrices.clique_size[block]
            )
            costs[2:, (pairs > 0) | factored] = np.inf
        submatrices.formula[:count] = F1 + costs.argmin(axis=0)
        seconds = scatter_seconds(remaining)
        seconds[:count] += costs.min(axis=0)
        self.column_seconds: F64 = sums(submatrices.constraint, seconds, self.m)

    @property
    def has_factors(self) -> bool:
        return bool(len(self.submatrices.factors))

    def square_length(self) -> int:
        """Return the number of elements of the largest F_i that is multiplied as a full matrix."""
        squares = self.submatrices.rank**2
        return int(squares[np.diff(self.submatrices.start)[: len(squares)] >= FULL_SHARE * squares].max(initial=0))

    def scratch_length(self) -> int:
        """Return how many numbers the formulas need for their matrices."""
        rows = 2 * self.submatrices.rank
        block, formula = self.submatrices.clique[: len(rows)], self.submatrices.formula[: len(rows)]
        n = self.submatrices.clique_size[block]
        alone = np.where((formula == F1) | (formula == F1_IN_LANES), n * (rows + n), n * (2 * rows + 6))
        in_lanes = (n + TILE) * (LANES + 1) * rows + LANES * (TILE**2 + 1)
        in_lanes += LANES * (n + TILE) ** 2 * ((formula == F1_IN_LANES) & ~self.suits_tiles[block])
        # Too few submatrices for the lanes are done one at a time.
        needs = np.where(formula == F3_IN_LANES, 4 * LANES * n, np.maximum(alone, in_lanes * (formula > F3)))
        return int(needs[formula != F3].max(initial=0))
