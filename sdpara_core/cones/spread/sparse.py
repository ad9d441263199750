"""A spread block in which X is sparse. Every rank then gets its few non-zeros, and its factor if that is sparse too."""

import numpy as np

from ...data.arrays import F64, I64, aligned, inverse
from ...data.layout import Kind, Layout
from ...runtime.parallel.pool import ByWorker, spans
from ...runtime.rates import WORD
from ..psd import sparse_kernels, step_kernels
from ..psd.block_kernels import WIDTH, Group, Response
from ..psd.sparse_factor import SPARSE_DENSITY, SparseFactor, patterns
from ..psd.sparse_kernels import SOLVE_FROM, Lines, Pivots
from . import slab_kernels
from .slab import Slab

THE_BLOCK = Group(1, np.zeros(1, np.int64))


def is_sparse(slab: Slab, touched: I64) -> bool:
    return slab.team.total(len(touched)) + slab.n < SPARSE_DENSITY * slab.n**2


class SparseSlab:
    def __init__(self, slab: Slab, touched: I64) -> None:
        self.slab, n = slab, slab.n
        layout = Layout(np.array([Kind.PSD]), np.array([n]))
        self.blocks = patterns(layout, np.concatenate(slab.team.gather(touched + slab.top * n)))
        start, columns = self.blocks.pattern_start, self.blocks.pattern
        places = np.repeat(n * np.arange(n), np.diff(start)) + columns
        self.counts = np.diff(start[slab.cuts])
        self.own = places[start[slab.top] : start[slab.top + slab.height]] - slab.top * n
        self.L = L = SparseFactor(layout, self.blocks)
        self.has_factor = bool(L.chosen[0])
        self.samples_by_solve = self.has_factor and L.fill[0] <= SOLVE_FROM * len(places)
        if self.has_factor:
            self.pattern, self.pivots, self.order = L.pattern, L.pivots, np.searchsorted(places, L.places)
        else:
            lines = np.arange(n, dtype=np.int32)
            self.pattern, self.pivots = Lines(start, columns, np.empty(0)), Pivots(lines, lines, np.empty(0))
            self.order = np.arange(len(places))
        strips = slab.tasks(-(-slab.height // WIDTH), 4 * WORD * slab.length, per_thread=4)[0].values
        self.strips = spans([*(WIDTH * strip for strip in strips), slab.height])
        room = step_kernels.BASIS + 2 * WIDTH * n
        self.work = ByWorker([aligned(room) for _ in range(slab.threads.count)])

    def non_zeros(self, X: F64) -> Lines:
        values = self.slab.team.join(X[self.own], self.counts, np.empty(len(self.order)))
        return self.pattern._replace(value=values[self.order])

    def product(self, job: Response, solves: bool) -> None:
        """out = Y dX + extra, times X⁻¹ if it `solves`."""
        dX = self.non_zeros(job.dX) if job.has_dX else self.pattern
        arguments = (self.slab.n, dX, solves, self.L.rows, self.L.columns, self.pivots, job, self.work)
        self.slab.threads.run(slab_kernels.sparse_product, *self.strips, *arguments)

    def sample(self, rows: F64, X_inverse: F64, out: F64) -> None:
        """Write the product of some rows with X⁻¹, on the pattern only."""
        slab = self.slab
        pattern = (slab.n, self.blocks.pattern_start[slab.top :], self.blocks.pattern)
        for numbers, panel in slab.panels(X_inverse):
            slab.threads.run(slab_kernels.sample, *slab.by_rows, *pattern, inverse(numbers, slab.n), panel, rows, out)

    def invert(self, X: F64, out: F64) -> bool:
        L, values = self.L, self.non_zeros(X)
        arguments = (values, L.rows, L.columns, L.twin, L.pivots, self.work.values[0])
        inside = sparse_kernels.factor(self.blocks, THE_BLOCK, *arguments)
        out[:] = 0.0
        out[self.slab.diagonal] = 1.0
        self.product(Response(X, X, X, False, out, True, 0.0, 0.0, False, out), solves=True)
        return inside

    def max_step(self, dX: F64, cap: float, tolerance: float) -> float:
        L = self.L
        ray = step_kernels.Ray(dX, dX, dX, np.ones(1, np.int64), L.pivots.reciprocal, cap, tolerance)
        arguments = (ray, self.non_zeros(dX), L.rows, L.columns, self.work.values[0])
        return step_kernels.max_step(self.blocks, THE_BLOCK, *arguments)
