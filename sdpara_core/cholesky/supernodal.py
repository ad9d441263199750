"""The left-looking supernodal Cholesky factorization (Ng and Peyton 1993) of a sparse SCM, B = LL'.

Consecutive columns of L with the same rows form a dense panel. Panel J is found from the earlier panels K that meet it:

    L_J ← B_J - Σ L_K L_JK',    then a dense Cholesky factorization of its diagonal block, and a triangular solve below.

ELEMENTS writes straight into the panels, so there is no second copy of B. There is no pivoting.
"""

import numpy as np

from ..data.arrays import F64, I64, back_and_forth, claimed, offsets, owners, ranges, run_bounds
from ..runtime.native.routines import LANES
from ..runtime.parallel.bound_kernel import BoundKernel
from ..runtime.parallel.pool import ByTask
from ..runtime.parallel.threads import Threads
from ..schur.distribution import column_starts
from ..schur.mapping import subtrees
from ..schur.ordering import column_seconds
from ..schur.panels import Panels, Storage
from . import single_kernels, substitution_kernels
from . import supernodal_kernels as kernels
from .base import BackEnd, Fill
from .lane_kernels import solve_in_lanes
from .substitution_kernels import Part


def _updates(panels: Panels, parent: I64, level: F64, closed: int) -> tuple[I64, ...]:
    """List the updates of each panel: the earlier factored panels that have rows in its columns.

    They are sorted by `level`, so that a panel starts with those that other threads finish first. The result has the
    last five fields of a `Schedule`.
    """
    count = len(panels.widths)
    source = owners(panels.heights[:closed])
    target = owners(panels.widths)[panels.rows[: len(source)]]
    bounds = run_bounds(source * count + target)
    at = bounds[:-1]
    width = np.diff(bounds)
    real = np.flatnonzero(source[at] != target[at])
    real = real[np.lexsort((level[source[at[real]]], target[at[real]]))]
    at = at[real]
    source, target, height = source[at], target[at], panels.start[source[at] + 1] - at
    joined = np.zeros(len(at) + 1, np.int64)  # a child's later rows are among its parent's
    joined[1:-1] = (parent[source[:-1]] == source[1:]) & (target[:-1] == target[1:]) & (height[:-1] == height[1:])
    return offsets(np.bincount(target, minlength=count)), source, at - panels.start[source], width[real], joined


