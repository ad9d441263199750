"""A dense, spread matrix A = LL', factored into M = L⁻ᵀ. Unlike solves with L, products with M run on all ranks."""

from itertools import pairwise

import numpy as np

from ...data.arrays import F64
from ...runtime.parallel.pool import ByTask
from ...runtime.rates import FLOP, WORD
from ..psd.step_kernels import BASIS, BOUND, MAX_LANCZOS
from . import factor_kernels, slab_kernels
from .factor_kernels import Step
from .slab import DEEPEST_PANEL, Slab

SHALLOWEST_STEP, STEPS = 64, 12


class InverseFactor:
    """Right-looking Cholesky on the rows of A, each of which makes way for that row of the identity once it is done."""

    def __init__(self, slab: Slab) -> None:
        self.slab, n = slab, slab.n
        depth = min(max(SHALLOWEST_STEP, n // STEPS), DEEPEST_PANEL)
        self.steps = slab.cut(-(-n // depth))
        self.M = np.empty(slab.length)
        self.corner, self.piece = np.empty(depth * depth), np.empty(slab.height * depth)
        self.tasks = slab.tasks(slab.height, FLOP * slab.length * depth, per_thread=2)
        self.step_tasks = slab.tasks(slab.height, WORD * slab.length / 2, per_thread=2)
        self.lanczos = np.empty(BASIS + (MAX_LANCZOS + 1) * n)

    def factor(self, A: F64, inverse: F64 | None = None) -> bool:
        """Return whether A is positive definite. Of its inverse, M M', only the lower triangle is written."""
        slab, run = self.slab, self.slab.threads.run
        run(factor_kernels.begin, *slab.by_rows, slab.rows, A, self.M)
        for first, last in pairwise(self.steps):
            step, own = Step(first, last), slab.own_rows(first, last)
            corner = slab.joined(slab.matrix(self.M)[own, first:last], first, last, self.corner)
            if slab.team.total(not factor_kernels.factor_corner(last - first, corner)):
                return False
            run(factor_kernels.divide, *self.tasks, slab.rows, step, corner, self.M, self.piece)
            needed = 0 if inverse is not None else last
            piece = self.piece[: slab.height * (last - first)].reshape(slab.height, -1)
            slab.joined(piece[slab.own_rows(needed, slab.n)], needed, slab.n, slab.panel[needed * (last - first) :])
            run(factor_kernels.update, *self.tasks, slab.rows, step, self.piece, slab.panel, self.M)
            if inverse is not None:
                run(factor_kernels.add_to_inverse, *self.tasks, slab.rows, step, self.piece, slab.panel, inverse)
        return True

    def invert(self, A: F64, inverse: F64) -> bool:
        slab = self.slab
        if inside := self.factor(A, inverse):
            columns = slab.own_columns(inverse)
            slab.threads.run(slab_kernels.mirror_lower, *slab.by_rows, slab.rows, columns, inverse)
        return inside

    def max_step(self, dA: F64, cap: float, tolerance: float) -> float:
        """Run Lanczos on -M' dA M."""
        slab, work, run = self.slab, self.lanczos, self.slab.threads.run
        basis, own = work[BASIS:].reshape(-1, slab.n), np.empty(slab.height)
        parts = np.empty((len(self.step_tasks[0].values), slab.n))
        by_task = ByTask(list(parts))
        factor_kernels.first_vector(slab.n, work)
        for k in range(1, MAX_LANCZOS + 1):
            run(factor_kernels.times_factor, *self.step_tasks, slab.rows, self.M, basis[k - 1], own)
            run(factor_kernels.pull_back, *self.step_tasks, slab.rows, self.M, dA, slab.whole_vector(own), by_task)
            basis[k] = slab.team.sum(parts.sum(axis=0))
            if slab.team.total(factor_kernels.next_vector(slab.n, k, 1 / cap, tolerance, work)):
                break
        return 1 / max(1 / cap, float(work[BOUND]))
