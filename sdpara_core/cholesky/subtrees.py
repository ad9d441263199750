"""Sparse Cholesky over many ranks. Each factors its own subtrees in place, and only their update matrices travel."""

import numpy as np

from ..data.arrays import F64
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.panels import Panels, Storage
from ..schur.subdomains import Shard
from .base import BackEnd, Fill
from .separators import Top, TopInMumps, TopInStages
from .supernodal import Supernodal


class Subtrees(BackEnd):
    """Vectors hold the shard's variables."""

    offers_single = True

    def __init__(self, shard: Shard, top_in_mumps: bool, team: Team, threads: Threads) -> None:
        self.shard, self.team = shard, team
        self.own = Supernodal(shard.panels, shard.parent, threads, shard.closed)
        self.storage = self.own.storage
        self.whole_columns = shard.interior
        self.top: Top = (TopInMumps if top_in_mumps else TopInStages)(shard, team, threads)
        self.nbytes = self.own.nbytes + self.top.nbytes

    def factor(self, fill: Fill) -> bool:
        self.own.single = self.single
        if self.team.total(not self.own.factor(fill)):
            return False
        return self.top.factor(self.own.update_matrix)

    def solve(self, rhs: F64) -> F64:
        shard = self.shard
        x = rhs.copy()
        boundary = x[shard.interior :]
        boundary *= shard.counted[shard.interior :]
        self.own.substitute(x, transposed=False)
        boundary[:] = self.top.solve(self.team.sum(shard.in_top(boundary)))[shard.boundary]
        self.own.substitute(x, transposed=True)
        return x

    def close(self) -> None:
        self.top.close()

    def abandon(self) -> None:
        self.top.abandon()


class SubtreesOfWholeVectors(Subtrees):
    """Long terms tie all variables together, so then every rank has all of x.

    The leader's boundary is the whole top, and it computes those columns.
    """

    def __init__(self, panels: Panels, shard: Shard, top_in_mumps: bool, team: Team, threads: Threads) -> None:
        super().__init__(shard, top_in_mumps, team, threads)
        self.whole_columns = None
        own = np.argsort(shard.variables[: None if team.leads else shard.interior])
        self.storage = Storage(panels, shard.variables[own], self.own.storage.base[own], np.array([0, len(own)]))

    def factor(self, fill: Fill) -> bool:
        self.own.single = self.single
        self.own.update_matrix[:] = 0.0
        return super().factor(fill)

    def solve(self, rhs: F64) -> F64:
        variables = self.shard.variables
        x = np.zeros(len(rhs))
        x[variables] = super().solve(rhs[variables]) * self.shard.counted
        return self.team.sum(x)
