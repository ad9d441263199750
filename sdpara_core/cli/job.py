"""What the commands share: signals, and joining the job that mpiexec started."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..result import CONCLUSIVE, Result, Status
from ..runtime.installed import launched_rank, require_mpi
from ..runtime.parallel.team import Team

_HANDLED = (signal.SIGINT, signal.SIGTERM)


class Signals:
    """While `deferring`, the first Ctrl-C or SIGTERM lets the iteration finish. Any other one stops at once."""

    def __init__(self) -> None:
        self.received: int | None = None
        self.patient = False

    def __enter__(self) -> "Signals":
        self.previous = [signal.signal(number, self._handle) for number in _HANDLED]
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in zip(_HANDLED, self.previous):
            signal.signal(number, handler)

    def _handle(self, number: int, frame: Any) -> None:
        repeated, self.received = self.received is not None, number
        if repeated or not self.patient:
            raise KeyboardInterrupt

    @contextmanager
    def deferring(self) -> Iterator[None]:
        self.patient = True
        try:
            yield
        finally:
            self.patient = False

    def stopping(self) -> bool:
        return self.received is not None

    @property
    def exit_code(self) -> int:
        return 128 + (self.received or signal.SIGINT)

    def exit_code_for(self, result: Result) -> int:
        return 0 if result.status in CONCLUSIVE else self.exit_code if result.status == Status.INTERRUPTED else 1


@contextmanager
def job() -> Iterator[Team]:
    """Yield the team of all ranks that were started with this command."""
    if launched_rank() is None:
        yield Team()
        return
    from ..runtime.parallel import mpi

    require_mpi("running under mpiexec")
    with mpi.team_on(mpi.library().COMM_WORLD) as team:
        yield team
