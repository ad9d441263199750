"""Positive semidefinite blocks, with the HKM direction."""

from collections.abc import Callable

import numpy as np

from ..arrays import F64, I64, balanced_cuts, offsets, owners, ranges
from ..layout import Layout
from ..parallel.threads import Threads
from ..rates import block_product_seconds
from . import psd_kernels, step_kernels
from .base import Centring, Cone

WHOLE_UP_TO = 128  # larger blocks are multiplied in slices of rows, which threads share
SLICE_HEIGHT = 384
SPARSE_DENSITY = 0.06
THREADED_LAPACK_FROM = 600


def _patterns(layout: Layout, touched: I64) -> psd_kernels.Blocks:
    """List the aggregate pattern of the blocks where it is sparse. X and dX never leave it."""
    counts = np.diff(np.searchsorted(touched, layout.starts))
    sparse = counts + layout.sizes < SPARSE_DENSITY * layout.lengths
    places = np.zeros(0, np.int64)
    if sparse.any():
        places = np.union1d(touched[np.repeat(sparse, counts)], layout.diagonal[sparse[layout.line_block]])
    block, row, col = layout.locate(places)
    per_line = np.bincount(layout.first_line[block] + row, minlength=layout.lines)
    return psd_kernels.Blocks(
        layout.sizes, layout.starts, layout.first_line, sparse.astype(np.int64), offsets(per_line), col.astype(np.int32)
    )


def _slices(sizes: I64, threads: int) -> psd_kernels.Slices:
    even = -(-sizes // (SLICE_HEIGHT * threads)) * threads
    counts = np.where(sizes <= WHOLE_UP_TO, 1, np.minimum(even, sizes // 32))
    block, index = owners(counts), ranges(0 * counts, counts)
    return psd_kernels.Slices(block, sizes[block] * index // counts[block], sizes[block] * (index + 1) // counts[block])


class Semidefinite(Cone):
    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        """`touched` lists in order the flat places where some F_k is not zero."""
        self.layout, self.threads, self.degree = layout, threads, layout.lines
        sizes, seconds = layout.sizes, block_product_seconds(layout.sizes)
        self.blocks, self.slices = _patterns(layout, touched), _slices(sizes, threads.count)
        heights, widths = self.slices.bottom - self.slices.top, sizes[self.slices.block]
        self.sliced = np.flatnonzero(heights < widths).tolist()
        self.slice_cuts = self._cuts(seconds[self.slices.block] * heights / widths)
        self.groups = self._groups(np.arange(layout.count), seconds)
        alone = (sizes >= THREADED_LAPACK_FROM) & (seconds > seconds.sum() / (2 * threads.count))
        self.large, self.small_groups = np.flatnonzero(alone), self._groups(np.flatnonzero(~alone), seconds)
        self.shared = threads.parts(seconds.sum()) > 1
        self.X_factors, self.Y_factors = np.empty(layout.length), np.empty(layout.length)
        lanczos = step_kernels.MAX_LANCZOS + 8
        room = max(
            int((heights * widths).max() + SPARSE_DENSITY * layout.lengths.max()),
            int(min(sizes.max(), step_kernels.TRY_CHOLESKY_UP_TO)) ** 2,
            lanczos * (lanczos + int(sizes.max())),
        )
        self.work = [np.empty(room) for _ in range(threads.count)]

    def _cuts(self, seconds: F64) -> list[int]:
        return list(np.unique(balanced_cuts(seconds, self.threads.parts(seconds.sum(), per_thread=4))).tolist())

    def _groups(self, blocks: I64, seconds: F64) -> list[I64]:
        return np.split(blocks, self._cuts(seconds[blocks])[1:-1]) if len(blocks) else []

    def _over_slices(self, run: Callable[[int, int, F64], None]) -> None:
        cuts = self.slice_cuts
        self.threads.map(lambda worker, item: run(cuts[item], cuts[item + 1], self.work[worker]), len(cuts) - 1)

    def _over_sides(self, run: Callable[[int, I64, F64], float], groups: list[I64]) -> tuple[list[float], list[float]]:
        """Run on each group of blocks for X, which is side 0, and for Y."""
        count = len(groups)
        results = self.threads.map(
            lambda worker, item: run(item // count, groups[item % count], self.work[worker]), 2 * count, self.shared
        )
        return results[:count], results[count:]

    def identity(self, out: F64) -> None:
        out[self.layout.diagonal] = 1.0

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        self.sides, self.X_inverse = ((X, self.X_factors), (Y, self.Y_factors)), left

        def factor(side: int, blocks: I64, work: F64) -> bool:
            return psd_kernels.factor_blocks(self.blocks, blocks, len(blocks), *self.sides[side], side == 0, left, work)

        x_inside, y_inside = self._over_sides(factor, self.small_groups)
        if len(self.large):
            with self.threads.in_blas():
                x_inside.append(factor(0, self.large, self.work[0]))
                y_inside.append(factor(1, self.large, self.work[0]))
        return all(x_inside), all(y_inside)

    def respond(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        target, keep, extra = centring
        Y, has_extra = self.sides[1][0], extra is not None
        job = psd_kernels.Response(
            self.X_inverse, Y, dX, Y if extra is None else extra, has_extra, target, keep, sampled, out
        )
        self._over_slices(
            lambda first, last, work: psd_kernels.respond(self.blocks, self.slices, first, last, job, work)
        )
        if not sampled:
            tasks = self.sliced
            self.threads.map(lambda _, item: psd_kernels.finish(self.blocks, self.slices, tasks[item], job), len(tasks))

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        self._over_slices(
            lambda first, last, work: psd_kernels.multiply(self.blocks, self.slices, first, last, dX, dY, out, work)
        )

    def max_steps(self, dX: F64, dY: F64, cap: float) -> tuple[float, float]:
        def search(side: int, blocks: I64, work: F64) -> float:
            return step_kernels.max_step(self.blocks, blocks, len(blocks), *self.sides[side], (dX, dY)[side], cap, work)

        primal, dual = self._over_sides(search, self.groups)
        return min(primal), min(dual)
