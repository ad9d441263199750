"""The separators above the ranks' subtrees. Their matrix is the sum of the ranks' update matrices."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ..data.arrays import F64, I64, owners, ranges
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.distribution import column_lengths, column_starts
from ..schur.panels import Panels
from ..schur.shards import Shard
from .assembly_kernels import add_columns
from .supernodal import Supernodal

SUBTREES = -1  # in place of a stage


class Top(Protocol):
    nbytes: int

    def factor(self, update: np.ndarray) -> bool:
        """Take this rank's update matrix, in either precision. Return whether the sum is positive definite."""

    def solve(self, rhs: F64) -> F64: ...

    def close(self) -> None: ...

    def abandon(self) -> None: ...


def _open_panels(shard: Shard) -> Panels:
    """Return the panels of the update matrix, with the boundary numbered from 0."""
    first, start, rows = shard.panels
    closed = shard.closed
    return Panels(
        first[closed:] - shard.interior, start[closed:] - start[closed], rows[start[closed] :] - shard.interior
    )


class Route(NamedTuple):
    """Where some columns of an update matrix go in a front: the arguments of `add_columns`."""

    columns: int
    base: I64
    start: I64
    rows: I64

    @property
    def length(self) -> int:
        return int(self.start[1::2].sum())


def routes_of(shard: Shard) -> Iterator[tuple[int, slice, Route]]:
    """Yield each front that gets a part of the update matrix, that part, and its route."""
    own, top = _open_panels(shard), shard.top
    size = top.first[-1]
    home = owners(top.widths)[shard.boundary[own.first[:-1]]]
    row_home = np.repeat(home, own.heights)
    keys = owners(top.heights) * size + top.rows
    rows = np.searchsorted(keys, row_home * size + shard.boundary[own.rows]) - top.start[row_home]
    start = np.repeat(np.column_stack([own.start[:-1], own.heights]), own.widths, axis=0)
    front_first, own_starts, top_starts = top.first[shard.fronts.first], column_starts(own), column_starts(top)
    cuts = np.searchsorted(shard.boundary, front_first)
    for front in np.flatnonzero(np.diff(cuts)).tolist():
        first, last = cuts[front : front + 2].tolist()
        base = top_starts[shard.boundary[first:last]] - top_starts[front_first[front]]
        yield front, slice(*own_starts[[first, last]]), Route(last - first, base, start[first:last].ravel(), rows)


class TopInStages:
    """Each front is factored by its owner, who first gets the columns of all update matrices that fall in it."""

    def __init__(self, shard: Shard, team: Team, threads: Threads) -> None:
        first, stages, ranks = shard.fronts
        self.team, count = team, int(stages.max(initial=-1)) + 1
        bounds = shard.top.first[first[np.searchsorted(stages, np.arange(count + 1))]]
        self.spans = [slice(*pair) for pair in pairwise(bounds.tolist())]  # each stage's variables
        self.shards = {int(stages[k]): shard.front(k) for k in np.flatnonzero(ranks == team.rank).tolist()}
        self.fronts = {s: Supernodal(own.panels, own.parent, threads, own.closed) for s, own in self.shards.items()}
        self.sent: list[list[tuple[int, int, slice]]] = [[] for _ in range(count)]
        self.received: list[list[tuple[int, Route]]] = [[] for _ in range(count)]
        notices: list[list[tuple[int, Route]]] = [[] for _ in range(team.size)]
        for source, own in {SUBTREES: shard, **self.shards}.items():
            for front, part, route in routes_of(own):
                self.sent[stages[front]].append((int(ranks[front]), source, part))
                notices[ranks[front]].append((stages[front], route))
        for rank, notice in enumerate(team.swap(notices)):
            for stage, route in notice:
                self.received[stage].append((rank, route))
        self.room = np.empty(max((route.length for routes in self.received for _, route in routes), default=0))
        self.nbytes = self.room.nbytes + sum(front.nbytes for front in self.fronts.values())

    def _factor_stage(self, stage: int, updates: dict[int, np.ndarray]) -> bool:
        sent = [(rank, updates[source][part]) for rank, source, part in self.sent[stage]]
        if not (front := self.fronts.get(stage)):
            self.team.hand_over(sent, [], lambda _: None)
            return True
        precision, received = updates[SUBTREES].dtype, self.received[stage]
        front.single = precision == np.float32
        buffers = [(rank, self.room.view(precision)[: route.length]) for rank, route in received]

        def add_up(stripe: int, values: F64) -> None:
            values.view(precision)[: len(values)] = 0.0
            self.team.hand_over(sent, buffers, lambda k: add_columns(*received[k][1], self.room, front.single, values))

        updates[stage] = front.update_matrix
        return front.factor(add_up)

    def factor(self, update: np.ndarray) -> bool:
        updates = {SUBTREES: update}
        return not any(self.team.total(not self._factor_stage(stage, updates)) for stage in range(len(self.spans)))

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

        own = _open_panels(shard)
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
