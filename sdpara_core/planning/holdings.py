"""Which rank holds which blocks. One that is too large a part of the problem for a rank is spread over all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cones.catalogue import CONES, positions
from ..data.arrays import F64, I64, Mask, balanced_cuts, inverse, owners, ranges, sums
from ..data.entries import Entries
from ..data.layout import Layout
from ..data.program import Program, Quadratic
from ..data.slabs import SlabLayout
from ..presolve.rearrange import grouped
from ..runtime.rates import WORD
from ..schur.mapping import FEW_SUBTREES, deal_out
from .pieces import PieceSizes

SPREAD_CALLS, SPREAD_PASSES = 0.004, 14  # in an iteration: seconds for a spread block's exchanges, and copies sent
SPREAD_SLOWER = 1.15  # its arithmetic
OUTSIZED = 0.55  # of a problem's bytes
NO_CUTS = np.zeros((0, 0), np.int64)


class Spreading(NamedTuple):
    blocks: I64
    outsized: bool  # whether the first is so much of the problem that no rank may see it whole
    seconds: float  # of an iteration's work on all blocks


class Holdings(NamedTuple):
    """Line i of `layout` is the program's lines[i].

    The first blocks are spread by `cuts`, as in `SlabLayout`. Rank r owns those from rank_blocks[r] to the next.
    """

    layout: Layout
    lines: I64
    rank_blocks: I64
    cuts: I64 = NO_CUTS
    outsized: bool = False

    def blocks_of(self, rank: int) -> I64:
        return np.append(np.arange(len(self.cuts)), np.arange(*self.rank_blocks[rank : rank + 2]))

    def layout_of(self, rank: int) -> Layout:
        own = self.layout.take(self.blocks_of(rank))
        return SlabLayout(own, self.cuts, rank) if len(self.cuts) else own

    def _runs(self, rank: int) -> I64:
        """Return the first and the last line of each slab, and of the whole blocks together."""
        first = self.layout.first_line
        slabs = first[: len(self.cuts), None] + self.cuts[:, rank : rank + 2].reshape(-1, 2)
        return np.vstack([slabs, first[self.rank_blocks[rank : rank + 2]]])

    def lines_of(self, rank: int) -> I64:
        first, last = self._runs(rank).T
        return ranges(first, last - first)

    def part_of(self, flat: F64, rank: int) -> F64:
        return np.concatenate([flat[first:last] for first, last in self.layout.line_starts[self._runs(rank)]])

    def entry_counts(self, program: Program) -> F64:
        """Return each rank's, for a program that is not yet in this order."""
        ranks, owner = len(self.rank_blocks) - 1, np.empty(self.layout.lines, np.int64)
        in_slabs = owners(np.diff(self.cuts).ravel()) % ranks
        owner[self.lines] = np.append(in_slabs, owners(np.diff(self.layout.first_line[self.rank_blocks])))
        row, col = (owner[line] for line in program.lines)
        return sums(row, np.ones(len(row)), ranks) + sums(col, row != col, ranks)


def in_one_process(layout: Layout) -> Holdings:
    order = np.argsort(positions(layout.kinds), kind="stable")
    return Holdings(
        layout.take(order), ranges(layout.first_line[order], layout.sizes[order]), np.array([0, len(order)])
    )


def by_owner(layout: Layout, line_owner: I64, ranks: int) -> Holdings:
    """Sort the blocks by rank and kind. Lines whose owner is -1 are left out."""
    block = np.where(layout.line_is_scalar, 0, layout.line_block)
    labels = (line_owner * len(CONES) + positions(layout.line_kind)) * layout.count + block
    regrouped, lines = grouped(layout, labels, layout.line_kind)
    rank_blocks = np.searchsorted(line_owner[lines[regrouped.first_line[:-1]]], np.arange(ranks + 1))
    return Holdings(regrouped, lines, rank_blocks)


