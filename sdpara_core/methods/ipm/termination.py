"""Estimates the errors of an iterate, and notices when an attempt has converged, found a ray, or stalled."""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64
from ...operators.data import Model
from .state import Iterate, State

RAY_QUALITY = 1e-9  # in the equilibrated problem, any solution would have to be this many times too large
ROUGH_RAY_QUALITY = 1e-5  # worth judging once it stops improving, as rounding bounds the quality of a narrow ray
RAY_IN_SIGHT, RAY_EXHAUSTED = 1e-2, 1e-16  # between these qualities, a better ray counts as progress
EXHAUSTED = 1e-24  # a smaller error is no progress
RETURNING = 1e-2  # of the largest objective that a ray has had
SCALED_SLACK = 10.0  # tiny data meets the DIMACS bounds too easily, so the equilibrated errors must come close too
DIMACS_IN_REACH = 30.0  # times eps; a model that is this near goes on to meet the DIMACS bounds too
MINOR = 0.1  # a part of the error below this share is not worth watching
NEARLY_SOLVED = 1e-4
ADRIFT = 1e3  # the size of an iterate over that of its objectives; along a ray they grow together
QUICKLY = 0.5  # of the best score so far
SLOWLY_FOR = 2  # more iterations that this may take, while a value cannot be told from zero
STUCK_FOR, RUNAWAY, FAR_FROM_EPS = 2, 4.0, 10.0  # iterations; growth while the last digits were gained; times eps
CRAWL_FOR, CRAWL_GROWTH, CRAWL_SCORES = 4, 2.5, (1e-5, 1e-3)  # iterations for less than a digit, and their growth
LAST_DIGITS = 100.0  # times the best score
REAL_STEP, SEARCH_ITERATIONS, SEARCHING_WEIGHT = 0.02, 70, 0.25


class Patience(NamedTuple):
    """An iteration is progress if it shrinks some error by `gain`. This many others end an attempt."""

    gain: float
    once_solved: int
    nearly_solved: int
    otherwise: int
    inexact_weight: float  # of an iteration whose direction missed its tolerance


PATIENT = Patience(gain=0.8, once_solved=2, nearly_solved=5, otherwise=10, inexact_weight=1.0)
BRISK = Patience(gain=0.6, once_solved=2, nearly_solved=3, otherwise=10, inexact_weight=2.0)


class Goal(NamedTuple):
    """How the user measures errors. The factors lead from the equilibrated problem to the user's."""

    eps: float
    constraint: F64  # with the DIMACS denominator, like `line`
    line: F64
    objective: float
    objective_floor: float | None  # set for a model, which is judged in its own units
    hoped_floor: float  # a lower one, which is not promised; for a file, what stands for the 1 in the DIMACS errors
    other_side: bool  # whether X and Y have changed sides


class Errors(NamedTuple):
    primal_objective: float
    dual_objective: float
    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        return max(self[2:]) if sum(self[2:]) >= 0 else math.nan

    def from_other_side(self) -> "Errors":
        return Errors(-self.dual_objective, -self.primal_objective, self.dual, self.primal, self.gap)


class Symptoms(NamedTuple):
    """What an attempt shows about why it fell short."""

    converged: bool  # by its own estimate, at some time
    inexact: int  # directions that missed their tolerance
    infeasibility: float  # the quality of the best ray in the user's Y
    size: float  # of the best iterate, in the equilibrated problem
    growth: float  # of that size, while the last digits were gained
    cut_short: bool  # it was given up while it still made progress

    @property
    def ran_out(self) -> bool:
        return self.size > ADRIFT


def _errors(state: State, objective: float, constant: float, primal: float, dual: float, unit: float) -> Errors:
    p, d = objective * (state.primal_objective + constant), objective * (state.dual_objective + constant)
    gap = objective * max(abs(state.primal_objective - state.dual_objective), state.complementarity)
    return Errors(p, d, primal, dual, gap / (unit + abs(p) + abs(d)))


