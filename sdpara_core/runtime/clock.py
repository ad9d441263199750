"""Wall-clock time by phase."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

from .native.loader import seconds_compiling

PHASES = ("presolve", "plan", "elements", "cholesky", "solve", "blocks", "steps", "check")
LEAST_SECONDS = 0.2


class Clock:
    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.started, self.compiled_before = perf_counter(), seconds_compiling()
        self.phases = dict.fromkeys(PHASES, 0.0)
        self.open: list[tuple[str, float]] = []

    def timing(self, phase: str) -> "Clock":
        """Charge a `with` block to `phase`, and not to a phase that encloses it."""
        self.open.append((phase, perf_counter()))
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        phase, started = self.open.pop()
        spent = perf_counter() - started
        self.phases[phase] += spent
        if self.open:
            self.phases[self.open[-1][0]] -= spent

    def elapsed(self) -> float:
        return perf_counter() - self.started

    def compiling(self) -> float:
        """Return how much of that time went into compiling kernels."""
        return seconds_compiling() - self.compiled_before

    def seconds(self) -> dict[str, float]:
        total = self.elapsed()
        return dict(total=total, **self.phases, other=total - sum(self.phases.values()))


class TimeIsUp(Exception):
    """The time limit has passed before an iteration could begin."""


_deadline: ContextVar[tuple[Clock, float] | None] = ContextVar("deadline", default=None)


@contextmanager
def deadline(clock: Clock, limit: float | None) -> Iterator[None]:
    """Have `check_time` watch a limit in this block. A small problem gets as far as its starting point in any case."""
    token = _deadline.set(None if limit is None else (clock, max(limit, LEAST_SECONDS)))
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    if (watched := _deadline.get()) and watched[0].elapsed() - watched[0].compiling() > watched[1]:
        raise TimeIsUp
