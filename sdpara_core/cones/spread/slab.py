"""A rank's rows of symmetric matrices, and the operations on those that need other ranks' rows."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...data.arrays import F64, I64, ranges
from ...runtime.parallel.pool import ByTask, spans
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ...runtime.rates import FLOP, WORD
from . import slab_kernels
from .slab_kernels import Rows

DEEPEST_PANEL = 384


class Slab:
    """Other ranks' rows come by in *panels*, one at a time. Each has part of every slab, so all send at once."""

    def __init__(self, cuts: I64, team: Team, threads: Threads) -> None:
        self.cuts, self.team, self.threads = cuts, team, threads
        self.n, self.heights = int(cuts[-1]), np.diff(cuts)
        self.top, self.height = int(cuts[team.rank]), int(self.heights[team.rank])
        self.rows = Rows(self.n, self.top, self.height)
        self.length = self.height * self.n
        self.diagonal = np.arange(self.height) * (self.n + 1) + self.top
        count = -(-self.n // DEEPEST_PANEL)
        self.panel_cuts = np.arange(count + 1)[:, None] * self.heights // count  # within each slab
        self.panel_rows = [ranges(cuts[:-1] + a, b - a) for a, b in pairwise(self.panel_cuts)]
        depth = max(map(len, self.panel_rows))
        self.panel, self.piece = np.empty(depth * self.n), np.empty(depth * self.height)
        self.turned, self.spare = np.empty((2, self.length))
        self.by_rows = self.tasks(self.height, WORD * self.length)
        self.by_columns = self.tasks(self.n, 2 * FLOP * self.length * depth)

    def tasks(self, count: int, seconds: float, per_thread: int = 1) -> tuple[ByTask, ByTask]:
        parts = min(count, self.threads.parts(seconds, per_thread))
        return spans(np.linspace(0, count, parts + 1).astype(int).tolist())

    def matrix(self, flat: F64) -> F64:
        return flat.reshape(self.height, self.n)

    def own_rows(self, first: int, last: int) -> slice:
        """Return where those of the block's rows lie that this rank has."""
        return slice(*(min(max(row - self.top, 0), self.height) for row in (first, last)))

    def joined(self, own: F64, first: int, last: int, out: F64) -> F64:
        """Return rows `first` to `last` of a matrix, given those of them that this rank has."""
        counts = np.diff(self.cuts.clip(first, last))
        return self.team.join(own.ravel(), counts * own.shape[1], out)

    def whole_vector(self, own: F64) -> F64:
        return self.team.join(own, self.heights, np.empty(self.n))

    def panels(self, A: F64) -> Iterator[tuple[I64, F64]]:
        """Yield the numbers of each panel's rows, and those rows."""
        rank = self.team.rank
        for rows, (first, last) in zip(self.panel_rows, pairwise(self.n * self.panel_cuts)):
            yield rows, self.team.join(A[first[rank] : last[rank]], last - first, self.panel)

    def multiply(self, rows: F64, A: F64, out: F64, adds: bool = False) -> None:
        """Write or add the product of some rows with a spread matrix."""
        run = self.threads.run
        for columns, panel in self.panels(A):
            piece = rows
            if len(columns) < self.n:
                piece = self.piece
                run(slab_kernels.take_columns, *self.by_rows, self.n, len(columns), columns, rows, piece)
            run(slab_kernels.add_product, *self.by_columns, self.rows, len(columns), piece, panel, adds, out)
            adds = True

    def own_columns(self, A: F64) -> F64:
        """Return the columns of a spread matrix that have the numbers of this rank's rows. It uses `spare`."""
        bounds, rank = self.height * self.cuts[1:-1], self.team.rank
        parts, buffers = np.split(self.spare, bounds), np.split(self.turned, bounds)
        parts[rank] = buffers[rank]
        for part, (first, last) in zip(parts, pairwise(self.cuts.tolist())):
            part.reshape(self.height, -1)[:] = self.matrix(A)[:, first:last]
        parts[rank] = buffers[rank] = A[:0]
        self.team.swap_arrays(parts, buffers)
        return self.turned
