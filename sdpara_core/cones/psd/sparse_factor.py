"""Finds the large PSD blocks in which X keeps a sparse Cholesky factor, and lays that factor out."""

import numpy as np

from ...data.arrays import F64, I64, Mask, inverse, offsets, owners, sums
from ...data.layout import Layout
from ...graphs.dissection import fill_reducing_order
from ...graphs.elimination import elimination_tree, filled_rows
from .block_kernels import Blocks
from .sparse_kernels import Lines, Pivots

SPARSE_DENSITY = 0.1  # of the pattern
SMALLEST = 129
FULLEST = 0.12  # non-zeros of the factor over n², above which dense products are faster


def patterns(layout: Layout, touched: I64) -> Blocks:
    """List the aggregate pattern of the blocks where it is sparse. X and dX never leave it."""
    counts = np.diff(np.searchsorted(touched, layout.starts))
    sparse = counts + layout.sizes < SPARSE_DENSITY * layout.lengths
    places = np.zeros(0, np.int64)
    if sparse.any():
        places = np.union1d(touched[np.repeat(sparse, counts)], layout.diagonal[sparse[layout.line_block]])
    block, row, col = layout.locate(places)
    per_line = np.bincount(layout.first_line[block] + row, minlength=layout.lines)
    pattern = sparse.astype(np.int64), offsets(per_line), col.astype(np.int32)
    return Blocks(layout.sizes, layout.starts, layout.first_line, layout.sizes // (1 + layout.hermitian), *pattern)


def _lines(line: I64, index: I64, count: int) -> Lines:
    return Lines(offsets(np.bincount(line, minlength=count)), index.astype(np.int32), np.empty(len(index)))


def _filled(line: I64, other: I64, count: int) -> tuple[I64, I64]:
    """Return the row and column of L's entries below the diagonal, column by column."""
    ends = line[line > other], other[line > other]
    _, start, rows = filled_rows(*ends, np.arange(count), elimination_tree(*ends, count).parent)
    columns = owners(np.diff(start))
    return rows[rows > columns], columns[rows > columns]


class SparseFactor:
    """`chosen` marks the blocks. Their lines are renumbered, within each block, in the order of elimination."""

    def __init__(self, layout: Layout, blocks: Blocks) -> None:
        count = layout.lines
        head = layout.first_line[layout.line_block]
        self.chosen: Mask = (blocks.sparse > 0) & (layout.sizes >= SMALLEST)
        if not self.chosen.any():
            self.fill, self.places = np.zeros(layout.count), np.zeros(0, np.int64)
            self.pattern = self.rows = self.columns = _lines(self.places, self.places, 0)
            self.pivots = Pivots(self.pattern.index, self.pattern.index, self.fill)
            return
        line = owners(np.diff(blocks.pattern_start))
        line, other = (part[self.chosen[layout.line_block[line]]] for part in (line, head[line] + blocks.pattern))
        order = np.arange(count)
        if (off := line != other).any():
            order = fill_reducing_order(offsets(np.bincount(line[off], minlength=count)), other[off])
            order = order[np.argsort(layout.line_block[order], kind="stable")]
        position = inverse(order)
        tree = elimination_tree(position[line[line > other]], position[other[line > other]], count)
        fill = sums(layout.line_block, tree.below, layout.count)
        self.chosen &= fill < FULLEST * layout.lengths
        self.fill = fill + layout.sizes

        kept = np.flatnonzero(self.chosen[layout.line_block[line]])
        kept = kept[np.argsort(position[line[kept]], kind="stable")]
        line, other = line[kept], other[kept]
        self.places = layout.place(layout.line_block[line], line - head[line], other - head[line])
        self.pattern = _lines(position[line], position[other] - head[line], count)
        row, column = _filled(position[line], position[other], count)
        self.twin = np.argsort(row, kind="stable")
        self.columns = _lines(column, row - head[row], count)
        self.rows = _lines(row, (column - head[column])[self.twin], count)
        self.pivots = Pivots((order - head).astype(np.int32), (position - head).astype(np.int32), np.empty(count))

    def gather(self, flat: F64) -> Lines:
        """Return the non-zeros of X or dX."""
        return Lines(self.pattern.start, self.pattern.index, flat[self.places])
