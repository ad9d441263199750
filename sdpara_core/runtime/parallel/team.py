"""The collective operations that the solver is written in, and their one-process version."""

import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ...data.arrays import F64
from ..cores import default_threads
from .relay import Relay

Value = TypeVar("Value")
Message = tuple[int, np.ndarray]  # to or from that rank


class Team:
    """A team of one. Every rank of a team must make the same calls in the same order."""

    rank = 0
    size = 1
    neighbours = 1  # ranks on this host, this one included
    crowded = False  # whether they outnumber the cores
    allows_threads = True  # whether MPI was started for a process with several threads
    comm: Any = None
    lacking: Mapping[str, str] = {}  # the back ends that some rank cannot use, and what they need

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @property
    def host(self) -> str:
        return socket.gethostname()

    def default_threads(self) -> int:
        return default_threads()

    def sum(self, values: F64) -> F64:
        """Add up an array over the ranks."""
        return values

    def total(self, value: float) -> float:
        """Add up a number over the ranks."""
        return value

    def min(self, values: F64) -> F64:
        return values

    def gather(self, part: F64) -> F64:
        """Join the ranks' arrays in rank order. Only the leader gets the result."""
        return part

    def send_and_receive(
        self, sent: Sequence[Message], received: Sequence[Message], take: Callable[[int], object]
    ) -> None:
        """Send arrays to some ranks, and receive from some in turn. After take(k) the kth buffer is free again."""
        for number, ((_, values), (_, buffer)) in enumerate(zip(sent, received)):
            buffer[:] = values
            take(number)

    def alltoall(self, values: list[Value]) -> list[Value]:
        """Give each rank its value, and return the one from each."""
        return values

    def alltoall_arrays(self, parts: Sequence[F64], buffers: Sequence[F64]) -> None:
        """Like `alltoall`, into a buffer for each sender."""
        buffers[0][:] = parts[0]

    def broadcast_array(self, values: F64) -> F64:
        """Overwrite an array with the leader's, and return it."""
        return values

    def relay(self, roots: Sequence[int], buffers: Sequence[np.ndarray]) -> Relay:
        self.check()
        return Relay(self.comm, roots, buffers, self.crowded)

    def share(self, roots: Sequence[int], parts: Sequence[np.ndarray]) -> None:
        """Overwrite each part with that of its root."""
        if self.size > 1:
            with self.relay(roots, parts) as relay:
                for _ in roots:
                    relay.start_next()

    def scatter(self, make: Callable[[int], Value] | None) -> Value:
        """Return this rank's value. Only the leader has `make`, and it makes one rank's at a time."""
        assert make
        return make(0)

    def broadcast(self, value: Value) -> Value:
        """Return the leader's value. Decisions go through here, so that all ranks take the same branch."""
        return value

    def receive(self) -> Any:
        """Return the value that the leader passes to `broadcast`.

        The other ranks call this if they have none to pass.
        """
        return self.broadcast(None)

    def allgather(self, value: Value) -> list[Value]:
        return [value]

    def check(self) -> None:
        """Raise if another rank has failed. Call it before a library starts its own communication."""

    @contextmanager
    def in_library(self) -> Iterator[None]:
        """Enclose a call that waits for other ranks by itself."""
        yield

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make an exception on one rank an exception on all."""
        yield
