"""Memory that the ranks of one host share, so that it holds one copy of what they all read.

It is a mapped file and not an MPI window, which could neither be freed after a fault nor refused when there is no room.
"""

import mmap
import os
import pickle
import tempfile
from contextlib import ExitStack, suppress

import numpy as np

from ...data.arrays import F64, offsets
from .fetch import Fetch
from .team import Team, Value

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


class Joined:
    """Joins the ranks' parts of a vector on each host. A rank that cannot share gets a copy of its own."""

    def __init__(self, own_length: int, team: Team) -> None:
        self.team = team
        hosts, lengths = zip(*team.gather((team.host, own_length)))
        first, bounds = hosts.index(team.host), offsets(np.array(lengths))
        with ExitStack() as cleanup:
            path = team.gather(_reserved(8 * int(bounds[-1]) + 8, cleanup) if team.rank == first else None)[first]
            shared = _mapped(path, bounds[-1])
            if not team.gather(shared is not None)[first]:
                shared = None
        self.values = np.empty(bounds[-1]) if shared is None else shared
        wanted = (np.diff(bounds) > 0) & (shared is None or team.rank == first)
        self.fetch = Fetch(bounds[:-1][wanted], np.diff(bounds)[wanted], own_length, team)

    def __call__(self, own: F64) -> F64:
        self.fetch(own, self.values)
        self.team.check()
        return self.values


def shared_on_hosts(value: Value | None, team: Team) -> Value:
    """Return the leader's value, with its arrays in shared memory. Only our own ranks' objects pass here."""
    buffers: list[pickle.PickleBuffer] = []
    frame = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    frame, sizes = team.share((frame, [buffer.raw().nbytes for buffer in buffers]))
    words = offsets(-(-np.array(sizes, np.int64) // 8))
    spans = [slice(8 * start, 8 * start + size) for start, size in zip(words.tolist(), sizes)]
    packed = np.zeros(words[-1] * team.leads)
    for buffer, span in zip(buffers, spans):
        packed.view(np.uint8)[span] = buffer.raw()
    memory = Joined(len(packed), team)(packed).view(np.uint8)
    copy: Value = pickle.loads(frame, buffers=[memory[span].data for span in spans])
    return copy
