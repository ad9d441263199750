"""Finds the multiple t of a semidefinite Z that makes M + tZ semidefinite, given that M is so on Z's null space."""

from bisect import bisect_left

import numpy as np

from ...cones.psd.cone import are_definite
from ...data.arrays import F64, sums
from ...data.layout import Kind, Layout
from ...data.program import Point, Program
from ...verdict.dimacs import ROUNDING, data_sizes, norm

VIOLATION = 1e-9  # of a lifted matrix, relative to the size of the data
RATIO, STEPS = 2**0.125, 1023  # of the geometric sequence in which t is sought


def _is_inside(layout: Layout, flat: F64) -> bool:
    scalars = layout.diagonal[layout.row_kind == Kind.DIAGONAL]
    return bool((flat[scalars] >= 0).all()) and all(map(are_definite, layout.stacks(flat)))


def least_lift(layout: Layout, M: F64, Z: F64, allowed: float, noise: float) -> float:
    """Return about the least t for which M + tZ violates the cone by at most `allowed`.

    The violation falls as 1 / t, and the rounding error grows as `noise` times t. The search stops where the two meet.
    """

    def suffices(t: float) -> bool:
        moved = M + t * Z
        moved[layout.diagonal] += max(allowed, noise * t)
        return _is_inside(layout, moved)

    if suffices(0.0):
        return 0.0
    candidates = allowed * RATIO ** np.arange(STEPS + 1)
    least = float(candidates[bisect_left(candidates, True, hi=STEPS, key=suffices)])
    return 2 * least if 2 * noise * least <= allowed else least  # well inside, where that costs nothing


def _towards_identity(program: Program, identity: F64) -> F64 | None:
    """Return an x with Σ x_k F_k = I and no curvature, if the F_k one by one give that."""
    matrix, _, row, col, value = program.entries
    squares = sums(matrix, value**2 * (1 + (row != col)), program.m + 1)[1:]
    x = program.products(identity)[1:] / np.where(squares > 0, squares, 1.0)
    is_exact = np.abs(program.combination(0.0, x) - identity).max() < 100 * ROUNDING
    return x if is_exact and not program.quadratic.times(x).any() else None


def lifted(program: Program, point: Point, direction: F64, Z: F64, allowed: float) -> Point:
    """Move x along a direction that costs nothing and gives Z, until X is nearly enough PSD.

    Rounding may stop that short. Then a multiple of I makes up the rest, if the gap that it opens is the smaller error.
    """
    (x, X, Y), layout = point, program.layout
    noise = ROUNDING * norm(Z)
    t = least_lift(layout, X, Z, allowed, noise)
    if noise * t > allowed and np.isin(layout.kinds, (Kind.PSD, Kind.DIAGONAL)).all():
        identity = np.zeros(layout.length)
        identity[layout.diagonal] = 1.0
        gap_per_violation = data_sizes(program)[1] * float(identity @ Y) / (1 + 2 * abs(float(program.c @ x)))
        if 0 < gap_per_violation < 1 and (inwards := _towards_identity(program, identity)) is not None:
            noise /= gap_per_violation
            t = least_lift(layout, X, Z, allowed, noise)
            x, X = x + noise * t * inwards, X + noise * t * identity
    return Point(x + t * direction, X + t * Z, Y)
