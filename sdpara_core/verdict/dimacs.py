"""Judges a point or a ray on the user's own data. Every status rests on this module."""

from typing import NamedTuple

import numpy as np

from ..cones.geometry import cone_violation
from ..data.arrays import F64, maxima
from ..data.layout import Layout
from ..data.program import Point, Program

ROUNDING = float(np.finfo(np.float64).eps)
RAY_TOLERANCE = 1e-8


class Grade(NamedTuple):
    """`worst` is the largest DIMACS error, plus what rounding could add when someone else computes it."""

    primal_objective: float
    dual_objective: float
    dimacs: tuple[float, ...]
    worst: float


def norm(vector: F64) -> float:
    return float(np.sqrt(vector @ vector))


def is_interior(layout: Layout, flat: F64) -> bool:
    """Return whether a matrix of PSD and diagonal blocks is positive definite, by more than rounding."""
    shrunk = flat.copy()
    shrunk[layout.diagonal] *= 1 - 1e-14
    return bool((flat[layout.diagonal] > 0).all()) and cone_violation(layout, shrunk, dual=True) == 0


def _eigenvalue_noise(layout: Layout, flat: F64) -> float:
    squares = layout.block_sums(flat * flat)[~layout.line_is_scalar[layout.first_line[:-1]]]
    return ROUNDING * float(np.sqrt(squares.max(initial=0.0)))


def data_sizes(program: Program) -> tuple[float, float]:
    """Return the DIMACS denominators 1 + max|c| and 1 + max|F_0|."""
    constants = program.entries.value[program.entries.matrix == 0]
    return 1 + float(np.abs(program.c).max(initial=0.0)), 1 + float(np.abs(constants).max(initial=0.0))


def grade(program: Program, point: Point) -> Grade:
    """Compute the objectives and the six DIMACS errors."""
    x, X, Y = point
    if not all(np.isfinite(part).all() for part in point):
        return Grade(np.nan, np.nan, (np.inf,) * 6, np.inf)
    layout, products = program.layout, program.products(Y)
    primal, dual = float(program.c @ x), float(products[0])
    c_size, f_size = data_sizes(program)
    sizes = np.array([c_size, c_size, f_size, f_size, *[1 + abs(primal) + abs(dual)] * 2])
    errors = [
        norm(products[1:] - program.c),
        cone_violation(layout, Y, dual=True),
        norm(program.combination(-1.0, x) - X),
        cone_violation(layout, X, dual=False),
        primal - dual,
        X @ Y,
    ] / sizes
    terms = program.products(Y, absolute=True)
    noise = [
        ROUNDING * norm(terms[1:]),
        _eigenvalue_noise(layout, Y),
        ROUNDING * norm(program.combination(-1.0, x, absolute=True)),
        _eigenvalue_noise(layout, X),
        ROUNDING * (np.abs(program.c) @ np.abs(x) + terms[0]),
        ROUNDING * np.abs(X * Y).sum(),
    ] / sizes
    worst = float((np.abs(errors) + noise).max())
    return Grade(primal, dual, tuple(errors.tolist()), worst if np.isfinite(worst) else np.inf)


def _matrix_sizes(program: Program) -> F64:
    """Return max|F_k| for k from 0 to m."""
    return maxima(program.entries.matrix, np.abs(program.entries.value), program.m + 1)


def primal_infeasibility_ray(program: Program, Y: F64) -> Point | None:
    """Return Y scaled to F_0•Y = 1, if it lies in the cone and F_k•Y = 0, each relative to the size of the data."""
    products, sizes = program.products(Y), _matrix_sizes(program)
    if not RAY_TOLERANCE * products[0] > 1e-2 * ROUNDING * program.products(Y, absolute=True)[0]:
        return None
    Y = Y / products[0]
    residual = norm(products[1:] / np.where(sizes[1:] > 0, sizes[1:], 1.0)) / products[0]
    if not residual * sizes[0] <= RAY_TOLERANCE or cone_violation(program.layout, Y, True) * sizes[0] > RAY_TOLERANCE:
        return None
    return Point(np.zeros(program.m), np.zeros_like(Y), Y)


def dual_infeasibility_ray(program: Program, x: F64) -> Point | None:
    """Return x scaled to c'x = -1, with X = Σ F_k x_k, if X lies in the cone relative to the size of the data."""
    descent = -float(program.c @ x)
    if not RAY_TOLERANCE * descent > 1e-2 * ROUNDING * (np.abs(program.c) @ np.abs(x)):
        return None
    x = x / descent
    X, sizes = program.combination(0.0, x), _matrix_sizes(program)[1:]
    # Any feasible Y has trace at least |c_k| / |F_k|, which sets the unit for a violation.
    unit = (np.abs(program.c) / np.where(sizes > 0, sizes, np.inf)).max(initial=0.0) or 1.0
    if not np.isfinite(X).all() or cone_violation(program.layout, X, dual=False) * unit > RAY_TOLERANCE:
        return None
    return Point(x, X, np.zeros_like(X))
