"""The six errors of the 7th DIMACS challenge (Mittelmann 2003).

1, 2    ‖F•Y - c - Px‖ and max(0, -λ_min(Y)),            over 1 + max |c_k|
3, 4    ‖Σ x_k F_k - F_0 - X‖ and max(0, -λ_min(X)),     over 1 + max |F_0|
5, 6    the primal less the dual objective, and X•Y,     over 1 + the sizes of both objectives
"""

from typing import NamedTuple

import numpy as np

from ..cones.entropy.geometry import without_tangents
from ..cones.geometry import cone_violation
from ..data.arrays import F64
from ..data.layout import Layout
from ..data.program import Point, Program

ROUNDING = float(np.finfo(np.float64).eps)
TINY_OBJECTIVE = 2.0**-10


class Grade(NamedTuple):
    """`worst` is the largest DIMACS error, plus what rounding could add when someone else computes it."""

    primal_objective: float
    dual_objective: float
    dimacs: tuple[float, ...]
    worst: float


def norm(vector: np.ndarray) -> float:
    return float(np.sqrt(vector @ vector))


def is_interior(layout: Layout, flat: F64) -> bool:
    """Return whether a matrix of PSD and diagonal blocks is positive definite, by more than rounding."""
    shrunk = flat.copy()
    shrunk[layout.diagonal] *= 1 - 1e-14
    return bool((flat[layout.diagonal] > 0).all()) and cone_violation(layout, shrunk, dual=True) == 0


def _eigenvalue_noise(layout: Layout, flat: F64) -> float:
    squares = layout.block_sums(flat * flat)[~layout.row_is_scalar[layout.first_row[:-1]]]
    return ROUNDING * float(np.sqrt(squares.max(initial=0.0)))


def data_sizes(program: Program) -> tuple[float, float]:
    """Return the DIMACS denominators 1 + max|c| and 1 + max|F_0|."""
    constants = program.entries.value[program.entries.matrix == 0]
    return 1 + float(np.abs(program.c).max(initial=0.0)), 1 + float(np.abs(constants).max(initial=0.0))


def objective_unit(program: Program) -> float:
    """Return the number that replaces the 1 in the denominators if c is tiny. There a 1 would let any point pass."""
    largest = float(np.abs(program.c).max(initial=0.0))
    return largest if 0 < largest < TINY_OBJECTIVE else 1.0


def worst_in_unit(program: Program, figures: Grade) -> float:
    """Return the worst of errors 1, 2, 5 and 6, with `objective_unit` in place of the 1 in their denominators."""
    unit = objective_unit(program)
    sizes = np.repeat(
        [np.abs(program.c).max(initial=0.0), abs(figures.primal_objective) + abs(figures.dual_objective)], 2
    )
    return float((np.abs(figures.dimacs)[[0, 1, 4, 5]] * (1 + sizes) / (unit + sizes)).max())


class Residuals(NamedTuple):
    """The numerators of the six errors, in their order. Each judge finds them in its own arithmetic."""

    dual: float
    y_violation: float
    primal: float
    x_violation: float
    gap: float
    complementarity: float


EXACT = Residuals(*[0.0] * 6)


def graded(
    of_data: tuple[float, float], primal: float, dual: float, residuals: Residuals, rounding: Residuals = EXACT
) -> Grade:
    """Return the errors of a point, given `data_sizes` and its objectives. `rounding` bounds that of each residual."""
    sizes = np.repeat([*of_data, 1 + abs(primal) + abs(dual)], 2)
    errors = np.array(residuals, np.float64) / sizes
    worst = float((np.abs(errors) + np.array(rounding) / sizes).max())
    return Grade(primal, dual, tuple(errors.tolist()), worst if np.isfinite(worst) else np.inf)


def grade(program: Program, point: Point) -> Grade:
    """Compute the objectives and the six DIMACS errors."""
    x, X, Y = point
    if not all(np.isfinite(part).all() for part in point):
        return Grade(np.nan, np.nan, (np.inf,) * 6, np.inf)
    layout = program.layout
    products = program.products(Y)
    slope = program.quadratic.times(x)
    primal = float((program.c + slope / 2) @ x)
    dual = float(products[0] - slope @ x / 2)
    residuals = Residuals(
        norm(products[1:] - program.c - slope),
        cone_violation(layout, without_tangents(layout, Y, X, dual=True), dual=True),
        norm(program.combination(-1.0, x) - X),
        cone_violation(layout, without_tangents(layout, X, Y, dual=False), dual=False),
        primal - dual,
        float(X @ Y),
    )
    terms = program.products(Y, absolute=True)
    rounding = Residuals(
        ROUNDING * norm(terms[1:]),
        _eigenvalue_noise(layout, Y),
        ROUNDING * norm(program.combination(-1.0, x, absolute=True)),
        _eigenvalue_noise(layout, X),
        ROUNDING * (np.abs(program.c) @ np.abs(x) + terms[0]),
        ROUNDING * np.abs(X * Y).sum(),
    )
    return graded(data_sizes(program), primal, dual, residuals, rounding)


def second_opinion(program: Program, point: Point, first: Grade) -> Grade:
    """Compute the errors again in another way, to measure the rounding that `grade` only bounds.

    It uses sums in long double, and eigenvalues in place of Cholesky's test. Each error is then raised by as much as
    the two computations differ.
    """
    x, X, Y = (part.astype(np.longdouble) for part in point)
    c = program.c
    (upper, lower), (matrix, _, _, _, value) = program.places, program.entries
    products = np.zeros(program.m + 1, np.longdouble)
    slack = np.zeros(len(X), np.longdouble)
    np.add.at(products, matrix, value * Y[upper] * (1 + (upper != lower)))
    np.add.at(slack, upper, value * np.append(-1, x)[matrix])
    slack[lower] = slack[upper]
    residual = norm(slack.astype(np.float64) - point.X)  # no X can be nearer than the slack, rightly rounded

    # The least eigenvalues of Y and of X.
    outside = [
        -min((np.linalg.eigvalsh(stack)[:, 0].min() for stack in program.layout.stacks(flat)), default=0.0)
        for flat in (point.Y, point.X)
    ]

    # Keep the larger of the two figures, plus their difference.
    residuals = Residuals(norm(products[1:] - c), outside[0], residual, outside[1], c @ x - products[0], float(X @ Y))
    second = graded(data_sizes(program), first.primal_objective, first.dual_objective, residuals)
    errors, again = np.array(first.dimacs), np.array(second.dimacs)
    again[[1, 3]] = np.maximum(again[[1, 3]], errors[[1, 3]])
    errors = np.copysign(np.maximum(np.abs(errors), np.abs(again)) + np.abs(errors - again), errors)
    return first._replace(dimacs=tuple(errors.tolist()), worst=float(np.abs(errors).max()))
