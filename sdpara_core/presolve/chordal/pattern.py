"""The aggregate sparsity pattern of some PSD blocks, as a graph."""

import numpy as np

from ...data.arrays import I64, Mask, distinct, sums
from ...data.entries import Entries
from ...data.program import Program
from ...data.structure import AGREEMENT, block_structure

MOSTLY = 0.5  # of a block's elements


class Pattern:
    """The elements of some blocks that the problem depends on.

    In most blocks those are the non-zeros of X. But a model's matrix variable is a full X, most of whose elements are
    variables that appear nowhere else. Such a block is `completed`, and its pattern is that of the other elements. A
    `hermitian` block has one vertex for each two rows.
    """

    def __init__(self, program: Program, blocks: Mask) -> None:
        self.program, layout = program, program.layout
        entries = program.entries.take(blocks[program.entries.block])
        self.hermitian, original, factor = block_structure(program, blocks)
        # A block that only repeats an earlier one has that one here.
        self.original = np.where(
            program.tolerance.keeps_x_feasible & (np.abs(factor - 1) < AGREEMENT), original, np.arange(layout.count)
        )
        self.repeats = self.original != np.arange(layout.count)
        entries = entries.take(~self.repeats[entries.block]) if self.repeats.any() else entries

        # A block is completed if most of its elements are free.
        self.private = self._private(entries) if program.tolerance.keeps_x_feasible else np.zeros(program.m + 1, bool)
        free = self.private[entries.matrix]
        self.completed = sums(entries.block, free, layout.count) > MOSTLY * layout.sizes**2 / 2
        free &= self.completed[entries.block]
        self.free = entries.take(free)

        # The pattern has the elements that hold no free variable.
        places = layout.place(entries.block, entries.row, entries.col)
        needed = places[~free]
        self.fixed = entries.take(~free) if free.any() else entries
        if free.any():
            needed = needed[~np.isin(needed, places[free])]
        block, row, col = layout.locate(distinct(needed, layout.length))

        # Those off the diagonal are the edges.
        self.vertices = np.where(self.hermitian, layout.sizes // 2, layout.sizes)
        row, col = self.vertex(block, row), self.vertex(block, col)
        keys = distinct((np.minimum(row, col) * layout.rows + np.maximum(row, col))[row != col], layout.rows**2)
        self.edges: tuple[I64, I64] = np.divmod(keys, layout.rows)

    def _private(self, entries: Entries) -> Mask:
        """Mark the variables that cost nothing, and appear only as one element off the diagonal (with its twin, if
        any).
        """
        program = self.program
        count = program.m + 1
        elsewhere = np.bincount(program.entries.matrix[~self.repeats[program.entries.block]], minlength=count)
        here = np.bincount(entries.matrix, minlength=count)
        elements = sums(
            entries.matrix, np.where(entries.row == entries.col, 2, 1 / (1 + self.hermitian[entries.block])), count
        )
        costless = np.append(False, (program.c == 0) & ~program.quadratic.support(program.m))
        return costless & (here == elsewhere) & (elements == 1)

    def vertex(self, block: I64, row: I64) -> I64:
        """Return the vertex of each row, which is numbered as the first of its rows."""
        return self.program.layout.first_row[block] + row % self.vertices[block]
