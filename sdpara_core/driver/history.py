"""What the attempts so far have shown, and what they may still spend."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from ..data.program import Point
from ..methods.base import Attempt, Method, Outcome, Symptoms
from ..methods.settings import PlannerSettings
from ..presolve import Presolver
from .incumbent import Incumbent


class Record(NamedTuple):
    """An attempt that has ended."""

    attempt: Attempt
    incumbent: Incumbent
    outcome: Outcome
    error: float  # of its best point, on the user's data
    iterations: int = 0
    paused_at: Point | None = None  # its last point, if it can go on


class History:
    """`records` are the attempts since the problem was last stated anew, by the method of the first or in more bits."""

    records: list[Record]

    def __init__(self, settings: PlannerSettings, method: Callable[[str], Method]) -> None:
        self.settings, self.method = settings, method
        self.incumbents: list[Incumbent] = []  # of all statements
        self.tried: set[Hashable] = set()
        self.paused: Record | None = None  # a trial

    def key(self, attempt: Attempt) -> Hashable:
        """Return a key that is equal for attempts which would end alike."""
        path = getattr(attempt.variant, "path", None)
        return self.method(attempt.method).setup_key(attempt), path, attempt.start

    def add(self, record: Record, anew: bool = False) -> None:
        if not record.outcome.symptoms.cut_short:
            self.tried.add(self.key(record.attempt))
        if record.incumbent not in self.incumbents:
            self.incumbents.append(record.incumbent)
        if anew or (record.incumbent is not self.first.incumbent and record.attempt.method != "extended"):
            self.records = [record]
        elif record.attempt.method in (self.first.attempt.method, "extended"):
            self.records.append(record)

    @property
    def answer(self) -> Incumbent:
        """The one whose judge holds the best answer."""
        return min(self.incumbents, key=lambda each: (not each.judge.settled, each.judge.error))

    @property
    def first(self) -> Record:
        return self.records[0]

    @property
    def last(self) -> Record:
        return self.records[-1]

    @property
    def best(self) -> Record:
        return min(self.records, key=lambda record: record.error)

    @property
    def symptoms(self) -> Symptoms:
        """The symptoms of the last attempt."""
        return self.last.outcome.symptoms

    @property
    def presolver(self) -> Presolver:
        return self.last.incumbent.presolver
