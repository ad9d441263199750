"""Judges a point or a ray on the user's own data. Every status rests on this module."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, maxima, sums
from ..data.layout import Kind, Layout
from ..problem import Point, Problem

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


def _least_eigenvalue(stack: F64) -> float:
    """Return the smallest eigenvalue in a stack of matrices, or zero when Cholesky proves them all definite."""
    try:
        np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        return float(np.linalg.eigvalsh(stack)[:, 0].min())
    return 0.0


def cone_violation(layout: Layout, flat: F64, dual: bool) -> float:
    """Return how far the smallest eigenvalue is below zero. A ZERO block binds X alone."""
    worst, kinds = 0.0, layout.line_kind
    for n in np.unique(layout.widths[layout.widths > 0]).tolist():
        starts = layout.starts[:-1][layout.widths == n]
        windows = np.lib.stride_tricks.sliding_window_view(flat, n * n)
        stack = windows[starts] if len(starts) > 1 else windows[starts[0]]
        worst = max(worst, -_least_eigenvalue(stack.reshape(-1, n, n)))
    line_values = flat[layout.diagonal]
    worst = max(worst, -line_values[kinds == Kind.DIAGONAL].min(initial=0.0))
    if not dual:
        worst = max(worst, np.abs(line_values[kinds == Kind.ZERO]).max(initial=0.0))
    tail = (kinds == Kind.SOC) & (layout.line_index > 0)
    radius = np.sqrt(sums(layout.line_block[tail], line_values[tail] ** 2, layout.count))
    return float(max(worst, (radius - flat[layout.starts[:-1]])[layout.kinds == Kind.SOC].max(initial=0.0)))


def is_interior(layout: Layout, flat: F64) -> bool:
    """Return whether a matrix of PSD and diagonal blocks is positive definite, by more than rounding."""
    shrunk = flat.copy()
    shrunk[layout.diagonal] *= 1 - 1e-14
    return bool((flat[layout.diagonal] > 0).all()) and cone_violation(layout, shrunk, dual=True) == 0


def _eigenvalue_noise(layout: Layout, flat: F64) -> float:
    squares = layout.block_sums(flat * flat)[layout.kinds <= Kind.SOC]
    return ROUNDING * float(np.sqrt(squares.max(initial=0.0)))


def data_sizes(problem: Problem) -> tuple[float, float]:
    """Return the DIMACS denominators 1 + max|c| and 1 + max|F_0|."""
    constants = problem._entries.value[problem._entries.matrix == 0]
    return 1 + float(np.abs(problem.c).max(initial=0.0)), 1 + float(np.abs(constants).max(initial=0.0))


def grade(problem: Problem, point: Point) -> Grade:
    """Compute the objectives and the six DIMACS errors."""
    x, X, Y = point
    if not all(np.isfinite(part).all() for part in point):
        return Grade(np.nan, np.nan, (np.inf,) * 6, np.inf)
    layout, products = problem._layout, problem._products(Y)
    primal, dual = float(problem.c @ x), float(products[0])
    c_size, f_size = data_sizes(problem)
    sizes = np.array([c_size, c_size, f_size, f_size, *[1 + abs(primal) + abs(dual)] * 2])
    errors = [
        norm(products[1:] - problem.c),
        cone_violation(layout, Y, dual=True),
        norm(problem._combination(-1.0, x) - X),
        cone_violation(layout, X, dual=False),
        primal - dual,
        X @ Y,
    ] / sizes
    terms = problem._products(Y, absolute=True)
    noise = [
        ROUNDING * norm(terms[1:]),
        _eigenvalue_noise(layout, Y),
        ROUNDING * norm(problem._combination(-1.0, x, absolute=True)),
        _eigenvalue_noise(layout, X),
        ROUNDING * (np.abs(problem.c) @ np.abs(x) + terms[0]),
        ROUNDING * np.abs(X * Y).sum(),
    ] / sizes
    worst = float((np.abs(errors) + noise).max())
    return Grade(primal, dual, tuple(errors.tolist()), worst if np.isfinite(worst) else np.inf)


def _matrix_sizes(problem: Problem) -> F64:
    """Return max|F_k| for k from 0 to m."""
    return maxima(problem._entries.matrix, np.abs(problem._entries.value), problem.m + 1)


def primal_infeasibility_ray(problem: Problem, Y: F64) -> Point | None:
    """Return Y scaled to F_0•Y = 1, if it lies in the cone and F_k•Y = 0, each relative to the size of the data."""
    products, sizes = problem._products(Y), _matrix_sizes(problem)
    if not RAY_TOLERANCE * products[0] > 1e-2 * ROUNDING * problem._products(Y, absolute=True)[0]:
        return None
    Y = Y / products[0]
    residual = norm(products[1:] / np.where(sizes[1:] > 0, sizes[1:], 1.0)) / products[0]
    if not residual * sizes[0] <= RAY_TOLERANCE or cone_violation(problem._layout, Y, True) * sizes[0] > RAY_TOLERANCE:
        return None
    return Point(np.zeros(problem.m), np.zeros_like(Y), Y)


def dual_infeasibility_ray(problem: Problem, x: F64) -> Point | None:
    """Return x scaled to c'x = -1, with X = Σ F_k x_k, if X lies in the cone relative to the size of the data."""
    descent = -float(problem.c @ x)
    if not RAY_TOLERANCE * descent > 1e-2 * ROUNDING * (np.abs(problem.c) @ np.abs(x)):
        return None
    x = x / descent
    X, sizes = problem._combination(0.0, x), _matrix_sizes(problem)[1:]
    # Any feasible Y has trace at least |c_k| / |F_k|, which sets the unit for a violation.
    unit = (np.abs(problem.c) / np.where(sizes > 0, sizes, np.inf)).max(initial=0.0) or 1.0
    if not np.isfinite(X).all() or cone_violation(problem._layout, X, dual=False) * unit > RAY_TOLERANCE:
        return None
    return Point(x, X, np.zeros_like(X))
