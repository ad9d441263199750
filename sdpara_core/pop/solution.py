"""What `minimize` and `maximize` return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.arrays import F64
from ..result import Result
from .algebra.statement import Translator
from .algebra.system import System

_MESSAGES = {
    "certified": "x is feasible and its value meets the bound, so it is a global optimum",
    "order_too_low": "no feasible point found meets the bound; the order is probably too low, so raise it",
    "infeasible": "the relaxation is infeasible, so the constraints have no real solution",
    "unbounded": "the relaxation is unbounded, so it gives no bound; the problem is unbounded, or it needs "
    "a higher order or a bound such as sum(x**2) <= R",
    "unsolved": "no bound was proved, as the relaxation was not solved accurately enough (see result.status), or as "
    "variables without bounds could magnify its rounding errors; bound the variables, or change the order",
}


@dataclass(frozen=True, eq=False)
class Solution:
    """`x` is the best feasible point found and `value` the objective there; without one they are None and infinite.

    When that is certified, `minimizers` lists it with the other optimal points that were found.
    """

    status: str
    bound: float
    x: F64 | None
    value: float
    order: int
    result: Result | None = field(repr=False)
    _translator: Translator = field(repr=False)
    minimizers: list[F64] = field(default_factory=list, repr=False)

    @property
    def certified(self) -> bool:
        return self.status == "certified"

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]

    def evaluate(self, expression: Any) -> Any:
        """Return a polynomial, or an array of them, at x."""
        items = np.asarray(expression, object)
        count = self._translator.statement.count
        system = System([self._translator.terms(item) for item in items.flat], count)
        return system.values(np.full(count, np.nan) if self.x is None else self.x).reshape(items.shape)[()]
