"""Wall-clock time by phase."""

from time import perf_counter

from .native.loader import seconds_compiling

PHASES = ("presolve", "plan", "elements", "cholesky", "solve", "blocks", "steps", "check")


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
