"""A symmetric matrix in extended precision, stored in the pattern of its Cholesky factor. A dense one is one panel.

Every rank has room for all of it. The large panels are dealt out in turn, and only their owner fills and updates them.
When one is due to be factored, its owner sends it to all ranks, and each finishes a share of its rows.
"""

import numpy as np

from ..data.arrays import I32, I64, offsets, owners, ranges
from ..runtime.parallel.pool import ByTask, spans
from ..runtime.parallel.team import Team
from . import factor_kernels
from .array import Vector
from .factor_kernels import Panels
from .matrix_kernels import TILE
from .workers import Workers

SHARED_FROM = 2e5  # multiplications in a panel's update, from which the threads share it
ROWS_IN_TASK = 64


def narrow_panels(first: I64, start: I64, rows: I32) -> Panels:
    """Cut supernodes, which have their columns from `first` and their rows from `start`, to the width of a tile."""
    widths = np.diff(first)
    parts = -(-widths // TILE)
    node = owners(parts)
    skipped = widths[node] * ranges(0 * parts, parts) // parts[node]
    narrow = np.append(first[node] + skipped, first[-1])
    height = np.diff(start)[node] - skipped
    base = offsets(height * np.diff(narrow))
    return Panels(narrow, start[node] + skipped, height, base, rows.astype(np.int64), owners(np.diff(narrow)))


def _tasks(first: int, last: int) -> tuple[ByTask, ByTask]:
    return spans(np.linspace(first, last, 1 + 2 * -(-(last - first) // (2 * ROWS_IN_TASK))).astype(int).tolist())


class SupernodalMatrix:
    def __init__(self, panels: Panels, workers: Workers, team: Team | None = None) -> None:
        self.panels, self.workers, self.count, self.team = panels, workers, len(panels.height), team or Team()
        self.values = Vector.zeros(int(panels.base[-1]), workers.limbs)
        self.pivots = Vector.zeros(int(panels.first[-1]), workers.limbs)
        widths = np.diff(panels.first)
        self.is_large = widths * (panels.height - widths) ** 2 / 2 >= SHARED_FROM
        self.owner = np.full(self.count, -1)  # a small panel has none, as every rank works on it
        self.owner[self.is_large] = np.arange(self.is_large.sum()) % self.team.size
        self.is_own = ((self.owner < 0) | (self.owner == self.team.rank)).astype(np.int64)

    def places(self, row: I64, column: I64) -> I64:
        """Return where some elements on or below the diagonal are stored."""
        factor_kernels.locate(self.panels, len(row), row, column, out := np.empty(len(row), np.int64))
        return out

    def factor(self) -> bool:
        """Overwrite the matrix with its factor. Return whether it is positive definite."""
        return self.factor_some(np.arange(self.count))

    def factor_some(self, which: I64) -> bool:
        done = 0
        for large in np.flatnonzero(self.is_large[which]).tolist():
            if not self._factor_alone(which[done:large]) or not self._factor_together(int(which[large])):
                return False
            done = large + 1
        return self._factor_alone(which[done:])

    def _factor_alone(self, which: I64) -> bool:
        arrays = self.is_own, self.values.words, self.pivots.words
        return factor_kernels.factor_panels(self.workers.work.values[0], len(which), which, self.panels, *arrays)

    def _factor_together(self, p: int) -> bool:
        panels, workers, values, pivots = self.panels, self.workers, self.values.words, self.pivots.words
        width, height, team = int(panels.first[p + 1] - panels.first[p]), int(panels.height[p]), self.team
        words = values[panels.base[p] : panels.base[p + 1]]
        team.share([int(self.owner[p])], [words])
        if not factor_kernels.factor_some_rows(workers.work.values[0], 0, width, panels, p, values, pivots):
            return False
        cuts = np.linspace(width, height, team.size + 1).astype(int)
        own = _tasks(*cuts[team.rank : team.rank + 2])
        workers.run(factor_kernels.factor_some_rows, *own, panels, p, values, pivots)
        team.share(range(team.size), np.split(words, width * cuts)[1:-1])
        workers.run(factor_kernels.update_some_rows, *_tasks(width, height), panels, p, self.is_own, values)
        return True

    def solve(self, rhs: Vector) -> Vector:
        x, every = rhs.copy(), np.arange(self.count)
        self.forward(every, x)
        self.backward(every, x)
        return x

    def forward(self, which: I64, x: Vector) -> None:
        arrays = self.values.words, self.pivots.words, x.words
        factor_kernels.forward(self.workers.work.values[0], len(which), which, self.panels, *arrays)

    def backward(self, which: I64, x: Vector) -> None:
        gathered = np.empty((self.panels.height.max(initial=0), x.limbs + 1), np.int32)
        arrays = self.values.words, self.pivots.words, x.words, gathered
        factor_kernels.backward(self.workers.work.values[0], len(which), which, self.panels, *arrays)
