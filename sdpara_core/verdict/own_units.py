"""The errors of a model's answer: componentwise backward errors, and the relative error of the objective.

    primal     the violation of each constraint, over the size of its terms
    dual       (c + Px)_k - F_k•Y over the size of its terms, and how far Y is outside its cone
    objective  e / |value|, where e = |X•Y| + |Y•R| + |x'r| + rounding, and R and r are the two residuals

Where the terms vanish, as at an active bound x >= 0, a floor stands in for them. Each floor is first taken from the
norms of the data and of the answer. A fitted unit may then lower it, and never raises it.

An optimum of zero has no relative error. It counts as found once |value| + e is small next to `objective_scale`.
All these measures stay the same when the objective is multiplied by a number.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..cones.entropy.geometry import without_tangents
from ..cones.geometry import cone_violation, scales_of
from ..data.arrays import F64, maxima
from ..data.program import Point, Program
from .dimacs import ROUNDING, norm
from .units import Units

SMALLEST_FLOOR = 1e-4  # of a natural unit
LARGEST_TERMS = 100.0  # times a constraint's constant and unit; an x that runs off must not excuse every violation
CANCELLED_SHARE = 1e-3  # of the objective's terms, when they add up to zero
LEADING_DIGITS = 1e-2  # the relative error of a value that is small enough to count as zero
CLEARLY_ZERO = 1e-6  # times eps; such a value needs no digits
NEGLIGIBLE_COST = 4e-15  # of the largest cost


class OwnErrors(NamedTuple):
    primal: float
    dual: float
    objective: float
    rough_objective: float  # relative to the value plus the largest cost; it decides only whether a point is of use

    @property
    def worst(self) -> float:
        return max(self.primal, self.dual, self.objective)

    @property
    def rough(self) -> float:
        return max(self.primal, self.dual, min(self.objective, self.rough_objective))


def _extent(program: Program, x: F64) -> float:
    """Return a typical length of x: its largest element, or the shortest length that the data define, if that is more.

    That keeps the result away from zero where x = 0 is the solution.
    """
    return max(float(np.abs(x).max(initial=0.0)), program.shortest_length)


def unit_costs(program: Program, units: Units, x: F64) -> F64:
    """Return by how much the objective changes when each variable alone takes a step from x.

    The step is 1, or the variable's natural unit or the extent of x if either is less.
    """
    step = np.minimum(units.least_variable, min(1.0, _extent(program, x)))
    slope = program.c + program.quadratic.times(x)
    costs = np.abs(slope) * step + program.quadratic.diagonal(program.m) * step**2 / 2
    return costs * (costs > NEGLIGIBLE_COST * costs.max(initial=0.0))


def objective_scale(program: Program, costs: F64, x: F64) -> float:
    """Return the size next to which a value counts as zero.

    It is the mean of the unit costs, each weighted by its variable, so a large penalty on an unused one counts little.
    """
    weights = np.abs(x) * (costs > 0)
    typical = float(weights @ costs / weights.sum()) if weights.any() else float(costs[costs > 0].min(initial=np.inf))
    terms = float(np.abs(program.c + program.quadratic.times(x)) @ np.abs(x))
    return max(typical, CANCELLED_SHARE * terms)


def runs_far(program: Program, units: Units, x: F64) -> bool:
    """Return whether x makes the terms of some cone far larger than its constants and its natural unit."""
    scales = scales_of(program.layout)
    terms, constants = (scales.sizes(program.combination(1.0, part, absolute=True)) for part in (x, 0 * x))
    return bool((terms > LARGEST_TERMS * (constants + units.row))[~program.layout.row_is_scalar].any())


def is_inside(program: Program, units: Units, x: F64) -> bool:
    """Return whether x is inside all cones but the scalar ones, by far more than it misses any constraint."""
    error = primal_error(program, units, x)
    return primal_error(program, units, x, margin=max(1e3 * error, 1e-12)) <= error


def primal_error(program: Program, units: Units, x: F64, margin: float = 0.0) -> float:
    """Return the worst violation of a constraint, relative to its terms or, where they vanish, to its floor."""
    layout = program.layout
    scales = scales_of(layout)

    # The floor of a row is its natural unit, limited by the size that the data and x give its cone.
    cone_peak = maxima(layout.row_cone, program.peaks.row, layout.rows)[layout.row_cone]
    in_norm = np.where(cone_peak > 0, cone_peak * _extent(program, x), 1.0)
    floor = np.minimum(in_norm, np.clip(1.0, SMALLEST_FLOOR * units.row, units.row))

    # Its size is that of its terms at x, plus the floor.
    terms, constants = (scales.sizes(program.combination(1.0, part, absolute=True)) for part in (x, 0 * x))
    sizes = np.minimum(terms, LARGEST_TERMS * (constants + units.row)) + floor
    # In a block, one runaway row would forgive the others anything: [[0, 1], [1, t]] is nearly PSD for a huge t.
    runaway = maxima(scales.cone, terms / sizes / LARGEST_TERMS, scales.rows)[scales.cone]
    if program.tolerance.in_own_units:
        sizes /= np.where(layout.row_is_scalar | (terms > sizes), 1.0, np.maximum(runaway, 1.0))
    slack = scales.relative(program.combination(-1.0, x), sizes, dual=False)
    slack[layout.diagonal[scales.on_axis & ~layout.row_is_scalar]] -= margin
    return cone_violation(layout, slack, dual=False)


def _dual_error(program: Program, units: Units, point: Point, residual: F64, directions: Sequence[F64]) -> float:
    x, _, Y = point
    scales = scales_of(program.layout)
    P = program.quadratic
    sizes = scales.sizes(Y)
    terms = np.abs(program.c) + P.times(x, absolute=True) + program.products(scales.of_places(sizes), absolute=True)[1:]
    variable_floor, row_floor = units.objective / units.variable, units.objective / units.row
    if program.has_objective:  # without one, Y = 0 solves the dual exactly
        peaks, largest_Y = program.peaks, float(sizes.max(initial=0.0))
        largest_term = float((terms + P.diagonal(program.m) * min(1.0, _extent(program, x))).max(initial=0.0))
        variable_floor = np.minimum(variable_floor, np.maximum(largest_term, peaks.matrix[1:] * largest_Y))
        row_floor = np.minimum(row_floor, np.maximum(largest_Y, largest_term / peaks.row))
    Y = without_tangents(program.layout, Y, point.X, dual=True)
    outside = cone_violation(program.layout, scales.relative(Y, sizes + row_floor, dual=True), dual=True)
    errors = [float(np.abs(residual / (terms + variable_floor)).max(initial=0.0)), outside]
    for w in directions:
        in_cones = np.abs(program.combination(0.0, w)) @ scales.of_places(sizes + SMALLEST_FLOOR * row_floor)
        errors.append(float(abs(w @ residual) / (abs(w @ program.c) + in_cones)))
    return max(errors)


def _objective_errors(program: Program, units: Units, x: F64, error: float) -> tuple[float, float]:
    """Turn a bound on the objective's absolute error into the strict and the rough relative one."""
    value = abs(program.objective(x))
    if not program.has_objective:  # a gap that stays open then shows a model that is only nearly feasible
        error /= min(1.0, units.objective)
        return error, error
    costs = unit_costs(program, units, x)
    as_zero = (value + error) / objective_scale(program, costs, x)
    if LEADING_DIGITS * value < error < value / 2:  # it is not zero, and its first digits are not yet known
        as_zero /= CLEARLY_ZERO
    return min(error / value, as_zero) if value else as_zero, error / (value + costs.max())


