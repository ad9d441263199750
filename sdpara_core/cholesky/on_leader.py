"""For ranks without ScaLAPACK: all compute columns of a dense SCM, and the leader factors it."""

import numpy as np

from ..data.arrays import F64, balanced_cuts
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.distribution import column_starts, stored_seconds
from ..schur.panels import Panels, Storage
from .base import BackEnd, Fill
from .lapack import Lapack


class OnLeader(BackEnd):
    """A rank's columns are consecutive, so they are one slice of the leader's storage."""

    offers_single = True

    def __init__(self, panels: Panels, column_seconds: F64, team: Team, threads: Threads) -> None:
        self.team = team
        self.inner = Lapack(len(column_seconds), threads) if team.leads else None
        cuts = balanced_cuts(stored_seconds(column_seconds, panels), team.size)
        starts = column_starts(panels)
        self.bounds: list[int] = starts[cuts].tolist()
        columns = np.arange(*cuts[team.rank : team.rank + 2])
        first = self.bounds[team.rank]
        self.storage = Storage(panels, columns, starts[columns] - first, np.array([0, len(columns)]))
        self.values = np.zeros(0 if self.inner else self.bounds[team.rank + 1] - first)
        self.nbytes = self.inner.nbytes if self.inner else self.values.nbytes

    def factor(self, fill: Fill) -> bool:
        def typed(values: F64) -> np.ndarray:
            return values.view(np.float32)[: len(values)] if self.single else values

        def fill_together(stripe: int, values: F64) -> None:
            fill(stripe, values)
            list(self.team.receive_in_turn(np.split(typed(values), self.bounds[1:-1])))

        if self.inner:
            self.inner.single = self.single
            return self.team.share(self.inner.factor(fill_together))
        fill(0, self.values)
        self.team.send_to_leader(typed(self.values))
        return bool(self.team.receive())

    def solve(self, rhs: F64) -> F64:
        return self.team.share_array(self.inner.solve(rhs) if self.inner else np.empty_like(rhs))
