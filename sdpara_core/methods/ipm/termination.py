"""Estimates the errors of an iterate, and notices when an attempt has converged, found a ray, or stalled.

The *score* of an iterate estimates the error that the judge would find. An iteration makes progress if it shrinks the
score, the infeasibility, X•Y or the quality of a ray. The quality of Y as a ray is ‖F•Y‖ / F_0•Y, and that of x is
‖Σ x_k F_k - X‖ / -c'x. Nothing here is a verdict; it only decides when to ask for one.
"""

import math
import sys

import numpy as np

from ..base import Symptoms
from ..goal import Errors, Goal
from ..settings import IpmSettings, Patience
from .scaled_data import ScaledData
from .state import State


def _errors(state: State, objective: float, constant: float, primal: float, dual: float, unit: float) -> Errors:
    p, d = objective * (state.primal_objective + constant), objective * (state.dual_objective + constant)
    gap = objective * max(abs(state.gap), state.complementarity)
    return Errors(p, d, primal, dual, gap / (unit + abs(p) + abs(d)))


class Termination:
    """Follows one attempt. The `score` of an iterate is at most eps when it is worth judging."""

    def __init__(self, data: ScaledData, goal: Goal, patience: Patience, settings: IpmSettings) -> None:
        self.settings = settings
        self.data, self.goal, self.patience = data, goal, patience
        self.best: State | None = None
        self.best_score = np.inf
        self.records = [math.inf] * 5
        self.idle = 0.0
        self.cut_short = False
        self.ray_quality = np.inf
        self.history: list[tuple[float, float]] = []  # the score and the size of each iterate
        self.x_sizes: list[float] = []

    def observe(self, state: State, accurate: bool) -> Errors:
        """Record an iterate, and return its errors. `accurate` says whether the direction to it met its tolerance."""
        settings = self.settings
        data, goal = self.data, self.goal
        primal = data.weighted_norm(state.primal_residual, goal.row)
        dual = data.variables.norm(state.dual_residual * goal.constraint)
        errors = _errors(state, goal.objective, data.constant, primal, dual, goal.objective_floor or goal.hoped_floor)
        scaled = _errors(state, 1.0, 0.0, state.primal_norm / 2, state.dual_norm / 2, 1.0)
        self.finite = all(map(math.isfinite, (*errors, *scaled)))
        if goal.objective_floor is None:
            score, infeasibility = self._as_file(errors, scaled)
        else:
            score, infeasibility = self._as_model(state, errors, goal.objective_floor)
        if self.best is None or score < self.best_score:
            self.best = state
            self.best_score = score
        rays = self._ray_qualities(state)
        self.sees_ray = (
            min(rays) < settings.ray_quality or self.ray_quality / 2 < min(rays) < settings.rough_ray_quality
        )
        self.ray_quality = min(self.ray_quality, *rays)
        size = 1 + max(state.x_norm, state.y_norm)
        self.finite &= not size > settings.largest_iterate
        self.history.append((score, size))
        self.x_sizes.append(1 + state.x_norm)
        self.diverging = size > settings.diverging * (1 + abs(state.primal_objective) + abs(state.dual_objective))

        watched = (
            score,
            max(infeasibility, settings.rounding),
            state.complementarity,
            *(max(quality, settings.rounding) if quality < settings.ray_in_sight else np.inf for quality in rays),
        )
        self.idle += 1.0 if accurate else self.patience.inexact_weight
        for k, (now, record) in enumerate(zip(watched, self.records)):
            if now < self.patience.gain * record and (record > settings.exhausted or k > 2):
                self.records[k], self.idle = now, 0.0
        return errors.from_other_side() if goal.other_side else errors

    def warm_start_fails(self) -> bool:
        """Return whether the first iterations from a warm start have gained too little to go on."""
        scores = [score for score, _ in self.history]
        if len(scores) == self.settings.warm_iterations + 1:
            self.cut_short = min(scores) > max(self.settings.warm_gain * scores[0], self.goal.eps)
        return self.cut_short

    def _as_file(self, errors: Errors, scaled: Errors) -> tuple[float, float]:
        """Decide whether a file's iterate has converged. Return its score and its infeasibility."""
        settings = self.settings
        eps = self.goal.eps
        error = max(errors.worst, scaled.worst / settings.scaled_slack)
        in_either_units = max(errors.worst, scaled.worst)
        # The judge may be content with X computed from x. It is asked once the last digit is slow to come.
        is_slow = errors.worst > settings.quickly * self.best_score
        self.converged = error <= eps or (is_slow and in_either_units <= settings.scaled_slack * eps)
        self.gap_is_closed = max(errors.gap, scaled.gap / settings.scaled_slack) <= eps / 2 and error > eps
        score = errors.worst if errors.worst > eps else eps * min(1.0, in_either_units)
        return score, max(errors.primal, errors.dual)

    def _as_model(self, state: State, errors: Errors, floor: float) -> tuple[float, float]:
        """Like `_as_file`, with the errors relative to the iterate's size and to the objective's value."""
        settings = self.settings
        data = self.data
        eps = self.goal.eps
        x, _, Y, _ = state.point
        value = min(abs(errors.primal_objective), abs(errors.dual_objective))
        size = (floor + value) / self.goal.objective
        effects = abs(data.pairing(state.primal_residual, Y)) + abs(data.variables.inner(x, state.dual_residual))
        infeasibility = float(max(state.primal_norm / (1 + state.x_norm), state.dual_norm / (1 + state.y_norm)))
        error = state.complementarity + effects
        score = max(infeasibility, error / size)
        within_eps = score <= eps
        # The floor is only a guess at what counts as zero, so go on to relative accuracy while it keeps coming.
        hoped_size = (self.goal.hoped_floor + value) / self.goal.objective
        if within_eps and error > eps * hoped_size:
            score = error / size
        unfinished = error > eps * hoped_size or eps < errors.worst <= settings.scaled_slack * eps
        improving = bool(self.history) and score < settings.quickly * self.best_score
        self.converged = within_eps and not (unfinished and improving)
        self.gap_is_closed = state.complementarity <= eps / 2 * (hoped_size if within_eps else size)
        return score, infeasibility

    def _ray_qualities(self, state: State) -> tuple[float, float]:
        """Return how nearly Y and x are rays. Zero would be a proof."""
        data, y_quality, x_quality = self.data, np.inf, np.inf
        slope = missed = 0.0
        if data.is_quadratic:
            slope = data.variables.norm(data.slope(state.point.x))
            missed = float(np.sqrt(data.team.total(float((data.soft_residual(state.point.Y) ** 2).sum()))))
        gain, descent = float(state.products[0]), state.quadratic_part - state.primal_objective
        if gain > 0:
            y_quality = (data.variables.norm(state.products[1:]) + missed) / gain
        if descent > 0:
            x_quality = (state.primal_norm + data.norms[0] + slope + missed) / descent  # Σ x_k F_k - X = F_0 + R_p
        return y_quality, x_quality

    def stalled(self, bounds_aside: bool) -> bool:
        """Diverging iterates get less patience while big-M bounds are aside, as the next attempt restores those."""
        is_nearly_over = self.best_score < self.settings.nearly_solved or (bounds_aside and self.diverging)
        allowed = self.patience.nearly_solved if is_nearly_over else self.patience.otherwise
        return (
            self.idle >= (self.patience.once_solved if self.best_score <= self.goal.eps else allowed) or not self.finite
        )

    def symptoms(self) -> Symptoms:
        settings = self.settings
        scores, sizes = np.fmin(np.array(self.history or [(np.inf, 1.0)]).T, sys.float_info.max)  # NaN counts as huge
        best, earlier = int(scores.argmin()), int(np.argmax(scores / settings.last_digits <= scores.min()))
        x_sizes = self.x_sizes or [1.0]
        growths = float(sizes[best] / sizes[earlier]), x_sizes[best] / x_sizes[max(earlier - 1, 0)]
        exhausted = bool(scores[best] <= settings.exhausted)
        return Symptoms(exhausted, float(sizes[best]), *growths, self.cut_short)