class Supernodal(BackEnd):
    """The back end for a sparse SCM in one process.

    Threads first factor whole subtrees. Above those they take single panels, and start each while its children are
    still being factored.
    """

    offers_single = True

    def __init__(self, panels: Panels, parent: I64, threads: Threads, closed: int | None = None) -> None:
        """Only the first `closed` panels are factored. The later ones are left holding the update matrix.

        A tree that was cut for ranks has extra fill, much of it negligible. So with `closed`, such rows are skipped.
        """
        trims = closed is not None
        closed = len(parent) if closed is None else closed
        widths = panels.widths
        heights = panels.heights
        m = int(panels.first[-1])
        place = offsets(widths * heights)
        base = column_starts(panels)[:-1]
        self.storage = Storage(panels, np.arange(m), base, np.array([0, m]))
        self.threads = threads
        self.L = kernels.Shape(*panels, place, heights.copy(), trims, np.zeros(m * trims))
        self.diagonal = base + np.arange(m) - np.repeat(panels.first[:-1], widths) if trims else None
        self.values = claimed(place[-1])
        self.nbytes = self.values.nbytes

        seconds = column_seconds(widths, heights - widths)[:closed]
        parent = np.where(parent < closed, parent, -1)[:closed]
        self.workers = threads.count if threads.parts(seconds.sum() / 4) > 1 else 1
        sums = subtrees(parent, seconds)
        light = sums.cost <= 1.02 * seconds.sum() / self.workers
        roots = np.flatnonzero(light & ((parent < 0) | ~light[parent]))
        roots = roots[np.argsort(-sums.cost[roots], kind="stable")]
        top = np.flatnonzero(~light)
        pipeline = np.append(top[np.argsort(sums.path[top], kind="stable")], np.arange(closed, len(widths)))
        begin = np.concatenate([roots + 1 - sums.size[roots], pipeline])
        end = np.concatenate([roots, pipeline]) + 1
        self.schedule = kernels.Schedule(len(begin), closed, begin, end, *_updates(panels, parent, sums.path, closed))

        dealt = back_and_forth(np.arange(len(roots)), self.workers)  # the subtrees, for the solves
        shares = [ranges(begin[: len(roots)][dealt == w], sums.size[roots[dealt == w]]) for w in range(self.workers)]
        shares.sort(key=lambda some: some.min(initial=m))  # like the blocks, so a thread meets its own part of x
        subtree_end = np.full(len(widths), m)
        sizes = sums.size[roots]
        subtree_end[ranges(roots + 1 - sizes, sizes)] = np.repeat(panels.first[roots + 1], sizes)
        beyond = np.flatnonzero(panels.rows >= np.repeat(subtree_end, heights))
        spill = (np.searchsorted(beyond, panels.start), panels.rows[beyond], np.empty(len(beyond)))
        below = ByTask([Part(len(some), some, False, len(beyond), *spill) for some in shares])
        above = ByTask([Part(len(top), top, True, len(beyond), *spill)])
        work_length = int(widths.max(initial=0) * heights.max(initial=0))
        self.where = ByTask([np.empty(m, np.int32) for _ in shares])
        self.work = ByTask([np.empty(work_length) for _ in shares])
        self.substitutions = {
            single: [
                BoundKernel(threads, each.substitute, (self.L, self.values, part), (self.work,))
                for part in (below, above)
            ]
            for single, each in ((False, substitution_kernels), (True, single_kernels))
        }
        self.factorizations = {
            single: BoundKernel(threads, each.factor, (self.L, self.values, self.schedule), (self.where, self.work))
            for single, each in ((False, kernels), (True, single_kernels))
        }

    @property
    def update_matrix(self) -> np.ndarray:
        return self.typed(self.values)[self.L.place[self.schedule.closed] : self.L.place[-1]]

    def clear(self) -> None:
        self.typed(self.values)[:] = 0.0

    def factor(self, fill: Fill) -> bool:
        fill(0, self.values)
        if self.diagonal is not None:
            values = self.typed(self.values)
            self.L.negligible[:] = np.sqrt(np.abs(values[self.diagonal]) * (np.finfo(values.dtype).eps / 4))
        state = np.zeros(kernels.DONE + len(self.L.place), np.int64)
        self.factorizations[self.single](state)
        return not state[kernels.FAILED]

    def substitute(self, x: F64, transposed: bool) -> None:
        """Solve in place with the factored panels of L, or of L'."""
        below, above = self.substitutions[self.single]
        for substitute in (above, below) if transposed else (below, above):
            substitute(transposed, x)

    def solve_columns(self, rhs: F64) -> None:
        """Solve in place for each column, with a factor in double precision. Their count is a multiple of LANES."""
        lanes, count = ByTask(range(0, rhs.shape[1], LANES)), len(self.L.first) - 1
        self.threads.run(solve_in_lanes, lanes, self.L, count, self.values, rhs.shape[1], rhs)

    def solve_rows(self, rows: F64) -> None:
        if len(rows) < LANES or self.single:
            return super().solve_rows(rows)
        columns = np.zeros((rows.shape[1], LANES * -(-len(rows) // LANES)))
        columns[:, : len(rows)] = rows.T
        self.solve_columns(columns)
        rows[:] = columns[:, : len(rows)].T

    def solve(self, rhs: F64) -> F64:
        x = rhs.copy()
        self.substitute(x, transposed=False)
        self.substitute(x, transposed=True)
        return x
