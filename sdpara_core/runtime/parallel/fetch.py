"""Brings each rank the runs that it wants of a vector, of which every rank holds a part."""

from typing import NamedTuple

import numpy as np

from ...data.arrays import F64, I64, offsets, ranges
from .team import Team


class Runs(NamedTuple):
    starts: I64
    lengths: I64


def _runs(values: F64, starts: I64, lengths: I64) -> F64:
    return values[starts[0] :][: lengths[0]] if len(starts) == 1 else values[ranges(starts, lengths)]


def _merged(starts: I64, lengths: I64) -> Runs:
    first = np.flatnonzero(starts != np.append(-1, starts + lengths)[:-1])
    return Runs(starts[first], np.diff(offsets(lengths)[np.append(first, len(starts))]))


class Fetch:
    """The vector is made of layers, and each of those of the ranks' parts in turn. `own` has this rank's lengths.

    The runs ascend, and none crosses from one part to the next.
    """

    def __init__(self, starts: I64, lengths: I64, own: I64, team: Team) -> None:
        self.team, self.own_starts = team, offsets(own)[:-1]
        first = offsets(np.array(team.gather(own)).T.ravel())
        cuts = np.searchsorted(starts, first)
        self.bounds = offsets(lengths)[cuts]
        requests = [_merged(starts[a:b] - shift, lengths[a:b]) for a, b, shift in zip(cuts, cuts[1:], first)]
        self.requests = team.swap([requests[rank :: team.size] for rank in range(team.size)])

    def __call__(self, own: F64, out: F64 | None = None) -> F64:
        out = np.empty(self.bounds[-1]) if out is None else out
        buffers, ranks = np.split(out, self.bounds[1:]), self.team.size
        for layer, start in enumerate(self.own_starts):
            parts = [_runs(own[start:], *request[layer]) for request in self.requests]
            self.team.swap_arrays(parts, buffers[layer * ranks :][:ranks])
        return out
