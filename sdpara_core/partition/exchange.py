"""The exchange of ghost data: each rank gets some runs of a vector that is divided among the ranks."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, offsets, ranges
from ..runtime.parallel.team import Team


class Runs(NamedTuple):
    starts: I64
    lengths: I64


def _runs(values: F64, starts: I64, lengths: I64) -> F64:
    return values[starts[0] :][: lengths[0]] if len(starts) == 1 else values[ranges(starts, lengths)]


def _merged(starts: I64, lengths: I64) -> Runs:
    first = np.flatnonzero(starts != np.append(-1, starts + lengths)[:-1])
    return Runs(starts[first], np.diff(offsets(lengths)[np.append(first, len(starts))]))


class GhostExchange:
    """Fetches the runs with the given `starts` and `lengths`.

    The vector consists of the ranks' parts in order, and this rank's has the length `own`. The runs must ascend, and
    each must lie in one part.
    """

    def __init__(self, starts: I64, lengths: I64, own: int, team: Team) -> None:
        self.team = team
        first = offsets(np.array(team.allgather(own)))
        cuts = np.searchsorted(starts, first)
        self.bounds = offsets(lengths)[cuts]
        wanted = [_merged(starts[a:b] - shift, lengths[a:b]) for a, b, shift in zip(cuts, cuts[1:], first)]
        self.requests = team.alltoall(wanted)

    def __call__(self, own: F64) -> F64:
        out = np.empty(self.bounds[-1])
        self.team.alltoall_arrays([_runs(own, *request) for request in self.requests], np.split(out, self.bounds[1:-1]))
        return out
