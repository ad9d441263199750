"""Cuts the work on PSD blocks into tasks for the threads."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ...data.arrays import F64, I64, Mask, aligned, balanced_cuts, owners, ranges
from ...data.layout import Layout
from ...runtime.parallel.bound_kernel import BoundKernel
from ...runtime.parallel.pool import ByTask, ByWorker, spans
from ...runtime.parallel.threads import Threads
from ...runtime.rates import WORD, block_product_seconds
from . import block_kernels, sparse_kernels, step_kernels
from .block_kernels import WIDTH, Group
from .sparse_factor import SPARSE_DENSITY, SparseFactor, patterns

WHOLE_UP_TO = 128  # larger blocks are multiplied in block rows, which threads share
SLICE_HEIGHT = 384
TILES_FROM = 300  # the order from which all threads factor a block together, if there are too few to go round


def _block_rows(sizes: I64, rows: I64, threads: int) -> block_kernels.BlockRows:
    """Cut the first `rows` of each block."""
    even = -(-sizes // (SLICE_HEIGHT * threads)) * threads
    counts = np.where(sizes <= WHOLE_UP_TO, 1, np.minimum(even, sizes // 32))
    block = owners(counts)
    index = ranges(0 * counts, counts)
    return block_kernels.BlockRows(
        block, rows[block] * index // counts[block], rows[block] * (index + 1) // counts[block]
    )


def _column_blocks(sizes: I64, chosen: Mask) -> sparse_kernels.ColumnBlocks:
    """A block's last column block overlaps the one before it, so that all have the same width."""
    counts = np.where(chosen, -(-sizes // WIDTH), 0)
    block = owners(counts)
    return sparse_kernels.ColumnBlocks(block, np.minimum(WIDTH * ranges(0 * counts, counts), sizes[block] - WIDTH))


class Tasks:
    """Where X has a sparse factor, the work is cut into column blocks, and elsewhere into block rows."""

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        """`touched` lists in order the flat places where some F_k is not zero."""
        self.threads = threads
        sizes = layout.sizes
        seconds = block_product_seconds(layout.sizes)
        self.blocks = patterns(layout, touched)
        self.all_block_rows = _block_rows(sizes, sizes, threads.count)
        self.sparse = SparseFactor(layout, self.blocks)
        chosen, (block, top, bottom) = self.sparse.chosen, self.all_block_rows
        self.unfinished = ByTask(np.flatnonzero((bottom - top < sizes[block]) | chosen[block]).tolist())
        multiplied = _block_rows(sizes, self.blocks.free_rows, threads.count)
        block_rows = block_kernels.BlockRows._make(part[~chosen[block]] for part in multiplied)
        slice_cuts = spans(self._cuts((seconds[block] * (bottom - top) / sizes[block])[~chosen[block]]))
        self.column_blocks = _column_blocks(sizes, chosen)
        self.column_block_cuts = spans(
            self._cuts(WIDTH * WORD * (self.sparse.fill / 2 + 4 * sizes)[self.column_blocks.block])
        )

        alone = (sizes >= TILES_FROM) & (seconds > seconds.sum() / (2 * threads.count))
        self.large = [np.flatnonzero(some).tolist() for some in (alone & ~chosen, alone)]
        self.sparse_groups = ByTask(self._groups(chosen, seconds))
        self.hermitian_groups = ByTask(self._groups(layout.hermitian & ~chosen, seconds))
        self.shared = threads.parts(seconds.sum()) > 1
        lanczos = step_kernels.MAX_LANCZOS + 8
        work_length = max(
            int(
                ((bottom - top) * sizes[block]).max()
                + SPARSE_DENSITY * layout.lengths.max()
                + WIDTH * (sizes.max() + 16)
            ),
            min(int(sizes.max()), step_kernels.TRY_CHOLESKY_UP_TO) ** 2,
            max(lanczos, 2 * WIDTH) * (lanczos + int(sizes.max()))
            + int(layout.lengths.max()) * bool(sizes.max() >= step_kernels.SINGLE_FROM),
        )
        self.work = ByWorker([aligned(work_length) for _ in range(threads.count)])

        over_block_rows, work = (self.blocks, block_rows, *slice_cuts), (self.work,)
        self.apply_scaling = BoundKernel(threads, block_kernels.apply_scaling, over_block_rows, work)
        self.multiply = BoundKernel(threads, block_kernels.multiply, over_block_rows, work)
        small = self._groups(~alone & ~chosen, seconds), self._groups(~alone, seconds)
        self.factor = self._on_both_sides(block_kernels.factor_blocks, *small)
        every = self._groups(sizes > 0, seconds)
        self.max_steps = self._on_both_sides(step_kernels.max_step, every, every, self.sparse.rows, self.sparse.columns)

    def _cuts(self, seconds: F64) -> list[int]:
        return sorted({*balanced_cuts(seconds, self.threads.parts(seconds.sum(), per_thread=4)).tolist()})

    def _groups(self, which: Mask, seconds: F64) -> list[Group]:
        blocks, cuts = np.flatnonzero(which), self._cuts(seconds[which])
        return [Group(last - first, blocks[first:last]) for first, last in pairwise(cuts)]

    def over_column_blocks(self, kernel: Callable[..., None], *arguments: Any) -> None:
        self.threads.run(kernel, self.blocks, self.column_blocks, *self.column_block_cuts, *arguments, self.work)

    def _on_both_sides(
        self, kernel: Callable[..., float], of_X: list[Group], of_Y: list[Group], *fixed: Any
    ) -> Callable[..., tuple[list[float], list[float]]]:
        """Return a function that runs a kernel on some groups of X and of Y at once, and gives each side's results."""
        is_dual = ByTask([False] * len(of_X) + [True] * len(of_Y))
        bound = BoundKernel(
            self.threads, kernel, (self.blocks, ByTask(of_X + of_Y), is_dual), (*fixed, self.work), self.shared
        )

        def run(*given: Any) -> tuple[list[float], list[float]]:
            results = bound(*given)
            return results[: len(of_X)], results[len(of_X) :]

        return run
