"""Brings each rank the runs that it wants of a vector, of which every rank holds a consecutive part."""

import numpy as np

from ...data.arrays import F64, I64, offsets, ranges
from .team import Team


def _runs(values: F64, starts: I64, lengths: I64) -> F64:
    return values[starts[0] :][: lengths[0]] if len(starts) == 1 else values[ranges(starts, lengths)]


def _merged(starts: I64, lengths: I64) -> tuple[I64, I64]:
    first = np.flatnonzero(starts != np.append(-1, starts + lengths)[:-1])
    return starts[first], np.diff(offsets(lengths)[np.append(first, len(starts))])


class Fetch:
    """The runs ascend, and none crosses from one rank's part to the next."""

    def __init__(self, starts: I64, lengths: I64, own_length: int, team: Team) -> None:
        self.team = team
        first = offsets(np.array(team.gather(own_length)))
        cuts = np.searchsorted(starts, first)
        self.bounds = offsets(lengths)[cuts]
        requests = [_merged(starts[a:b] - shift, lengths[a:b]) for a, b, shift in zip(cuts, cuts[1:], first)]
        self.requests = team.swap(requests)

    def __call__(self, own: F64, out: F64 | None = None) -> F64:
        out = np.empty(self.bounds[-1]) if out is None else out
        parts = [_runs(own, *request) for request in self.requests]
        self.team.swap_arrays(parts, np.split(out, self.bounds[1:])[:-1])
        return out
