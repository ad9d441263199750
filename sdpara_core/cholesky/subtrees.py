"""Sparse Cholesky on many ranks, by domain decomposition.

Each rank owns some subtrees of the elimination tree, whose variables I meet other ranks' only through the separators S.
It factors B_II in place and forms its update matrix, U = B_SS - B_SI B_II⁻¹ B_IS, from its own part of B_SS. Only these
travel. Their sum is the matrix that `separators` factors.
"""

import numpy as np

from ..data.arrays import F64
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.panels import Panels, Storage
from ..schur.subdomains import Subdomain
from .base import BackEnd, Fill
from .separators import Top, TopInLevels, TopInMumps
from .supernodal import Supernodal


class Subtrees(BackEnd):
    """The back end for a sparse SCM on several ranks. A vector has only the variables of this rank's subdomain."""

    offers_single = True

    def __init__(self, subdomain: Subdomain, top_in_mumps: bool, team: Team, threads: Threads) -> None:
        self.subdomain, self.team = subdomain, team
        self.own = Supernodal(subdomain.panels, subdomain.parent, threads, subdomain.closed)
        self.storage = self.own.storage
        self.whole_columns = subdomain.interior
        self.top: Top = (TopInMumps if top_in_mumps else TopInLevels)(subdomain, team, threads)
        self.nbytes = self.own.nbytes + self.top.nbytes

    def factor(self, fill: Fill) -> bool:
        self.own.single = self.single
        if self.team.total(not self.own.factor(fill)):
            return False
        return self.top.factor(self.own.update_matrix)

    def solve(self, rhs: F64) -> F64:
        subdomain = self.subdomain
        x = rhs.copy()
        boundary = x[subdomain.interior :]
        boundary *= subdomain.counted[subdomain.interior :]
        self.own.substitute(x, transposed=False)
        boundary[:] = self.top.solve(self.team.sum(subdomain.in_top(boundary)))[subdomain.boundary]
        self.own.substitute(x, transposed=True)
        return x

    def close(self) -> None:
        self.top.close()

    def abandon(self) -> None:
        self.top.abandon()


class SubtreesOfWholeVectors(Subtrees):
    """The same back end for an SCM with long terms, whose Woodbury formula needs all of x on every rank.

    Rank 0 computes the separators' columns.
    """

    def __init__(self, panels: Panels, subdomain: Subdomain, top_in_mumps: bool, team: Team, threads: Threads) -> None:
        super().__init__(subdomain, top_in_mumps, team, threads)
        self.whole_columns = None
        own = np.argsort(subdomain.variables[: None if team.leads else subdomain.interior])
        self.storage = Storage(panels, subdomain.variables[own], self.own.storage.base[own], np.array([0, len(own)]))

    def factor(self, fill: Fill) -> bool:
        self.own.single = self.single
        self.own.update_matrix[:] = 0.0
        return super().factor(fill)

    def solve(self, rhs: F64) -> F64:
        variables = self.subdomain.variables
        x = np.zeros(len(rhs))
        x[variables] = super().solve(rhs[variables]) * self.subdomain.counted
        return self.team.sum(x)
