"""The separators above the ranks' subtrees. Their matrix is the sum of the ranks' update matrices."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from ..data.arrays import F64, owners, ranges
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.distribution import column_lengths, column_starts
from ..schur.subdomains import Shard
from .assembly_kernels import add_columns
from .extend_add import Route, deliveries, open_panels
from .strips import Strips
from .supernodal import Supernodal

SUBTREES = -1  # in place of a stage


class Top(Protocol):
    nbytes: int

    def factor(self, update: np.ndarray) -> bool:
        """Take this rank's update matrix, in either precision. Return whether the sum is positive definite."""

    def solve(self, rhs: F64) -> F64: ...

    def close(self) -> None: ...

    def abandon(self) -> None: ...


class TopInStages:
    """Each front is factored by its owner, who first gets the columns of all update matrices that fall in it."""

    def __init__(self, shard: Shard, team: Team, threads: Threads) -> None:
        self.team, fronts = team, shard.fronts
        bounds = shard.top.first[fronts.first[np.searchsorted(fronts.stage, np.arange(fronts.stages + 1))]]
        self.spans = [slice(*pair) for pair in pairwise(bounds.tolist())]  # each stage's variables
        owned = np.flatnonzero(fronts.owner == team.rank).tolist()
        self.shards = {int(fronts.stage[number]): shard.front(number) for number in owned}
        self.fronts = {s: Supernodal(own.panels, own.parent, threads, own.closed) for s, own in self.shards.items()}
        self.root = Strips(shard.root_order, team, threads) if shard.root_order else None
        self.by_stage = [*map(self.fronts.get, range(fronts.stages)), *filter(None, [self.root])]
        self.sent: list[list[tuple[int, int, slice]]] = [[] for _ in self.by_stage]
        self.received: list[list[tuple[int, Route]]] = [[] for _ in self.by_stage]
        notices: list[list[tuple[int, Route]]] = [[] for _ in range(team.size)]
        for source, own in {SUBTREES: shard, **self.shards}.items():
            for stage, rank, part, route in deliveries(own, team.size):
                self.sent[stage].append((rank, source, part))
                notices[rank].append((stage, route))
        for rank, notice in enumerate(team.swap(notices)):
            for stage, route in notice:
                self.received[stage].append((rank, route))
        self.room = np.empty(max((route.length for routes in self.received for _, route in routes), default=0))
        self.nbytes = self.room.nbytes + sum(own.nbytes for own in self.by_stage if own)

    def _factor_stage(self, stage: int, update: np.ndarray) -> bool:
        updates = {SUBTREES: update} | {source: front.update_matrix for source, front in self.fronts.items()}
        sent = [(rank, updates[source][part]) for rank, source, part in self.sent[stage]]
        own, received = self.by_stage[stage], self.received[stage]
        if not own:
            self.team.hand_over(sent, [], lambda _: None)
            return True
        own.single = update.dtype == np.float32
        buffers = [(rank, self.room.view(update.dtype)[: route.length]) for rank, route in received]

        def add_up(stripe: int, values: F64) -> None:
            own.clear()
            self.team.hand_over(sent, buffers, lambda k: add_columns(*received[k][1], self.room, own.single, values))

        return own.factor(add_up)

    def factor(self, update: np.ndarray) -> bool:
        return not any(self.team.total(not self._factor_stage(stage, update)) for stage in range(len(self.by_stage)))

    def _substituted(self, stage: int, x: F64, transposed: bool) -> F64:
        """Return what this rank's front makes of its variables' x, among zeros. Going up, its boundary starts empty."""
        result = np.zeros(len(x))
        if shard := self.shards.get(stage):
            own = np.where(shard.counted | transposed, x[shard.variables], 0.0)
            self.fronts[stage].substitute(own, transposed)
            result[shard.variables] = own
        return result

    def solve(self, rhs: F64) -> F64:
        x = rhs.copy()
        for stage, span in enumerate(self.spans):
            own = self._substituted(stage, x, transposed=False)
            x[span] = own[span]
            if span.stop < len(x):
                x[span.stop :] += self.team.sum(own[span.stop :])
        if self.root:
            x[-self.root.m :] = self.root.solve(x[-self.root.m :])
        for stage, span in reversed(list(enumerate(self.spans))):
            x[span] = self.team.sum(self._substituted(stage, x, transposed=True)[span])
        return x

    def close(self) -> None:
        pass

    abandon = close


class TopInMumps:
    """MUMPS adds up the entries that several ranks give it."""

    def __init__(self, shard: Shard, team: Team, threads: Threads) -> None:
        from .mumps import DistributedMumps

        own = open_panels(shard)
        lengths, panel = column_lengths(own), owners(own.widths)
        above = own.heights[panel] - lengths
        self.lower = ranges(column_starts(own)[:-1] + above, lengths)
        rows = shard.boundary[own.rows[ranges(own.start[panel] + above, lengths)]]
        columns = np.repeat(shard.boundary, lengths)
        self.mumps = DistributedMumps(
            int(shard.top.first[-1]), rows.astype(np.int32), columns.astype(np.int32), team, threads
        )
        self.nbytes = self.mumps.nbytes
        self.solve, self.close, self.abandon = self.mumps.solve, self.mumps.close, self.mumps.abandon

    def factor(self, update: np.ndarray) -> bool:
        def copy(stripe: int, values: F64) -> None:
            values.view(update.dtype)[: len(values)] = update[self.lower]

        self.mumps.single = update.dtype == np.float32
        return self.mumps.factor(copy)
