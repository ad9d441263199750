"""The layout on a rank that holds only some rows of the largest blocks."""

from functools import cached_property

import numpy as np

from .arrays import I64
from .layout import Layout


class SlabLayout(Layout):
    """The first blocks are *spread*: of block b, a rank has the *slab* of rows from cuts[b, rank] to the next.

    A slab's rows count from its top, and the columns of a matrix from the block's. An entry whose mirror image lies in
    another rank's slab is given to both ranks, and stands only for itself.
    """

    def __init__(self, whole: Layout, cuts: I64, rank: int) -> None:
        self.slabs, self.cuts = len(cuts), cuts
        sizes = np.append(cuts[:, rank + 1] - cuts[:, rank], whole.sizes[self.slabs :])
        super().__init__(whole.kinds, sizes, whole.exponents, whole.widths)
        self.shift = np.zeros(self.count, np.int64)  # the column of the diagonal in each block's first row
        self.shift[: self.slabs] = cuts[:, rank] * (self.widths[: self.slabs] > 0)

    @cached_property
    def diagonal(self) -> I64:
        return self.place(self.line_block, self.line_index, self.line_index + self.shift[self.line_block])

    def mirror(self, block: np.ndarray, row: np.ndarray, col: np.ndarray) -> I64:
        shift = self.shift[block]
        here = (shift <= col) & (col < shift + self.sizes[block])
        return np.where(here, self.place(block, col - shift, row + shift), self.place(block, row, col))

    def diagonals_of(self, place: I64) -> tuple[I64, I64]:
        """In a slab both are the place itself, as only its cone can get the diagonal from the other ranks."""
        row, col = super().diagonals_of(place)
        in_slab = place < self.starts[self.slabs]
        return np.where(in_slab, place, row), np.where(in_slab, place, col)
