"""ELEMENTS of a dense SCM on ranks. Its columns meet all blocks, so those come by in parcels, one at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64
from ..data.program import Program
from ..runtime.parallel.hosts import Frame, Joined, Room, taken_apart
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .elements import Elements
from .panels import Storage
from .workload import Workload


class Parcel(NamedTuple):
    """Some blocks, without P. In the whole X they are the runs from `starts`."""

    workload: Workload
    starts: I64
    lengths: I64


def _dealt(parcel: Parcel | None, team: Team) -> tuple[Frame, F64, I64, I64]:
    """Give each rank an equal part of a parcel's data to keep."""
    if not parcel:
        return team.deal(None)
    parcel.workload.tiles  # noqa: B018  # so that they travel too
    frame, words = taken_apart(parcel.workload)
    parts = np.array_split(words, team.size)
    return team.deal(lambda rank: (frame, parts[rank].copy(), parcel.starts, parcel.lengths))


class Parcels:
    """It answers as `Elements` does. Only the leader's `parcels` are real; `own` is this rank's part of the program."""

    def __init__(
        self, parcels: Iterator[Parcel | None], own: Program, storage: Storage, team: Team, threads: Threads
    ) -> None:
        frames, self.words, starts, lengths = zip(*(_dealt(parcel, team) for parcel in parcels))
        shares = np.array(team.gather([len(words) for words in self.words])).T
        self.room = Room(int(shares.sum(axis=1).max()), team)
        self.sides = [Room(max(int(some.sum()) for some in lengths), team) for _ in range(2)]
        self.data = [
            Joined(np.cumsum(share) - share, share, share[team.rank], self.room.fills, team) for share in shares
        ]
        self.scalings = [
            [Joined(*runs, own.layout.length, room.fills, team) for room in self.sides] for runs in zip(starts, lengths)
        ]
        self.elements: list[Elements] = []
        self.column_seconds = np.zeros(len(storage.columns))
        for frame, data, words in zip(frames, self.data, self.words):
            workload = frame.around(data(words, self.room))
            if not self.elements:
                workload.quadratic = own.quadratic
            self.elements.append(Elements(workload, storage, True, threads))
            self.column_seconds += self.elements[-1].column_seconds
        needs = np.max([each.needs for each in self.elements], axis=0)
        self.elements[0].make_room(*needs.tolist())
        for each in self.elements:
            each.scratch, each.outer_room = self.elements[0].scratch, self.elements[0].outer_room
        self.diagonal = self.elements[0].diagonal
        self.has_long_terms = any(each.has_long_terms for each in self.elements)
        self.stays = len(self.elements) == 1
        if self.stays:
            self.words = ()

    def _bring(self, number: int) -> None:
        if not self.stays:
            self.data[number](self.words[number], self.room)
        joins = zip(self.scalings[number], self.own_scaling, self.sides)
        self.elements[number].load(*(join(own, room) for join, own, room in joins))

    def load(self, left: F64, right: F64) -> None:
        """Take the scaling of this rank's blocks."""
        self.own_scaling = (left, right)
        if self.stays:
            self._bring(0)

    def compute(self, stripe: int, values: F64, single: bool = False) -> None:
        """All ranks call it together."""
        for number, elements in enumerate(self.elements):
            if not self.stays:
                self._bring(number)
            elements.compute(stripe, values, single, clears=not number)
            if not self.stays:
                elements.unload()