def choose_spreading(sizes: PieceSizes, layout: Layout, allowed: Mask, ranks: int) -> Spreading:
    """Spread as many of the slowest blocks as saves time, and one that is outsized in any case."""
    can = np.isin(layout.kinds, [cone.code for cone in CONES if cone.spreads]) & allowed & (layout.sizes >= ranks)
    heads = layout.first_line[:-1]
    is_outsized = can & (sizes.bytes[heads] > OUTSIZED * sizes.bytes.sum()) & sizes.worth_dividing
    blocks = np.flatnonzero(can)
    blocks = blocks[np.lexsort((-sizes.seconds[heads[blocks]], ~is_outsized[blocks]))][:ranks]
    whole = sizes.seconds[heads[blocks]]
    spread = SPREAD_SLOWER * whole / ranks + SPREAD_CALLS + SPREAD_PASSES * WORD * layout.lengths[blocks]
    slowest_left = np.maximum(np.append(whole, 0.0), np.delete(sizes.seconds, heads[blocks]).max(initial=0.0))
    even = (sizes.seconds.sum() - np.append(0.0, np.cumsum(whole))) / ranks
    seconds = np.append(0.0, np.cumsum(spread)) + np.maximum(slowest_left, even)
    fewest = int(is_outsized.any())
    count = fewest + int(seconds[fewest:].argmin())
    return Spreading(blocks[:count], bool(fewest), float(seconds[count]))


def _slab_cuts(row_seconds: F64, ranks: int) -> I64:
    """Every rank gets at least one row."""
    least = np.arange(ranks + 1)
    return least + np.maximum.accumulate((balanced_cuts(row_seconds, ranks) - least).clip(0, len(row_seconds) - ranks))


def deal_blocks(sizes: PieceSizes, layout: Layout, spreading: Spreading, ranks: int) -> Holdings:
    """Deal out the large pieces by cost. The small ones fill up in their order, as neighbours share constraints."""
    spread = layout.take(spreading.blocks)
    spread_lines = ranges(layout.first_line[spreading.blocks], spread.sizes)
    whole = np.setdiff1d(layout.line_piece, spread_lines)
    is_large = sizes.seconds[whole] > sizes.seconds[whole].sum() / (FEW_SUBTREES * ranks)
    owner, loads = np.full(layout.lines, -1), np.zeros(ranks)
    for pieces in (whole[is_large], whole[~is_large]):
        owner[pieces] = deal_out(sizes.seconds[pieces], loads)
        loads += sums(owner[pieces], sizes.seconds[pieces], ranks)
    rest = by_owner(layout, owner[layout.line_piece], ranks)
    cuts = [_slab_cuts(rows, ranks) for rows in np.split(sizes.line_seconds[spread_lines], spread.first_line[1:])[:-1]]
    return Holdings(
        spread.followed_by(rest.layout),
        np.append(spread_lines, rest.lines),
        spread.count + rest.rank_blocks,
        np.array(cuts, np.int64).reshape(-1, ranks + 1),
        spreading.outsized,
    )


def _in_slabs(program: Program, cuts: I64, rank: int) -> Mask:
    """Mark the entries that lie in a rank's slabs, or whose mirror images do."""
    own = np.zeros(program.layout.lines, bool)
    own[ranges(program.layout.first_line[: len(cuts)] + cuts[:, rank], cuts[:, rank + 1] - cuts[:, rank])] = True
    row, col = program.lines
    return own[row] | own[col]


def _own_entries(program: Program, holdings: Holdings, rank: int) -> Entries:
    """They are changed in place, as the leader's peak lies here when the data are large."""
    entries, cuts, (first, last) = program.entries, holdings.cuts, holdings.rank_blocks[rank : rank + 2]
    kept = np.flatnonzero((entries.block >= first) & (entries.block < last))
    in_slabs = np.flatnonzero(_in_slabs(program, cuts, rank)) if len(cuts) else kept[:0]
    entries = entries.take(np.append(in_slabs, kept))
    entries.block[len(in_slabs) :] -= first - len(cuts)
    if len(in_slabs):
        block, row, col = (column[: len(in_slabs)] for column in entries[1:4])
        top = cuts[block, rank]
        mirrored = row < top
        row[mirrored], col[mirrored] = col[mirrored], row[mirrored]
        row -= top
        np.subtract(col, top, out=col, where=(program.layout.widths == 0)[block])
    return entries


def local_program(program: Program, holdings: Holdings, rank: int, variables: I64, has_quadratic: Mask) -> Program:
    """Return a rank's part of an ordered program, in some variables. It gets P's columns for the marked ones."""
    number, entries, P = inverse(variables, program.m), _own_entries(program, holdings, rank), program.quadratic
    own = has_quadratic[np.minimum(P.row, P.col)]
    return replace(
        program,
        c=program.c[variables],
        layout=holdings.layout_of(rank),
        entries=entries._replace(matrix=np.append(0, number + 1)[entries.matrix]),
        quadratic=Quadratic(number[P.row[own]], number[P.col[own]], P.value[own]),
        softness=None if program.softness is None else program.softness[holdings.lines_of(rank)],
    )
