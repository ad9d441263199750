"""How far spread matrices can move: Lanczos on -M' dA M, for X and Y in the same exchanges."""

import numpy as np

from ...data.arrays import F64
from ...runtime.parallel.pool import ByTask
from ...runtime.rates import WORD
from ..psd.step_kernels import BASIS, BOUND, MAX_LANCZOS, SINGLE_FROM, SINGLE_RANGE, SINGLE_SPREAD
from . import step_kernels
from .slab import Slab
from .slab_kernels import Rows
from .step_kernels import Congruence

RUNNING = -1.0  # in place of a step length
SHARED_FROM = 500  # the order below which a step is shorter than its three exchanges


class Lanczos:
    """Each matrix has a *keeper*: the rank that keeps its basis, and decides when to stop."""

    def __init__(self, slab: Slab, factors: list[F64]) -> None:
        self.slab, self.factors, team = slab, factors, slab.team
        self.keepers = [team.size - 1 - side for side in range(len(factors))]
        kept = [side for side, keeper in enumerate(self.keepers) if keeper == team.rank]
        self.work = {side: np.empty(BASIS + (MAX_LANCZOS + 1) * slab.n) for side in kept}
        self.whole = np.empty((2, slab.n**2 if kept and slab.n < SHARED_FROM else 0))
        self.tasks = slab.tasks(slab.height, WORD * slab.length / 2, per_thread=2)
        self.parts = np.empty((len(self.tasks[0].values), slab.n))
        self.by_task = ByTask(list(self.parts))

    def _vector(self, side: int, k: int) -> F64:
        return self.work[side][BASIS:].reshape(-1, self.slab.n)[k]

    def _congruence(self, M: F64, dA: F64, room: F64) -> Congruence:
        """On a large block Lanczos waits for memory, so copy the matrices in single precision, if that will do."""
        slab = self.slab
        pivots = slab.whole_vector(M[slab.diagonal])
        least, most = pivots.min(), pivots.max()
        single = slab.n >= SINGLE_FROM and most < SINGLE_SPREAD * least and 1 / SINGLE_RANGE < least < SINGLE_RANGE
        matrix = Congruence(M, dA, bool(single), room)
        if single:
            slab.threads.run(step_kernels.halve, *slab.by_rows, slab.rows, matrix)
        return matrix

    def _images(self, vectors: F64, matrices: list[Congruence], sides: list[int]) -> F64:
        slab, run = self.slab, self.slab.threads.run
        own = np.zeros((len(vectors), slab.n))
        for side in sides:
            run(step_kernels.times_factor, *self.tasks, slab.rows, matrices[side], vectors[side], own[side])
        turned = slab.team.sum(own)
        for side in sides:
            run(step_kernels.pull_back, *self.tasks, slab.rows, matrices[side], turned[side], self.by_task)
            self.parts.sum(axis=0, out=own[side])
        return slab.team.sum(own)

    def _send_to_keepers(self, matrices: list[F64], whole: F64) -> None:
        slab = self.slab
        parts = [whole[:0]] * slab.team.size
        for keeper, own in zip(self.keepers, matrices):
            parts[keeper] = own
        slab.team.swap_arrays(parts, np.split(whole, slab.n * slab.cuts[1:-1]))

    def _on_keepers(self, changes: list[F64], cap: float, tolerance: float) -> list[float]:
        n, (M, dA), steps = self.slab.n, self.whole, np.zeros(len(changes))
        self._send_to_keepers(self.factors, M)
        self._send_to_keepers(changes, dA)
        rows, matrix, turned = Rows(n, 0, n), Congruence(M, dA, False, M), self.parts[0]
        for side, work in self.work.items():
            step_kernels.first_vector(n, work)
            for k in range(1, MAX_LANCZOS + 1):
                step_kernels.times_factor(0, n, rows, matrix, self._vector(side, k - 1), turned)
                step_kernels.pull_back(0, n, rows, matrix, turned, self._vector(side, k))
                if step_kernels.next_vector(n, k, 1 / cap, tolerance, work):
                    break
            steps[side] = 1 / max(1 / cap, work[BOUND])
        return list(self.slab.team.sum(steps).tolist())

    def _shared(self, changes: list[F64], cap: float, tolerance: float) -> list[float]:
        n, team = self.slab.n, self.slab.team
        own = np.zeros((len(changes), n + 1))  # the next vector of each side, and then its step length
        for side, work in self.work.items():
            step_kernels.first_vector(n, work)
            own[side, :n], own[side, n] = self._vector(side, 0), RUNNING
        matrices, k = list(map(self._congruence, self.factors, changes, (self.slab.spare, self.slab.turned))), 0
        while sides := np.flatnonzero((shared := team.sum(own))[:, n] == RUNNING).tolist():
            images, k = self._images(shared, matrices, sides), k + 1
            for side in self.work.keys() & sides:
                work, vector = self.work[side], self._vector(side, k)
                vector[:] = images[side]
                if step_kernels.next_vector(n, k, 1 / cap, tolerance, work) or k == MAX_LANCZOS:
                    own[side, n] = 1 / max(1 / cap, work[BOUND])
                own[side, :n] = vector
        return list(shared[:, n].tolist())

    def max_steps(self, changes: list[F64], cap: float, tolerance: float) -> list[float]:
        return (self._on_keepers if self.slab.n < SHARED_FROM else self._shared)(changes, cap, tolerance)