def own_errors(
    program: Program, units: Units, point: Point, lost: Program | None = None, directions: Sequence[F64] = ()
) -> OwnErrors:
    """Return the errors of a point.

    The entries of `lost` bound what rounding took from the data before they reached us. Along the `directions` of x the
    F_k nearly cancel, so a dual residual that is small beside each of them may still be large.
    """
    if not all(np.isfinite(part).all() for part in point):
        return OwnErrors(np.inf, np.inf, np.inf, np.inf)
    x, X, Y = point
    residual = program.c + program.quadratic.times(x) - program.products(Y)[1:]
    # The gap is X•Y + Y•R + x'r. Each could hide the others, and each moves the objective.
    parts = [X @ Y, Y @ (program.combination(-1.0, x) - X), x @ residual]
    noise = ROUNDING * (norm(Y * program.combination(1.0, x, absolute=True)) + norm(program.c * x))
    if lost:
        noise += float(np.abs(Y) @ lost.combination(1.0, x, absolute=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        objective = _objective_errors(program, units, x, np.abs(parts).sum() + noise)
        errors = np.array(
            [primal_error(program, units, x), _dual_error(program, units, point, residual, directions), *objective]
        )
    return OwnErrors(*np.where(np.isnan(errors), np.inf, errors).tolist())
