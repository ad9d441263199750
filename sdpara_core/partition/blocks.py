"""Which rank owns which blocks. Each block has one owner, and scalar constraints are dealt out one by one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cones.catalogue import CONES, positions
from ..data.arrays import F64, I64, Mask, inverse, owners, ranges, sums
from ..data.layout import Layout
from ..data.program import Program, Quadratic
from ..data.selection import grouped
from ..schur.mapping import FEW_SUBTREES, deal_out


class BlockOwners(NamedTuple):
    """Row i of `layout` is the program's rows[i].

    Rank r owns the blocks from rank_blocks[r] to rank_blocks[r + 1].
    """

    layout: Layout
    rows: I64
    rank_blocks: I64

    def layout_of(self, rank: int) -> Layout:
        return self.layout.take(slice(*self.rank_blocks[rank : rank + 2]))

    def rows_of(self, rank: int) -> slice:
        return slice(*self.layout.first_row[self.rank_blocks[rank : rank + 2]])

    def part_of(self, flat: F64, rank: int) -> F64:
        return flat[slice(*self.layout.starts[self.rank_blocks[rank : rank + 2]])].copy()

    def entry_counts(self, program: Program) -> F64:
        """Return how many entries each rank owns, for a program that is not yet in this order."""
        owner = owners(np.diff(self.layout.first_row[self.rank_blocks]))[inverse(self.rows)]
        return np.bincount(owner[program.rows[0]], minlength=len(self.rank_blocks) - 1).astype(np.float64)


def in_one_process(layout: Layout) -> BlockOwners:
    order = np.argsort(positions(layout.kinds), kind="stable")
    return BlockOwners(
        layout.take(order), ranges(layout.first_row[order], layout.sizes[order]), np.array([0, len(order)])
    )


def by_owner(layout: Layout, row_owner: I64, ranks: int) -> BlockOwners:
    """Sort the blocks by rank, and within a rank by kind."""
    block = np.where(layout.row_is_scalar, 0, layout.row_block)
    labels = (row_owner * len(CONES) + positions(layout.row_kind)) * layout.count + block
    regrouped, rows = grouped(layout, labels, layout.row_kind)
    rank_blocks = np.searchsorted(row_owner[rows[regrouped.first_row[:-1]]], np.arange(ranks + 1))
    return BlockOwners(regrouped, rows, rank_blocks)


def deal_blocks(seconds: F64, layout: Layout, ranks: int) -> BlockOwners:
    """Deal out the costly cones largest first. The cheap ones fill up in order, as neighbours share constraints."""
    every = np.unique(layout.row_cone)
    is_large = seconds[every] > seconds[every].sum() / (FEW_SUBTREES * ranks)
    owner, loads = np.full(layout.rows, -1), np.zeros(ranks)
    for cones in (every[is_large], every[~is_large]):
        owner[cones] = deal_out(seconds[cones], loads)
        loads += sums(owner[cones], seconds[cones], ranks)
    return by_owner(layout, owner[layout.row_cone], ranks)


def run_of_blocks(program: Program, blocks: slice) -> tuple[Program, Mask]:
    """Return the program of some consecutive blocks, and which entries it has."""
    own = (program.entries.block >= blocks.start) & (program.entries.block < blocks.stop)
    entries = program.entries.take(own)
    entries.block[:] -= blocks.start  # in place, as the leader's peak lies here when the data are large
    return replace(program, layout=program.layout.take(blocks), entries=entries, softness=None), own


def local_program(
    program: Program, block_owners: BlockOwners, rank: int, variables: I64, has_quadratic: Mask
) -> Program:
    """Return a rank's blocks of a program in the plan's order, restricted to `variables`.

    It gets the entries of P whose lower index is marked in `has_quadratic`.
    """
    part, _ = run_of_blocks(program, slice(*block_owners.rank_blocks[rank : rank + 2]))
    number, P = inverse(variables, program.m), program.quadratic
    own = has_quadratic[np.minimum(P.row, P.col)]
    return replace(
        part,
        c=program.c[variables],
        entries=part.entries._replace(matrix=np.append(0, number + 1)[part.entries.matrix]),
        quadratic=Quadratic(number[P.row[own]], number[P.col[own]], P.value[own]),
        softness=None if program.softness is None else program.softness[block_owners.rows_of(rank)],
    )
