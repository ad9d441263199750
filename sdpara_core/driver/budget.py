"""The work that remedies may take, and the advice on those that do not fit."""

import math

from ..methods.base import Attempt
from ..runtime.rates import FLOP
from .remedies import Remedy

GRACE = 1.5  # times the work that is left, after which a remedy that has begun is stopped


class Budget:
    """Work is counted in predicted operations. There is no limit until a first attempt has set one."""

    def __init__(self, times_first: float, least: float) -> None:
        self.times_first, self.least = times_first, least
        self.left, self.first, self.spent = math.inf, 0.0, 0.0
        self.ruled_out: dict[str, tuple[str | None, float]] = {}  # each remedy's own option, and its work

    def fund(self, first: float) -> None:
        """Allow for the remedies of a first attempt that took so much work."""
        carried_over = self.left if self.first else 0.0
        self.first, self.spent = max(first, 1.0), 0.0
        self.left = max(carried_over, self.least, self.times_first * self.first)

    def spend(self, operations: float) -> None:
        self.spent += operations
        self.left -= operations

    def capped(self, attempt: Attempt) -> Attempt:
        return attempt._replace(budget=min(attempt.budget, GRACE * self.left))

    def allows(self, remedy: Remedy, attempt: Attempt, operations: float) -> bool:
        if operations <= self.left:
            self.ruled_out.pop(remedy.name, None)
            return True
        own_option = remedy.option and remedy.option.format(bits=attempt.bits)
        self.ruled_out.setdefault(remedy.name, (own_option, operations))
        return False

    def advice(self) -> tuple[str, ...]:
        """Name each remedy that was ruled out. A budget that reaches one must also pay for those before it."""
        sentences, needed = [], self.spent
        for name, (own_option, operations) in self.ruled_out.items():
            needed += operations
            option = own_option or f"budget={math.ceil(GRACE * needed / self.first)}"
            sentences.append(f"{option} would try {name}, in about {max(FLOP * operations, 1):,.0f} s")
        return tuple(sentences)
