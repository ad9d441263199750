"""A dense, spread matrix A = LL', factored into M = L⁻ᵀ. Unlike solves with L, products with M run on all ranks."""

from itertools import pairwise

import numpy as np

from ...data.arrays import F64, aligned, offsets, ranges
from ...runtime.parallel.pool import ByWorker
from ...runtime.rates import FLOP
from ..psd.block_kernels import WIDTH
from ..psd.sparse_kernels import Lines
from . import factor_kernels, slab_kernels
from .factor_kernels import Step
from .slab import Slab

SHALLOWEST_STEP, DEEPEST_STEP, STEPS = 96, 256, 12


class InverseFactor:
    """Right-looking Cholesky on the rows of A, each of which makes way for that row of the identity once it is done."""

    def __init__(self, slab: Slab) -> None:
        self.slab, n = slab, slab.n
        depth = min(max(SHALLOWEST_STEP, n // STEPS), DEEPEST_STEP, len(slab.panel) // n)
        self.steps = np.linspace(0, n, -(-n // depth) + 1).astype(int).tolist()
        self.M, self.corner = np.empty(slab.length), np.empty(depth * depth)
        lengths = np.arange(depth + 1)
        self.L = Lines(offsets(lengths), ranges(0 * lengths, lengths).astype(np.int32), np.empty(lengths.sum()))
        self.tasks = slab.tasks(slab.height, FLOP * slab.length * depth, per_thread=2)
        self.work = ByWorker([aligned(WIDTH * depth) for _ in range(slab.threads.count)])

    def factor(self, A: F64, inverse: F64 | None = None) -> bool:
        """Return whether A is positive definite. Of its inverse, M M', only the lower triangle is written."""
        slab, run = self.slab, self.slab.threads.run
        run(factor_kernels.begin, *slab.by_rows, slab.rows, A, self.M)
        for first, last in pairwise(self.steps):
            step, own = Step(first, last), slab.own_rows(first, last)
            corner = slab.joined(slab.matrix(self.M)[own, first:last], first, last, self.corner)
            if slab.team.total(not factor_kernels.factor_corner(last - first, corner, self.L)):
                return False
            run(factor_kernels.divide, *self.tasks, slab.rows, step, corner, self.L, self.M, slab.piece, self.work)
            needed = 0 if inverse is not None else last
            piece = slab.piece[: slab.height * (last - first)].reshape(slab.height, -1)
            slab.joined(piece[slab.own_rows(needed, slab.n)], needed, slab.n, slab.panel[needed * (last - first) :])
            run(factor_kernels.update, *self.tasks, slab.rows, step, slab.piece, slab.panel, self.M)
            if inverse is not None:
                run(factor_kernels.add_to_inverse, *self.tasks, slab.rows, step, slab.piece, slab.panel, inverse)
        return True

    def invert(self, A: F64, inverse: F64) -> bool:
        slab = self.slab
        if inside := self.factor(A, inverse):
            columns = slab.own_columns(inverse)
            slab.threads.run(slab_kernels.mirror_lower, *slab.by_rows, slab.rows, columns, inverse)
        return inside
