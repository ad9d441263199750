"""Anderson acceleration of type II (Anderson 1965; Walker and Ni 2011), for the map z ↦ z + α g(z).

Let the columns of ΔG and ΔF be the changes of the residual g and of the map's image over the last few steps. Then

    γ = argmin ‖g - ΔG γ‖² + λ Σ γ_j² (‖ΔG_j‖² + ‖ΔF_j‖²),    z⁺ = z + α g - ΔF γ.

The second term (Fu, Zhang and Boyd 2020) prevents wild leaps where g hardly changes. On a linear map this is a
restarted GMRES. On any other it can fail, so the caller must check that ‖g‖ has not grown.
"""

import numpy as np

from ...data.arrays import F64
from ...runtime.parallel.pool import ByTask, spans
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads, parts_of_sum
from ...runtime.rates import WORD
from ..settings import AdmmSettings
from . import vector_kernels


class Anderson:
    def __init__(self, length: int, settings: AdmmSettings, team: Team, threads: Threads) -> None:
        self.settings, self.team, self.threads = settings, team, threads
        depth = settings.memory
        self.memory = vector_kernels.Memory(length, *np.zeros((2, length)), *np.empty((2, depth, length), np.float32))
        parts = parts_of_sum(WORD * depth * length / 4)
        self.tasks = spans(np.linspace(0, length, parts + 1).astype(int).tolist())
        self.sums = np.zeros((parts, depth, 2))
        self.task_sums = ByTask(list(self.sums))
        self.gram, self.along = np.zeros((depth, depth)), np.zeros(depth)
        self.step_squares = np.zeros(depth)
        self.forget()

    def forget(self) -> None:
        self.changes = 0  # recorded since then

    @property
    def used(self) -> int:
        return min(self.changes, self.settings.memory)

    def record(self, z: F64, g: F64, is_step: bool) -> None:
        """Make (z, g) the last point. If `is_step`, also record its difference from the one before."""
        slot = self.changes % self.settings.memory
        self.changes += is_step
        used, relaxation = self.used, self.settings.relaxation
        squares = self.threads.run(
            vector_kernels.record, *self.tasks, self.task_sums, self.memory, z, g, relaxation, slot, used, is_step
        )
        with_newest, self.along = self.team.sum(self.sums[:, :used].sum(axis=0)).T
        if is_step:
            self.gram[slot, :used] = self.gram[:used, slot] = with_newest
            self.step_squares[slot] = self.team.total(sum(squares))

    def propose(self, z: F64) -> bool:
        """Write the next point. Return whether it differs from a plain step."""
        used = self.used
        weights: F64 = np.zeros(0)
        gram = self.gram[:used, :used]
        if used and np.isfinite(gram).all() and gram.diagonal().min() > 0:
            regularised = gram + self.settings.regularisation * np.diag(gram.diagonal() + self.step_squares[:used])
            weights = self.team.broadcast_array(np.linalg.solve(regularised, self.along).astype(np.float64))
        self.threads.run(vector_kernels.combine, *self.tasks, self.memory, weights, len(weights), z)
        return len(weights) > 0
