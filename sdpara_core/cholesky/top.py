"""The separators above the ranks' subtrees. Their matrix is the sum of the ranks' update matrices."""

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
    """Where an update matrix goes in the top: the arguments of `add_columns`."""

    columns: int
    base: I64
    start: I64
    rows: I64


def route_of(shard: Shard) -> Route:
    own, top = _open_panels(shard), shard.top
    size = top.first[-1]
    home = owners(top.widths)[shard.boundary[own.first[:-1]]]
    row_home = np.repeat(home, own.heights)
    keys = owners(top.heights) * size + top.rows
    rows = np.searchsorted(keys, row_home * size + shard.boundary[own.rows]) - top.start[row_home]
    start = np.repeat(np.column_stack([own.start[:-1], own.heights]), own.widths, axis=0).ravel()
    return Route(len(shard.boundary), column_starts(top)[shard.boundary], start, rows)


class TopOnLeader:
    def __init__(self, shard: Shard, team: Team, threads: Threads) -> None:
        self.team = team
        self.routes = team.gather(route_of(shard), everywhere=False)
        self.whole = Supernodal(shard.top, shard.top_parent, threads, len(shard.top_parent)) if team.leads else None
        self.lengths = [int(route.start[1::2].sum()) for route in self.routes]
        self.room = np.empty(max(self.lengths, default=0))
        self.nbytes = self.whole.nbytes + self.room.nbytes if self.whole else 0

    def factor(self, update: np.ndarray) -> bool:
        if not self.whole:
            self.team.send_to_leader(update)
            return bool(self.team.receive())
        single = self.whole.single = update.dtype == np.float32
        room = self.room.view(update.dtype)

        def add_up(stripe: int, values: F64) -> None:
            values.view(update.dtype)[: len(values)] = 0.0
            room[: len(update)] = update
            for rank in self.team.receive_in_turn([room[:length] for length in self.lengths]):
                add_columns(*self.routes[rank], self.room, single, values)

        return self.team.share(self.whole.factor(add_up))

    def solve(self, rhs: F64) -> F64:
        return self.team.share_array(self.whole.solve(rhs) if self.whole else rhs)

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
