"""A series of broadcasts that go on while the ranks compute."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .waiting import wait


class Relay:
    """Broadcasts buffers[k] from the rank roots[k], for each k in turn. Without a communicator it does nothing."""

    def __init__(self, comm: Any, roots: Sequence[int], buffers: Sequence[np.ndarray], crowded: bool) -> None:
        self.comm, self.roots, self.buffers, self.crowded = comm, roots, buffers, crowded
        self.requests: list[Any] = []

    def __enter__(self) -> "Relay":
        return self

    def start_next(self) -> None:
        k = len(self.requests)
        self.requests.append(self.comm and self.comm.Ibcast(self.buffers[k], self.roots[k]))

    def advance(self) -> None:
        """Let MPI make progress, which it does only while it is being called."""
        if self.comm:
            self.requests[-1].Test()

    def wait(self, k: int) -> None:
        if self.comm and k >= 0:
            wait(self.requests[k], self.crowded)

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        """Finish all broadcasts, even after a failure, as the other ranks would otherwise wait for ever."""
        for k in range(len(self.roots) if failure else len(self.requests)):
            if k == len(self.requests):
                self.start_next()
            self.wait(k)
