"""Positive semidefinite blocks, with the HKM direction."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import F64, I64, Mask, aligned, balanced_cuts, offsets, owners, ranges
from ..layout import Layout
from ..parallel.threads import Threads
from ..rates import WORD, block_product_seconds
from . import psd_kernels, sparse_kernels, step_kernels
from .base import Centring, Cone
from .sparse_factor import SparseFactor
from .sparse_kernels import WIDTH

WHOLE_UP_TO = 128  # larger blocks are multiplied in slices of rows, which threads share
SLICE_HEIGHT = 384
SPARSE_DENSITY = 0.06
THREADED_LAPACK_FROM = 600
STEP_TOLERANCE, ROUGH_TOLERANCE = 3e-3, 4e-2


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


def _strips(sizes: I64, chosen: Mask) -> sparse_kernels.Strips:
    """A block's last strip overlaps the one before it, so that all have the same width."""
    counts = np.where(chosen, -(-sizes // WIDTH), 0)
    block = owners(counts)
    return sparse_kernels.Strips(block, np.minimum(WIDTH * ranges(0 * counts, counts), sizes[block] - WIDTH))


class Semidefinite(Cone):
    """Where X has a sparse factor, the work is cut into strips of columns, and elsewhere into slices of rows."""

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        """`touched` lists in order the flat places where some F_k is not zero."""
        self.layout, self.threads, self.degree = layout, threads, layout.lines
        sizes, seconds = layout.sizes, block_product_seconds(layout.sizes)
        self.blocks, self.all_slices = _patterns(layout, touched), _slices(sizes, threads.count)
        self.sparse = SparseFactor(layout, self.blocks)
        chosen, (block, top, bottom) = self.sparse.chosen, self.all_slices
        self.unfinished = np.flatnonzero((bottom - top < sizes[block]) | chosen[block]).tolist()
        self.slices = psd_kernels.Slices._make(part[~chosen[block]] for part in self.all_slices)
        self.slice_cuts = self._cuts((seconds[block] * (bottom - top) / sizes[block])[~chosen[block]])
        self.strips = _strips(sizes, chosen)
        self.strip_cuts = self._cuts(WIDTH * WORD * (self.sparse.fill / 2 + 4 * sizes)[self.strips.block])
        self.sparse_sides = (chosen.astype(np.int64), np.zeros(layout.count, np.int64))

        self.groups = self._groups(np.ones(layout.count, np.bool_), seconds)
        alone = (sizes >= THREADED_LAPACK_FROM) & (seconds > seconds.sum() / (2 * threads.count))
        self.large = (np.flatnonzero(alone & ~chosen), np.flatnonzero(alone))
        self.small_groups = (self._groups(~alone & ~chosen, seconds), self._groups(~alone, seconds))
        self.sparse_groups = self._groups(chosen, seconds)
        self.shared = threads.parts(seconds.sum()) > 1
        self.X_factors, self.Y_factors = np.empty(layout.length), np.empty(layout.length)
        lanczos = step_kernels.MAX_LANCZOS + 8
        room = max(
            int(((bottom - top) * sizes[block]).max() + SPARSE_DENSITY * layout.lengths.max()),
            int(min(sizes.max(), step_kernels.TRY_CHOLESKY_UP_TO)) ** 2,
            max(lanczos, 2 * WIDTH) * (lanczos + int(sizes.max())),
        )
        self.work = [aligned(room) for _ in range(threads.count)]

    def _cuts(self, seconds: F64) -> list[int]:
        return list(np.unique(balanced_cuts(seconds, self.threads.parts(seconds.sum(), per_thread=4))).tolist())

    def _groups(self, which: Mask, seconds: F64) -> list[I64]:
        return np.split(np.flatnonzero(which), self._cuts(seconds[which])[1:-1]) if which.any() else []

    def _over(self, cuts: list[int], kernel: Callable[..., None], tasks: tuple, *arguments: Any) -> None:
        """Run a kernel on all slices or on all strips."""
        self.threads.map(
            lambda worker, i: kernel(self.blocks, tasks, cuts[i], cuts[i + 1], *arguments, self.work[worker]),
            len(cuts) - 1,
        )

    def _over_sides(
        self, run: Callable[[int, I64, F64], float], x_groups: list[I64], y_groups: list[I64]
    ) -> tuple[list[float], list[float]]:
        """Run on each group of blocks for X, which is side 0, and for Y."""
        groups, count = x_groups + y_groups, len(x_groups)
        results = self.threads.map(
            lambda worker, item: run(int(item >= count), groups[item], self.work[worker]), len(groups), self.shared
        )
        return results[:count], results[count:]

    def identity(self, out: F64) -> None:
        out[self.layout.diagonal] = 1.0

    def _invert_sparse_blocks(self, X: F64) -> bool:
        L, groups = self.sparse, self.sparse_groups
        arguments = (L.gather(X), L.rows, L.columns, L.twin, L.pivots)

        def factor(worker: int, item: int) -> bool:
            return sparse_kernels.factor(self.blocks, groups[item], len(groups[item]), *arguments, self.work[worker])

        if inside := all(self.threads.map(factor, len(groups))):
            self._over(self.strip_cuts, sparse_kernels.invert, self.strips, L.rows, L.columns, L.pivots, self.X_inverse)
        return inside

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        self.sides, self.X_inverse = ((X, self.X_factors), (Y, self.Y_factors)), left

        def factor(side: int, blocks: I64, work: F64) -> bool:
            return psd_kernels.factor_blocks(self.blocks, blocks, len(blocks), *self.sides[side], side == 0, left, work)

        inside = self._over_sides(factor, *self.small_groups)
        for side, blocks in enumerate(self.large):
            if len(blocks):
                with self.threads.in_blas():
                    inside[side].append(factor(side, blocks, self.work[0]))
        return all(inside[0]) and self._invert_sparse_blocks(X), all(inside[1])

    def respond(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        (target, keep, extra), Y, L = centring, self.sides[1][0], self.sparse
        job = psd_kernels.Response(
            self.X_inverse, Y, dX, Y if extra is None else extra, extra is not None, target, keep, sampled, out
        )
        self._over(self.slice_cuts, psd_kernels.respond, self.slices, job)
        self._over(self.strip_cuts, sparse_kernels.respond, self.strips, L.gather(dX), L.rows, L.columns, L.pivots, job)
        if not sampled:
            tasks = self.unfinished
            self.threads.map(lambda _, i: psd_kernels.finish(self.blocks, self.all_slices, tasks[i], job), len(tasks))

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        L = self.sparse
        self._over(self.slice_cuts, psd_kernels.multiply, self.slices, dX, dY, out)
        self._over(self.strip_cuts, sparse_kernels.multiply, self.strips, L.gather(dX), L.pivots, dY, out)

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        L, tolerance = self.sparse, ROUGH_TOLERANCE if rough else STEP_TOLERANCE
        rays = [
            step_kernels.Ray(A, dA, factors, sparse, L.pivots.reciprocal, cap, tolerance)
            for (A, factors), dA, sparse in zip(self.sides, (dX, dY), self.sparse_sides)
        ]
        lines = (L.gather(dX), L.rows, L.columns)

        def search(side: int, blocks: I64, work: F64) -> float:
            return step_kernels.max_step(self.blocks, blocks, len(blocks), rays[side], *lines, work)

        primal, dual = self._over_sides(search, self.groups, self.groups)
        return min(primal), min(dual)
