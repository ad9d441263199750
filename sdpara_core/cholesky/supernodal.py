"""Sparse Cholesky in one process. ELEMENTS writes straight into the factor's panels, so there is no second copy."""

import numpy as np

from ..arrays import F64, I64, offsets, owners, ranges, run_bounds
from ..parallel.threads import Threads
from ..schur.ordering import column_seconds, subtrees
from ..schur.panels import Panels, Storage
from . import supernodal_kernels as kernels
from .base import BackEnd, Fill


def _updates(panels: Panels, level: F64) -> tuple[I64, I64, I64, I64]:
    """List, for each panel, the earlier panels that have rows in its columns, those that finish early first."""
    count = len(panels.widths)
    source, target = owners(panels.heights), owners(panels.widths)[panels.rows]
    bounds = run_bounds(source * count + target)
    at, width = bounds[:-1], np.diff(bounds)
    real = np.flatnonzero(source[at] != target[at])
    real = real[np.lexsort((level[source[at[real]]], target[at[real]]))]
    at = at[real]
    return offsets(np.bincount(target[at], minlength=count)), source[at], at - panels.start[source[at]], width[real]


class Supernodal(BackEnd):
    """Threads take whole subtrees first. Above those they take single panels, and overlap them like a pipeline."""

    def __init__(self, panels: Panels, parent: I64, threads: Threads) -> None:
        widths, heights, m = panels.widths, panels.heights, int(panels.first[-1])
        place = offsets(widths * heights)
        base = np.repeat(place[:-1], widths) + ranges(0 * widths, widths) * np.repeat(heights, widths)
        self.storage, self.threads = Storage(panels, np.arange(m), base, np.array([0, m])), threads
        self.L = kernels.Factor(*panels, place, np.zeros(place[-1]))
        self.nbytes = self.L.values.nbytes

        seconds = column_seconds(widths, heights - widths)
        self.workers = threads.count if threads.parts(seconds.sum() / 4) > 1 else 1
        sums = subtrees(parent, seconds)
        light = sums.cost <= 1.02 * seconds.sum() / self.workers
        roots = np.flatnonzero(light & ((parent < 0) | ~light[parent]))
        roots = roots[np.argsort(-sums.cost[roots], kind="stable")]
        self.top = np.flatnonzero(~light)
        self.top = self.top[np.argsort(sums.path[self.top], kind="stable")]
        begin, end = np.concatenate([roots + 1 - sums.size[roots], self.top]), np.concatenate([roots, self.top]) + 1
        self.schedule = kernels.Schedule(len(begin), begin, end, *_updates(panels, sums.path))

        turn = np.arange(len(roots)) % (2 * self.workers)  # for the solves, deal the subtrees out back and forth
        dealt = np.minimum(turn, 2 * self.workers - 1 - turn)
        self.shares = [
            ranges(begin[: len(roots)][dealt == w], sums.size[roots[dealt == w]]) for w in range(self.workers)
        ]
        self.subtree_end, sizes = np.full(len(widths), m), sums.size[roots]
        self.subtree_end[ranges(roots + 1 - sizes, sizes)] = np.repeat(panels.first[roots + 1], sizes)
        self.top_columns = ranges(panels.first[self.top], widths[self.top])
        self.spills = np.zeros((self.workers, m))  # what each share of subtrees adds to the top rows
        room = int(widths.max(initial=0) * heights.max(initial=0))
        self.scratch = [(np.empty(m, np.int32), np.empty(room)) for _ in range(threads.count)]

    def factor(self, fill: Fill) -> bool:
        fill(0, self.L.values)
        state = np.zeros(kernels.DONE + len(self.L.place), np.int64)
        self.threads.map(
            lambda worker, _: kernels.factor(self.L, self.schedule, state, *self.scratch[worker]), self.workers
        )
        return not state[kernels.FAILED]

    def solve(self, rhs: F64) -> F64:
        L, x = self.L, rhs.copy()

        def forward(panels: I64, item: int) -> None:
            kernels.forward(L, panels, len(panels), x, self.subtree_end, self.spills[item], self.scratch[item][1])

        def backward(panels: I64, item: int) -> None:
            kernels.backward(L, panels, len(panels), x, self.scratch[item][1])

        self.threads.map(lambda _, item: forward(self.shares[item], item), self.workers)
        x[self.top_columns] += self.spills[:, self.top_columns].sum(axis=0)
        self.spills[:, self.top_columns] = 0.0
        forward(self.top, 0)
        backward(self.top, 0)
        self.threads.map(lambda _, item: backward(self.shares[item], item), self.workers)
        return x
