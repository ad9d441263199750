"""Estimates the errors of an iterate, and notices when an attempt has converged, found a ray, or stalled."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64
from .model import Model
from .state import Iterate, State

RAY_QUALITY = 1e-9  # in the equilibrated problem, any solution would have to be this many times too large
SCALED_SLACK = 10.0  # tiny data meets the DIMACS bounds too easily, so the equilibrated errors must come close too


class Units(NamedTuple):
    """Factors from the equilibrated problem to the user's. The residuals' include the DIMACS denominators."""

    constraint: F64
    line: F64
    objective: float


class Errors(NamedTuple):
    primal_objective: float
    dual_objective: float
    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        return float(np.max([self.primal, self.dual, self.gap]))


def _errors(state: State, objective: float, primal: float, dual: float) -> Errors:
    p, d = objective * state.primal_objective, objective * state.dual_objective
    return Errors(p, d, primal, dual, max(abs(p - d), objective * state.complementarity) / (1 + abs(p) + abs(d)))


class Watch:
    """Follows one attempt."""

    def __init__(self, model: Model, units: Units, eps: float, patient: bool) -> None:
        self.model, self.units, self.eps, self.patient = model, units, eps, patient
        self.best: Iterate | None = None
        self.best_rank, self.records, self.idle = np.inf, np.full(5, np.inf), 0

    def observe(self, state: State, accurate: bool) -> Errors:
        """`accurate` says whether the last Newton direction met its tolerance."""
        model, units = self.model, self.units
        dual = model.team.share(float(np.linalg.norm(state.dual_residual * units.constraint)))
        errors = _errors(
            state, units.objective, model.weighted_norm(state.primal_residual, units.line[model.lines]), dual
        )
        scaled = _errors(state, 1.0, state.primal_norm / 2, state.dual_norm / 2)
        self.finite = bool(np.isfinite([*errors, *scaled]).all())
        self.converged = max(errors.worst, scaled.worst / SCALED_SLACK) <= self.eps
        self.gap_is_closed = (
            errors.gap <= self.eps / 2 and scaled.gap <= SCALED_SLACK * self.eps / 2 and not self.converged
        )
        rank = errors.worst if errors.worst > self.eps else self.eps * min(1.0, max(errors.worst, scaled.worst))
        if self.best is None or rank < self.best_rank:
            self.best, self.best_rank = state.point, rank

        rays = self._ray_qualities(state)
        self.sees_ray = min(rays) < RAY_QUALITY
        size = 1 + abs(state.primal_objective) + abs(state.dual_objective)
        infeasibility = max(errors.primal, errors.dual)
        goals = np.array([
            rank,
            infeasibility if infeasibility > 0.1 * errors.worst else np.inf,
            state.complementarity if state.complementarity > 0.1 * self.eps * size else np.inf,
            *(quality if 1e-16 < quality < 1e-2 else np.inf for quality in rays),
        ])  # fmt: skip
        improved = goals < (0.8 if self.patient else 0.6) * self.records
        self.records[improved] = goals[improved]
        self.idle = 0 if improved.any() else self.idle + (1 if accurate or self.patient else 2)
        return errors

    def _ray_qualities(self, state: State) -> tuple[float, float]:
        """Return how nearly Y and x are rays. Zero would be a proof."""
        model, y_quality, x_quality = self.model, np.inf, np.inf
        if state.dual_objective > 0:
            y_quality = model.team.share(float(np.linalg.norm(model.c - state.dual_residual))) / state.dual_objective
        if state.primal_objective < 0:
            x_quality = (state.primal_norm + model.norms[0]) / -state.primal_objective  # Σ x_k F_k - X = F_0 + R_p
        return y_quality, x_quality

    @property
    def stalled(self) -> bool:
        patience = 2 if self.best_rank <= self.eps else (5 if self.patient else 3) if self.best_rank < 1e-4 else 10
        return self.idle >= patience or not self.finite
