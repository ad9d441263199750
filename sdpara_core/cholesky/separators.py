"""Factors the separators above the ranks' subtrees by the multifrontal method (Duff and Reid 1983).

Their matrix is the sum of the ranks' update matrices. Fronts in the same level of the tree do not depend on each other,
so different ranks factor them. Each passes its own update matrix up to the next level.
"""

from itertools import pairwise
from typing import Protocol

import numpy as np

from ..data.arrays import F64, owners, ranges
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.distribution import column_lengths, column_starts
from ..schur.subdomains import Subdomain
from .assembly_kernels import add_columns
from .extend_add import ExtendAdd, deliveries, open_panels
from .strips import Strips
from .supernodal import Supernodal

SUBTREES = -1  # in place of a level


class Top(Protocol):
    nbytes: int

    def factor(self, update: np.ndarray) -> bool:
        """Add up the ranks' update matrices and factor the sum. Return whether it is positive definite."""

    def solve(self, rhs: F64) -> F64: ...

    def close(self) -> None: ...

    def abandon(self) -> None: ...


class TopInLevels:
    """Factors the separators one tree level at a time.

    The owner of a front receives the columns that other update matrices add to it, and then factors it.
    """

    def __init__(self, subdomain: Subdomain, team: Team, threads: Threads) -> None:
        self.team, fronts = team, subdomain.fronts
        bounds = subdomain.top.first[fronts.first[np.searchsorted(fronts.level, np.arange(fronts.levels + 1))]]
        self.spans = [slice(*pair) for pair in pairwise(bounds.tolist())]  # each level's variables
        owned = np.flatnonzero(fronts.owner == team.rank).tolist()
        self.subdomains = {int(fronts.level[number]): subdomain.front(number) for number in owned}
        self.fronts = {s: Supernodal(own.panels, own.parent, threads, own.closed) for s, own in self.subdomains.items()}
        self.root = Strips(subdomain.root_order, team, threads) if subdomain.root_order else None
        self.by_level = [*map(self.fronts.get, range(fronts.levels)), *filter(None, [self.root])]
        self.sent: list[list[tuple[int, int, slice]]] = [[] for _ in self.by_level]
        self.received: list[list[tuple[int, ExtendAdd]]] = [[] for _ in self.by_level]
        notices: list[list[tuple[int, ExtendAdd]]] = [[] for _ in range(team.size)]
        for source, own in {SUBTREES: subdomain, **self.subdomains}.items():
            for level, rank, part, extend_add in deliveries(own, team.size):
                self.sent[level].append((rank, source, part))
                notices[rank].append((level, extend_add))
        for rank, notice in enumerate(team.alltoall(notices)):
            for level, extend_add in notice:
                self.received[level].append((rank, extend_add))
        self.buffer = np.empty(
            max((extend_add.length for extend_adds in self.received for _, extend_add in extend_adds), default=0)
        )
        self.nbytes = self.buffer.nbytes + sum(own.nbytes for own in self.by_level if own)

    def _factor_level(self, level: int, update: np.ndarray) -> bool:
        updates = {SUBTREES: update} | {source: front.update_matrix for source, front in self.fronts.items()}
        sent = [(rank, updates[source][part]) for rank, source, part in self.sent[level]]
        own, received = self.by_level[level], self.received[level]
        if not own:
            self.team.send_and_receive(sent, [], lambda _: None)
            return True
        own.single = update.dtype == np.float32
        buffers = [(rank, self.buffer.view(update.dtype)[: extend_add.length]) for rank, extend_add in received]

        def add_up(batch: int, values: F64) -> None:
            own.clear()
            self.team.send_and_receive(
                sent, buffers, lambda k: add_columns(*received[k][1], self.buffer, own.single, values)
            )

        return own.factor(add_up)

    def factor(self, update: np.ndarray) -> bool:
        return not any(self.team.total(not self._factor_level(level, update)) for level in range(len(self.by_level)))

    def _substituted(self, level: int, x: F64, transposed: bool) -> F64:
        """Apply the forward or, if `transposed`, the backward substitution of this rank's front in a level.

        The result is zero outside the front. In a forward step its boundary holds only the front's own contribution.
        """
        result = np.zeros(len(x))
        if subdomain := self.subdomains.get(level):
            own = np.where(subdomain.counted | transposed, x[subdomain.variables], 0.0)
            self.fronts[level].substitute(own, transposed)
            result[subdomain.variables] = own
        return result

    def solve(self, rhs: F64) -> F64:
        x = rhs.copy()
        for level, span in enumerate(self.spans):
            own = self._substituted(level, x, transposed=False)
            x[span] = own[span]
            if span.stop < len(x):
                x[span.stop :] += self.team.sum(own[span.stop :])
        if self.root:
            x[-self.root.m :] = self.root.solve(x[-self.root.m :])
        for level, span in reversed(list(enumerate(self.spans))):
            x[span] = self.team.sum(self._substituted(level, x, transposed=True)[span])
        return x

    def close(self) -> None:
        pass

    abandon = close


class TopInMumps:
    """Has MUMPS factor the separators. It adds up the entries that several ranks give for one place."""

    def __init__(self, subdomain: Subdomain, team: Team, threads: Threads) -> None:
        from .mumps import DistributedMumps

        own = open_panels(subdomain)
        lengths, panel = column_lengths(own), owners(own.widths)
        above = own.heights[panel] - lengths
        self.lower = ranges(column_starts(own)[:-1] + above, lengths)
        rows = subdomain.boundary[own.rows[ranges(own.start[panel] + above, lengths)]]
        columns = np.repeat(subdomain.boundary, lengths)
        self.mumps = DistributedMumps(
            int(subdomain.top.first[-1]), rows.astype(np.int32), columns.astype(np.int32), team, threads
        )
        self.nbytes = self.mumps.nbytes
        self.solve, self.close, self.abandon = self.mumps.solve, self.mumps.close, self.mumps.abandon

    def factor(self, update: np.ndarray) -> bool:
        def copy(batch: int, values: F64) -> None:
            values.view(update.dtype)[: len(values)] = update[self.lower]

        self.mumps.single = update.dtype == np.float32
        return self.mumps.factor(copy)
