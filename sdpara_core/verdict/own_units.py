"""The errors of a point, each constraint measured by its own size, and the objective by its own value."""

from typing import NamedTuple

import numpy as np

from ..cones.geometry import cone_violation, scales_of
from ..data.arrays import F64, maxima
from ..data.program import Point, Program
from .dimacs import ROUNDING, norm
from .units import Units

SMALLEST_FLOOR = 1e-4  # of a natural unit
LARGEST_TERMS = 100.0  # times a constraint's constant and unit; an x that runs off must not excuse every violation


class OwnErrors(NamedTuple):
    primal: float
    dual: float
    objective: float

    @property
    def worst(self) -> float:
        return float(np.max(self))


def objective_floor(units: Units) -> float:
    """Return the value below which the objective's error counts as absolute."""
    return min(1.0, units.objective)


def primal_error(program: Program, units: Units, x: F64) -> float:
    """Return the worst violation of a constraint, relative to its terms or, where they vanish, to its unit."""
    scales = scales_of(program.layout)
    floor = np.clip(1.0, SMALLEST_FLOOR * units.line, units.line)
    terms, constants = (scales.sizes(program.combination(1.0, part, absolute=True)) for part in (x, 0 * x))
    sizes = np.minimum(terms, LARGEST_TERMS * (constants + units.line)) + floor
    # In a block, one runaway line would forgive the others anything: [[0, 1], [1, t]] is nearly PSD for a huge t.
    runaway = maxima(scales.piece, terms / sizes / LARGEST_TERMS, scales.lines)[scales.piece]
    if program.is_model:
        sizes /= np.where(program.layout.line_is_scalar | (terms > sizes), 1.0, np.maximum(runaway, 1.0))
    slack = scales.relative(program.combination(-1.0, x), sizes, dual=False)
    return cone_violation(program.layout, slack, dual=False)


def own_errors(program: Program, units: Units, point: Point) -> OwnErrors:
    if not all(np.isfinite(part).all() for part in point):
        return OwnErrors(np.inf, np.inf, np.inf)
    x, X, Y = point
    scales = scales_of(program.layout)
    P = program.quadratic
    sizes = scales.sizes(Y)
    residual = program.c + P.times(x) - program.products(Y)[1:]
    terms = np.abs(program.c) + P.times(x, absolute=True) + program.products(scales.of_places(sizes), absolute=True)[1:]
    dual = max(
        float(np.abs(residual / (terms + units.objective / units.variable)).max(initial=0.0)),
        cone_violation(program.layout, scales.relative(Y, sizes + units.objective / units.line, True), dual=True),
    )
    # The gap is X•Y + Y•R + x'r. Each could hide the others, and each moves the objective.
    parts = [X @ Y, Y @ (program.combination(-1.0, x) - X), x @ residual]
    noise = ROUNDING * (norm(Y * program.combination(1.0, x, absolute=True)) + norm(program.c * x))
    objective = (np.abs(parts).sum() + noise) / (objective_floor(units) + abs(program.objective(x)))
    errors = np.array([primal_error(program, units, x), dual, objective])
    return OwnErrors(*np.where(np.isnan(errors), np.inf, errors).tolist())
