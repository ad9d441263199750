"""Wall-clock time by phase."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from .native.loader import seconds_compiling

PHASES = ("presolve", "plan", "elements", "cholesky", "solve", "blocks", "steps", "check")


class Clock:
    def __init__(self) -> None:
        self.started, self.compiled_before = perf_counter(), seconds_compiling()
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

    def compiling(self) -> float:
        """Return how much of that time went into compiling kernels."""
        return seconds_compiling() - self.compiled_before

    def seconds(self) -> dict[str, float]:
        total = self.elapsed()
        return dict(total=total, **self.phases, other=total - sum(self.phases.values()))
