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
        places = np.union1d(touched[np.repeat(sparse, counts)], layout.diagonal[sparse[layout.row_block]])
    block, row, col = layout.locate(places)
    per_row = np.bincount(layout.first_row[block] + row, minlength=layout.rows)
    pattern = sparse.astype(np.int64), offsets(per_row), col.astype(np.int32)
    return Blocks(layout.sizes, layout.starts, layout.first_row, layout.sizes // (1 + layout.hermitian), *pattern)


def _lines(row: I64, index: I64, count: int) -> Lines:
    return Lines(offsets(np.bincount(row, minlength=count)), index.astype(np.int32), np.empty(len(index)))


def _filled(row: I64, other: I64, count: int) -> tuple[I64, I64]:
    """Return the row and column of L's entries below the diagonal, column by column."""
    ends = row[row > other], other[row > other]
    _, start, rows = filled_rows(*ends, np.arange(count), elimination_tree(*ends, count).parent)
    columns = owners(np.diff(start))
    return rows[rows > columns], columns[rows > columns]


class SparseFactor:
    """`chosen` marks the blocks. Their rows are renumbered, within each block, in the order of elimination."""

    def __init__(self, layout: Layout, blocks: Blocks) -> None:
        count = layout.rows
        head = layout.first_row[layout.row_block]
        self.chosen: Mask = (blocks.sparse > 0) & (layout.sizes >= SMALLEST)
        if not self.chosen.any():
            self.fill, self.places = np.zeros(layout.count), np.zeros(0, np.int64)
            self.pattern = self.rows = self.columns = _lines(self.places, self.places, 0)
            self.pivots = Pivots(self.pattern.index, self.pattern.index, self.fill)
            return
        global_row = owners(np.diff(blocks.pattern_start))
        global_row, other = (
            part[self.chosen[layout.row_block[global_row]]] for part in (global_row, head[global_row] + blocks.pattern)
        )
        order = np.arange(count)
        if (off := global_row != other).any():
            order = fill_reducing_order(offsets(np.bincount(global_row[off], minlength=count)), other[off])
            order = order[np.argsort(layout.row_block[order], kind="stable")]
        position = inverse(order)
        tree = elimination_tree(position[global_row[global_row > other]], position[other[global_row > other]], count)
        fill = sums(layout.row_block, tree.below, layout.count)
        self.chosen &= fill < FULLEST * layout.lengths
        self.fill = fill + layout.sizes

        kept = np.flatnonzero(self.chosen[layout.row_block[global_row]])
        kept = kept[np.argsort(position[global_row[kept]], kind="stable")]
        global_row, other = global_row[kept], other[kept]
        self.places = layout.place(
            layout.row_block[global_row], global_row - head[global_row], other - head[global_row]
        )
        self.pattern = _lines(position[global_row], position[other] - head[global_row], count)
        row, column = _filled(position[global_row], position[other], count)
        self.twin = np.argsort(row, kind="stable")
        self.columns = _lines(column, row - head[row], count)
        self.rows = _lines(row, (column - head[column])[self.twin], count)
        self.pivots = Pivots((order - head).astype(np.int32), (position - head).astype(np.int32), np.empty(count))

    def gather(self, flat: F64) -> Lines:
        """Return the non-zeros of X or dX."""
        return Lines(self.pattern.start, self.pattern.index, flat[self.places])
