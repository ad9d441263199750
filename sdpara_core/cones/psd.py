"""Positive semidefinite blocks, with the HKM direction."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import F64, I64, Mask, aligned, balanced_cuts, offsets, owners, ranges
from ..layout import Layout
from ..parallel.pool import ByTask, ByWorker, spans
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
_Sides = tuple[int, ByTask]  # groups of blocks for X, their number given first, followed by those for Y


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


def _sides(x_groups: list[psd_kernels.Group], y_groups: list[psd_kernels.Group]) -> _Sides:
    return len(x_groups), ByTask(x_groups + y_groups)


class Semidefinite(Cone):
    """Where X has a sparse factor, the work is cut into strips of columns, and elsewhere into slices of rows."""

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        """`touched` lists in order the flat places where some F_k is not zero."""
        self.layout, self.threads, self.degree = layout, threads, layout.lines
        sizes, seconds = layout.sizes, block_product_seconds(layout.sizes)
        self.blocks, self.all_slices = _patterns(layout, touched), _slices(sizes, threads.count)
        self.sparse = SparseFactor(layout, self.blocks)
        chosen, (block, top, bottom) = self.sparse.chosen, self.all_slices
        self.unfinished = ByTask(np.flatnonzero((bottom - top < sizes[block]) | chosen[block]).tolist())
        self.slices = psd_kernels.Slices._make(part[~chosen[block]] for part in self.all_slices)
        self.slice_cuts = spans(self._cuts((seconds[block] * (bottom - top) / sizes[block])[~chosen[block]]))
        self.strips = _strips(sizes, chosen)
        self.strip_cuts = spans(self._cuts(WIDTH * WORD * (self.sparse.fill / 2 + 4 * sizes)[self.strips.block]))
        self.sparse_sides = (chosen.astype(np.int64), np.zeros(layout.count, np.int64))

        self.groups = _sides(*[self._groups(sizes > 0, seconds)] * 2)
        alone = (sizes >= THREADED_LAPACK_FROM) & (seconds > seconds.sum() / (2 * threads.count))
        self.large = [psd_kernels.Group(int(some.sum()), np.flatnonzero(some)) for some in (alone & ~chosen, alone)]
        self.small_groups = _sides(self._groups(~alone & ~chosen, seconds), self._groups(~alone, seconds))
        self.sparse_groups = ByTask(self._groups(chosen, seconds))
        self.shared = threads.parts(seconds.sum()) > 1
        self.X_factors, self.Y_factors = np.empty(layout.length), np.empty(layout.length)
        lanczos = step_kernels.MAX_LANCZOS + 8
        room = max(
            int(((bottom - top) * sizes[block]).max() + SPARSE_DENSITY * layout.lengths.max()),
            int(min(sizes.max(), step_kernels.TRY_CHOLESKY_UP_TO)) ** 2,
            max(lanczos, 2 * WIDTH) * (lanczos + int(sizes.max())),
        )
        self.work = ByWorker([aligned(room) for _ in range(threads.count)])

    def _cuts(self, seconds: F64) -> list[int]:
        return list(np.unique(balanced_cuts(seconds, self.threads.parts(seconds.sum(), per_thread=4))).tolist())

    def _groups(self, which: Mask, seconds: F64) -> list[psd_kernels.Group]:
        groups = np.split(np.flatnonzero(which), self._cuts(seconds[which])[1:-1])
        return [psd_kernels.Group(len(group), group) for group in groups if len(group)]

    def _over_slices(self, kernel: Callable[..., None], *arguments: Any) -> None:
        self.threads.run(kernel, self.blocks, self.slices, *self.slice_cuts, *arguments, self.work)

    def _over_strips(self, kernel: Callable[..., None], *arguments: Any) -> None:
        self.threads.run(kernel, self.blocks, self.strips, *self.strip_cuts, *arguments, self.work)

    def _over_sides(
        self, kernel: Callable[..., float], groups: _Sides, sides: Sequence[tuple], *arguments: Any
    ) -> tuple[list[float], list[float]]:
        """Run a kernel on the groups for X with one record, and on those for Y with another."""
        count, both = groups
        side = ByTask([sides[task >= count] for task in range(len(both.values))])
        results = self.threads.run(kernel, self.blocks, both, side, *arguments, self.work, shared=self.shared)
        return results[:count], results[count:]

    def identity(self, out: F64) -> None:
        out[self.layout.diagonal] = 1.0

    def _invert_sparse_blocks(self, X: F64) -> bool:
        L = self.sparse
        arguments = (self.blocks, self.sparse_groups, L.gather(X), L.rows, L.columns, L.twin, L.pivots, self.work)
        if inside := all(self.threads.run(sparse_kernels.factor, *arguments)):
            self._over_strips(sparse_kernels.invert, L.rows, L.columns, L.pivots, self.X_inverse)
        return inside

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        self.sides = (psd_kernels.Side(X, self.X_factors, True, left), psd_kernels.Side(Y, self.Y_factors, False, left))
        self.X_inverse, self.Y = left, Y
        inside = self._over_sides(psd_kernels.factor_blocks, self.small_groups, self.sides)
        for side, group, results in zip(self.sides, self.large, inside):
            if group.size:
                with self.threads.in_blas():
                    results.append(psd_kernels.factor_blocks(self.blocks, group, side, self.work.values[0]))
        return all(inside[0]) and self._invert_sparse_blocks(X), all(inside[1])

    def respond(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        (target, keep, extra), Y, L = centring, self.Y, self.sparse
        job = psd_kernels.Response(
            self.X_inverse, Y, dX, Y if extra is None else extra, extra is not None, target, keep, sampled, out
        )
        self._over_slices(psd_kernels.respond, job)
        self._over_strips(sparse_kernels.respond, L.gather(dX), L.rows, L.columns, L.pivots, job)
        if not sampled:
            self.threads.run(psd_kernels.finish, self.blocks, self.all_slices, self.unfinished, job)

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        self._over_slices(psd_kernels.multiply, dX, dY, out)
        self._over_strips(sparse_kernels.multiply, self.sparse.gather(dX), self.sparse.pivots, dY, out)

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        L, tolerance = self.sparse, ROUGH_TOLERANCE if rough else STEP_TOLERANCE
        rays = [
            step_kernels.Ray(side.A, dA, side.factors, sparse, L.pivots.reciprocal, cap, tolerance)
            for side, dA, sparse in zip(self.sides, (dX, dY), self.sparse_sides)
        ]
        primal, dual = self._over_sides(step_kernels.max_step, self.groups, rays, L.gather(dX), L.rows, L.columns)
        return min(primal), min(dual)
