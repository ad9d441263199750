"""Memory that the ranks of one host share, so that it holds one copy of what they all read.

It is a mapped file and not an MPI window, which could neither be freed after a fault nor refused when there is no room.
"""

import mmap
import os
import pickle
import tempfile
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from ...data.arrays import F64, I64, offsets
from .fetch import Fetch
from .team import Team

FOLDER = "/dev/shm"


def _reserved(size: int, cleanup: ExitStack) -> str | None:
    with suppress(OSError, AttributeError):
        file = cleanup.enter_context(tempfile.NamedTemporaryFile(dir=FOLDER, prefix="sdpara-"))  # noqa: SIM115
        os.posix_fallocate(file.fileno(), 0, size)  # or a full folder would kill the first to touch a page
        return file.name
    return None


def _mapped(path: str | None, length: int) -> F64 | None:
    with suppress(OSError), open(path or "", "r+b") as file:
        return np.frombuffer(mmap.mmap(file.fileno(), 0), np.float64, length)
    return None


class Room:
    """Memory for `length` numbers on each host, which one rank `fills`. A rank that cannot share has its own."""

    def __init__(self, length: int, team: Team) -> None:
        first = team.gather(team.host).index(team.host)
        with ExitStack() as cleanup:
            path = team.gather(_reserved(8 * length + 8, cleanup) if team.rank == first else None)[first]
            shared = _mapped(path, length)
            if not team.gather(shared is not None)[first]:
                shared = None
        self.values = np.empty(length) if shared is None else shared
        self.fills = shared is None or team.rank == first


class Joined:
    """Joins in a room some runs of a vector, of which every rank holds a part, as for `Fetch`."""

    def __init__(self, starts: I64, lengths: I64, own: I64, fills: bool, team: Team) -> None:
        self.team, self.length = team, int(lengths.sum())
        wanted = (lengths > 0) & fills
        self.fetch = Fetch(starts[wanted], lengths[wanted], own, team)

    @classmethod
    def in_turn(cls, lengths: I64, fills: bool, team: Team) -> "Joined":
        """Join the whole parts, of these lengths."""
        return cls(offsets(lengths)[:-1], lengths, lengths[[team.rank]], fills, team)

    def __call__(self, own: F64, room: Room) -> F64:
        self.fetch(own, room.values)
        self.team.check()
        return room.values[: self.length]


class Frame(NamedTuple):
    """An object without the contents of its arrays. Only our own ranks' objects pass here."""

    skeleton: bytes
    spans: list[slice]

    def around(self, words: F64) -> Any:
        """Return the object, with arrays that are views of `words`."""
        return pickle.loads(self.skeleton, buffers=[words.view(np.uint8)[span].data for span in self.spans])


def taken_apart(value: object) -> tuple[Frame, F64]:
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    sizes = [buffer.raw().nbytes for buffer in buffers]
    starts = offsets(-(-np.array(sizes, np.int64) // 8))
    spans = [slice(8 * start, 8 * start + size) for start, size in zip(starts.tolist(), sizes)]
    words = np.zeros(starts[-1])
    for buffer, span in zip(buffers, spans):
        words.view(np.uint8)[span] = buffer.raw()
    return Frame(skeleton, spans), words
