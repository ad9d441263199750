"""For ranks that have MPI alone: all compute columns of the SCM, and the leader factors it."""

from collections.abc import Callable

import numpy as np

from ..data.arrays import F64, balanced_cuts
from ..runtime.parallel.team import Team
from ..schur.distribution import column_starts, stored_seconds
from ..schur.panels import Panels, Storage
from .base import BackEnd, Fill


class OnLeader(BackEnd):
    """A rank's columns are consecutive, so they are one slice of the leader's storage."""

    offers_single = True

    def __init__(self, panels: Panels, column_seconds: F64, team: Team, open_back_end: Callable[[], BackEnd]) -> None:
        self.team = team
        self.inner = open_back_end() if team.leads else None
        cuts = balanced_cuts(stored_seconds(column_seconds, panels), team.size)
        starts = column_starts(panels)
        self.bounds: list[int] = starts[cuts].tolist()
        columns = np.arange(*cuts[team.rank : team.rank + 2])
        first = self.bounds[team.rank]
        self.storage = Storage(panels, columns, starts[columns] - first, np.array([0, len(columns)]))
        self.values = np.zeros(0 if self.inner else self.bounds[team.rank + 1] - first)
        self.nbytes = self.inner.nbytes if self.inner else self.values.nbytes

    def factor(self, fill: Fill) -> bool:
        def fill_together(stripe: int, values: F64) -> None:
            fill(stripe, values)
            self.team.fill_in(values.view(np.float32) if self.single else values, self.bounds)

        if not self.inner:
            fill_together(0, self.values)
            return bool(self.team.receive())
        self.inner.single = self.single
        return self.team.share(self.inner.factor(fill_together))

    def solve(self, rhs: F64) -> F64:
        solution: F64 = self.team.share(self.inner.solve(rhs)) if self.inner else self.team.receive()
        return solution
