"""How the errors of a presolved program translate into the user's. An iteration needs that to know when to stop."""

import math
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64
from ..data.program import Program
from ..presolve import Choices, Pipeline, Presolver
from ..presolve.base import Weights
from ..verdict.dimacs import data_sizes, objective_unit
from ..verdict.own_units import unit_costs

HOPED_SHARE = 1e-8  # of a typical cost; a smaller optimum is not worth its relative accuracy


class Goal(NamedTuple):
    eps: float
    constraint: F64  # turns each dual residual into its part of a DIMACS error
    row: F64  # the same for each row of the primal residual
    objective: float  # turns the objective into the user's
    objective_floor: float | None  # for a model, a guess at the size next to which its value counts as zero
    hoped_floor: float  # for a model, a lower one that is worth reaching; for a file, the 1 of the DIMACS errors
    other_side: bool  # whether X and Y have changed sides


class Errors(NamedTuple):
    """An iteration's estimates of the objectives and of the DIMACS errors."""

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


def _dimacs_weights(program: Program, written: Program, objective: float) -> Weights:
    c_size = objective_unit(written) + np.abs(written.c).max(initial=0.0)
    return Weights(np.full(program.m, 1 / c_size), np.full(program.layout.rows, 1 / data_sizes(written)[1]), objective)


def _floors(presolver: Presolver, has_objective: bool, weights: Weights) -> tuple[float, float]:
    """Return a model's `objective_floor` and `hoped_floor`."""
    program, units = presolver.program, presolver.units
    if not has_objective or not program.has_objective:
        floor = min(1.0, units.objective) if has_objective else weights.objective
        return floor, floor
    costs = unit_costs(program, units, np.zeros(program.m))
    floor = float(np.median(costs[costs > 0])) if costs.any() else weights.objective
    return floor, HOPED_SHARE * floor


def goal_for(presolver: Presolver, choices: Choices, pipeline: Pipeline) -> Goal:
    """Return the goal of the program at the end of a pipeline."""
    written, eps = presolver.written, presolver.options.eps
    other_side = pipeline.reduced.swapped != written.swapped
    weights = pipeline.carry(_dimacs_weights(pipeline.original, written, 1.0))
    if not written.tolerance.in_own_units:
        return Goal(eps, *weights, None, objective_unit(written), other_side)
    if other_side and not written.sense:  # the result reports the DIMACS errors of the dual form
        form = presolver.form(choices)
        objective = form.carry(_dimacs_weights(pipeline.original, written, 1.0)).objective
        rest = Pipeline(form.reduced, pipeline.steps[len(form.steps) :])
        weights = rest.carry(_dimacs_weights(form.reduced, form.reduced, objective))
    return Goal(eps, *weights, *_floors(presolver, choices.objective, weights), other_side)


def goal_on_written(presolver: Presolver, pipeline: Pipeline, has_objective: bool) -> Goal:
    """Return the goal at the end of a pipeline that starts from the written program, and keeps its sides."""
    written = presolver.written
    weights = pipeline.carry(_dimacs_weights(written, written, 1.0))
    unit = objective_unit(written)
    if not written.tolerance.in_own_units:
        return Goal(presolver.options.eps, *weights, None, unit, False)
    return Goal(presolver.options.eps, *weights, *_floors(presolver, has_objective, weights), False)
