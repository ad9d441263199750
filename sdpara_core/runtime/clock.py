"""Wall-clock time by phase."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from ..result import Seconds

PHASES = ("presolve", "plan", "elements", "cholesky", "solve", "blocks", "steps", "check")


class Clock:
    def __init__(self) -> None:
        self.started = perf_counter()
        self.phases = dict.fromkeys(PHASES, 0.0)
        self.open: list[str] = []

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Charge a block of code to `phase`, and not to a phase that encloses it."""
        started = perf_counter()
        self.open.append(phase)
        try:
            yield
        finally:
            spent = perf_counter() - started
            self.phases[self.open.pop()] += spent
            if self.open:
                self.phases[self.open[-1]] -= spent

    def elapsed(self) -> float:
        return perf_counter() - self.started

    def seconds(self) -> Seconds:
        total = self.elapsed()
        return Seconds(total=total, **self.phases, other=total - sum(self.phases.values()))
