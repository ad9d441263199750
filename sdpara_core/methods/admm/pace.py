"""Watches the errors of ADMM: when to ask for a verdict, and when to give up."""

import math
from typing import NamedTuple

from ..settings import AdmmSettings


class Work(NamedTuple):
    """The operations in the parts of a step. They depend on the problem alone, so a solve is repeatable."""

    step: float  # without the PSD blocks
    projection: float  # onto those
    derivative: float

    def of(self, projections: int, linear_steps: int) -> float:
        return projections * (self.step + self.projection) + linear_steps * (self.step + self.derivative)


class Pace:
    def __init__(self, eps: float, budget: float, settings: AdmmSettings) -> None:
        self.budget, self.settings, self.eps = budget, settings, eps
        self.target = eps  # for the score
        self.best_scores: list[float] = []  # up to each iteration
        self.score = self.residual = math.inf
        self.spent = 0.0
        self.settled_for = 0  # iterations in which ‖g‖ has hardly changed
        self.has_settled = self.is_over_budget = False

    def observe(self, score: float, residual: float, spent: float) -> bool:
        """Return whether the iterate is the best so far."""
        has_settled = abs(residual - self.residual) < self.settings.settled * residual
        self.settled_for += has_settled
        self.has_settled = has_settled
        self.score, self.residual, self.spent = score, residual, spent
        best = self.best_scores[-1] if self.best_scores else math.inf
        self.best_scores.append(min(score, best))
        return score < best

    @property
    def is_worth_judging(self) -> bool:
        return self.score <= self.target

    def was_refused(self, error: float) -> None:
        """Lower the target after the judge has found this `error`, assuming that it is proportional to the score."""
        self.target = self.score * min(max(self.eps / error, 1e-2), 1.0)

    def suspects_a_ray(self) -> bool:
        """Return whether to look for a ray now. That is costly, so it is done ever more rarely while ‖g‖ stays the
        same.
        """
        return self.has_settled and math.isqrt(self.settled_for) ** 2 == self.settled_for

    def _operations_left(self) -> float:
        """Predict the operations to the target, from the rate of convergence in the later half of the iterations."""
        scores = self.best_scores
        if not 0 < scores[-1] < scores[len(scores) // 2] or not self.target > 0:
            return math.inf
        return self.spent / 2 * math.log(scores[-1] / self.target) / math.log(scores[len(scores) // 2] / scores[-1])

    def gives_up(self) -> bool:
        settings, scores = self.settings, self.best_scores
        least, most = settings.trial_shares
        if self.spent > (least if len(scores) > settings.trial_iterations else most) * self.budget:
            self.is_over_budget = (
                self.spent > self.budget or self._operations_left() > settings.finish_share * self.budget
            )
        stalled = len(scores) > settings.patience and not scores[-1] < settings.least_gain * scores[len(scores) // 2]
        return self.is_over_budget or stalled or not 0 < self.score < math.inf
