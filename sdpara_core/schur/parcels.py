"""ELEMENTS of a dense SCM on ranks. Its columns meet all blocks, so those come by in parcels, one at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64
from ..data.program import Program
from ..data.slabs import SlabLayout
from ..runtime.parallel.fetch import Runs
from ..runtime.parallel.hosts import Frame, Joined, Room, taken_apart
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .elements import Elements
from .panels import Storage
from .piece_kernels import Pieces
from .terms import Outer
from .workload import Workload

SPREAD_TERMS = 2  # at most, of a spread cone


class Patch(NamedTuple):
    """Some columns of the first block, which is spread. They stand for the entries that lie among them."""

    columns: I64


class Parcel(NamedTuple):
    """Some blocks or a patch, without P."""

    workload: Workload
    source: Runs | Patch


def _dealt(parcels: Iterator[Parcel], team: Team) -> Iterator[tuple[Frame, F64, Runs | Patch]]:
    """Give each rank an equal part of each parcel's data to keep. The leader has one whole at a time."""

    def deal_next() -> tuple[Frame, F64, Runs | Patch] | None:
        if not team.share(bool(parcel := next(parcels, None))):
            return None
        if not parcel:
            return team.deal(None)
        frame, words = taken_apart(parcel.workload)
        parts = np.array_split(words, team.size)
        return team.deal(lambda rank: (frame, parts[rank].copy(), parcel.source))

    return iter(deal_next, None)


def _length(source: Runs | Patch, own: Program) -> int:
    return int(source.lengths.sum() if isinstance(source, Runs) else own.layout.widths[0] * len(source.columns))


def _bringer(source: Runs | Patch, own: Program, room: Room, team: Team) -> Callable[[F64], F64]:
    """Return what joins a parcel's part of X⁻¹ or Y in a room, given this rank's blocks of it."""
    layout = own.layout
    if isinstance(source, Runs):
        blocks = Joined(*source, layout.layers, room.fills, team)
        return lambda flat: blocks(flat, room)
    assert isinstance(layout, SlabLayout)
    rows = Joined.in_turn(np.diff(layout.cuts[0]) * len(source.columns), room.fills, team)
    shape = (layout.sizes[0], layout.widths[0])
    return lambda flat: rows(flat[: layout.lengths[0]].reshape(shape).take(source.columns, axis=1).ravel(), room)


class Parcels:
    """A `Builder`. Only the leader has `parcels`; `own` is this rank's part of the program.

    Patches are met by `own_pieces`: the F_i of this rank's columns, in the whole block.
    """

    def __init__(
        self,
        parcels: Iterator[Parcel],
        own: Program,
        own_pieces: Pieces | None,
        spread_terms: Callable[[], Outer],
        storage: Storage,
        team: Team,
        threads: Threads,
    ) -> None:
        frames, self.words, sources = zip(*_dealt(parcels, team))
        shares = np.array(team.gather([len(words) for words in self.words])).T
        self.room = Room(int(shares.sum(axis=1).max()), team)
        self.sides = [Room(max(_length(source, own) for source in sources), team) for _ in range(2)]
        self.data = [Joined.in_turn(share, self.room.fills, team) for share in shares]
        self.scalings = [[_bringer(source, own, room, team) for room in self.sides] for source in sources]
        self.elements: list[Elements] = []
        self.column_seconds = np.zeros(len(storage.columns))
        for frame, data, words, source in zip(frames, self.data, self.words, sources):
            workload = frame.around(data(words, self.room))
            if own_pieces and isinstance(source, Patch):
                workload = workload.met_by(own_pieces)
            if not self.elements:
                workload.quadratic = own.quadratic
            self.elements.append(Elements(workload, storage, True, threads))
            self.column_seconds += self.elements[-1].column_seconds
        first = self.elements[0]
        needs = np.max([(0, 0, 0, SPREAD_TERMS * own.layout.slabs), *(each.needs for each in self.elements)], axis=0)
        first.make_room(*needs.tolist())
        for each in self.elements:
            each.scratch, each.outer_room = first.scratch, first.outer_room
        self.diagonal = first.diagonal
        self.spread_terms = spread_terms if own.layout.has_vector_slabs else None
        self.has_long_terms = bool(self.spread_terms) or any(each.has_long_terms for each in self.elements)
        self.stays = len(self.elements) == 1
        if self.stays:
            self.words = ()

    def _bring(self, number: int) -> None:
        if not self.stays:
            self.data[number](self.words[number], self.room)
        self.elements[number].load(*(bring(own) for bring, own in zip(self.scalings[number], self.own_scaling)))

    def load(self, left: F64, right: F64) -> None:
        self.own_scaling = (left, right)
        self.outer = self.spread_terms() if self.spread_terms else None
        if self.stays:
            self._bring(0)

    def terms_left_out(self) -> None:
        return None

    def compute(self, stripe: int, values: F64, single: bool = False) -> None:
        for number, elements in enumerate(self.elements):
            if not self.stays:
                self._bring(number)
            elements.compute(stripe, values, single, clears=not number)
            if not self.stays:
                elements.unload()
        if self.outer:
            elements.add_outer(elements.chunks[stripe], self.outer, values)
