"""What is known of where the minimizers lie."""

import math
from contextlib import suppress

from ...data.arrays import F64
from ..algebra.intervals import Empty, Interval, Propagation
from ..algebra.statement import Statement
from ..algebra.terms import plus, times
from .elimination import eliminate
from .frame import Frame, frame_for


class Region:
    """Intervals for the variables of a `statement` from which some have been removed. It is `empty` if they clash."""

    def __init__(self, original: Statement, dense: bool) -> None:
        self.original, self.reduced = original, eliminate(original, dense)
        self.statement = self.reduced.statement
        self.propagation = Propagation(original, self.statement)
        self.bounds: list[Interval] = [(-math.inf, math.inf)] * original.count
        self.empty = False
        try:
            self.bounds = self.propagation.tightened(self.bounds)
        except Empty:
            self.empty, self.statement = True, Statement(original.count, {}, [{(): -1.0}], [])
        self.feasible_bounds = self.bounds

    def cut_at(self, value: float) -> None:
        """Shrink the intervals, given that the objective is at most this value."""
        objectives = {id(each): each for each in (self.original.objective, self.statement.objective)}.values()
        with suppress(Empty):  # only rounding can have done that
            self.bounds = self.propagation.tightened(
                self.bounds, *(plus(times(each, -1.0), value) for each in objectives)
            )

    def frame(self, origin: F64 | None, boxed: bool = True, fit: bool = True) -> Frame:
        return frame_for(self.statement, self.bounds, origin, boxed, fit)