class Termination:
    """Follows one attempt. The `score` of an iterate is at most eps when it is worth judging."""

    def __init__(self, model: Model, goal: Goal, patience: Patience) -> None:
        self.model, self.goal, self.patience = model, goal, patience
        self.best: Iterate | None = None
        self.best_score = np.inf
        self.records = np.full(5, np.inf)
        self.idle = 0.0
        self.ever_converged = self.cut_short = False
        self.inexact = 0
        self.ray_quality = np.inf
        self.ray_objectives = np.zeros(2)  # the largest F_0•Y and -c'x so far
        self.infeasibility = np.inf
        self.history: list[tuple[float, float]] = []  # the score and the size of each iterate

    def observe(self, state: State, accurate: bool, step: float) -> Errors:
        """`accurate` says whether the last Newton direction met its tolerance."""
        model, goal = self.model, self.goal
        primal = model.weighted_norm(state.primal_residual, goal.line)
        dual = model.variables.norm(state.dual_residual * goal.constraint)
        errors = _errors(state, goal.objective, model.constant, primal, dual, goal.objective_floor or goal.hoped_floor)
        scaled = _errors(state, 1.0, 0.0, state.primal_norm / 2, state.dual_norm / 2, 1.0)
        self.finite = all(map(math.isfinite, (*errors, *scaled)))
        if goal.objective_floor is None:
            score, infeasibility, negligible_gap = self._as_file(state, errors, scaled)
        else:
            score, infeasibility, negligible_gap = self._as_model(state, errors, goal.objective_floor)
        if self.best is None or score < self.best_score:
            self.best = state.point
            self.best_score = score
        rays = self._ray_qualities(state)
        self.sees_ray = min(rays) < RAY_QUALITY or self.ray_quality / 2 < min(rays) < ROUGH_RAY_QUALITY
        self.ever_converged |= self.converged
        self.inexact += not accurate
        self.ray_quality = min(self.ray_quality, *rays)
        self.infeasibility = min(self.infeasibility, rays[goal.other_side])
        size = 1 + max(state.x_norm, state.y_norm)
        self.history.append((score, size))
        self.adrift = size > ADRIFT * (1 + abs(state.primal_objective) + abs(state.dual_objective))

        watched = np.array([
            score,
            infeasibility,
            state.complementarity if state.complementarity > negligible_gap else np.inf,
            *(quality if RAY_EXHAUSTED < quality < RAY_IN_SIGHT else np.inf for quality in rays),
        ])  # fmt: skip
        improved = (watched < self.patience.gain * self.records) & (self.records > EXHAUSTED)
        self.records[improved] = watched[improved]
        self.idle = 0.0 if improved.any() else self.idle + self._idleness(accurate, step)
        self.spoilt = not accurate and self._is_stuck_far_out()
        return errors.from_other_side() if goal.other_side else errors

    def _is_stuck_far_out(self) -> bool:
        """Without an interior the iterates grow until rounding stops them. Another start does better than patience."""
        if self.goal.objective_floor is not None or not self.goal.eps * FAR_FROM_EPS < self.best_score < NEARLY_SOLVED:
            return False
        earlier = min((score for score, _ in self.history[:-STUCK_FOR]), default=np.inf)
        return self.best_score > QUICKLY * earlier and self.symptoms().growth > RUNAWAY

    def gives_up_early(self) -> bool:
        """Long before rounding stops them, iterates without an interior gain digits slowly, and only by growing."""
        if self.goal.objective_floor is None and len(self.history) > CRAWL_FOR:
            slow = self.best_score > min(self.history[:-CRAWL_FOR])[0] / 10
            grown = self.history[-1][1] > CRAWL_GROWTH * self.history[-1 - CRAWL_FOR][1]
            self.cut_short = slow and grown and max(CRAWL_SCORES[0], self.goal.eps) < self.best_score < CRAWL_SCORES[1]
        return self.cut_short

    def _idleness(self, accurate: bool, step: float) -> float:
        """Weigh an iteration without progress. On the way to a large solution the errors rise before they fall."""
        searching = self.best_score > NEARLY_SOLVED and self.ray_quality > ROUGH_RAY_QUALITY
        if accurate and searching and step > REAL_STEP and len(self.history) < SEARCH_ITERATIONS:
            return SEARCHING_WEIGHT
        return 1.0 if accurate else self.patience.inexact_weight

    def _as_file(self, state: State, errors: Errors, scaled: Errors) -> tuple[float, float, float]:
        """Return the score, the infeasibility if it matters, and the complementarity that no longer does."""
        eps = self.goal.eps
        infeasibility = max(errors.primal, errors.dual)
        self.converged = max(errors.worst, scaled.worst / SCALED_SLACK) <= eps
        self.gap_is_closed = max(errors.gap, scaled.gap / SCALED_SLACK) <= eps / 2 and not self.converged
        score = errors.worst if errors.worst > eps else eps * min(1.0, max(errors.worst, scaled.worst))
        size = 1 + abs(state.primal_objective) + abs(state.dual_objective)
        size = min(
            size,
            (self.goal.hoped_floor + abs(errors.primal_objective) + abs(errors.dual_objective)) / self.goal.objective,
        )
        return score, infeasibility if infeasibility > MINOR * errors.worst else np.inf, MINOR * eps * size

    def _as_model(self, state: State, errors: Errors, floor: float) -> tuple[float, float, float]:
        model = self.model
        eps = self.goal.eps
        x, _, Y, _ = state.point
        value = min(abs(errors.primal_objective), abs(errors.dual_objective))
        size = (floor + value) / self.goal.objective
        effects = abs(model.pairing(state.primal_residual, Y)) + abs(model.variables.inner(x, state.dual_residual))
        infeasibility = float(max(state.primal_norm / (1 + state.x_norm), state.dual_norm / (1 + state.y_norm)))
        error = state.complementarity + effects
        score = max(infeasibility, error / size)
        within_eps = score <= eps
        # The floor is only a guess at what counts as zero, so go on to relative accuracy while it keeps coming.
        hoped_size = (self.goal.hoped_floor + value) / self.goal.objective
        if within_eps and error > eps * hoped_size:
            score = error / size
        unfinished = error > eps * hoped_size or eps < errors.worst <= DIMACS_IN_REACH * eps
        recent = self.history[-1 - SLOWLY_FOR :] if error > eps * hoped_size else self.history[-1:]
        improving = bool(recent) and score < QUICKLY * (recent[0][0] if len(recent) > 1 else self.best_score)
        self.converged = within_eps and not (unfinished and improving)
        self.gap_is_closed = state.complementarity <= MINOR * eps * (hoped_size if within_eps else size)
        matters = infeasibility > MINOR * score or self.gap_is_closed
        return score, infeasibility if matters else np.inf, MINOR * eps * hoped_size

    def _ray_qualities(self, state: State) -> tuple[float, float]:
        """Return how nearly Y and x are rays. Zero would be a proof."""
        model, y_quality, x_quality = self.model, np.inf, np.inf
        slope = give = 0.0
        if model.is_quadratic:
            slope = model.variables.norm(model.slope(state.point.x))
            give = float(np.sqrt(model.team.total(float((model.give(state.point.Y) ** 2).sum()))))
        gain, descent = float(state.products[0]), state.quadratic_part - state.primal_objective
        # Along a ray its objective grows. Once that falls again, the iterates are returning to a large solution.
        self.ray_objectives = np.maximum(self.ray_objectives, [gain, descent])
        if gain > RETURNING * self.ray_objectives[0]:
            y_quality = (model.variables.norm(state.products[1:]) + give) / gain
        if descent > RETURNING * self.ray_objectives[1]:
            x_quality = (state.primal_norm + model.norms[0] + slope + give) / descent  # Σ x_k F_k - X = F_0 + R_p
        return y_quality, x_quality

    @property
    def stalled(self) -> bool:
        allowed = self.patience.nearly_solved if self.best_score < NEARLY_SOLVED else self.patience.otherwise
        return (
            self.idle >= (self.patience.once_solved if self.best_score <= self.goal.eps else allowed) or not self.finite
        )

    def symptoms(self) -> Symptoms:
        scores, sizes = np.nan_to_num(np.array(self.history or [(np.inf, 1.0)]).T, nan=np.inf)
        size = sizes[scores.argmin()]
        earlier = sizes[np.argmax(scores / LAST_DIGITS <= scores.min())]
        growth = float(size / earlier)
        return Symptoms(self.ever_converged, self.inexact, self.infeasibility, float(size), growth, self.cut_short)
