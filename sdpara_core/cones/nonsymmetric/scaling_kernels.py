"""The primal-dual scaling, corrector and step length of exponential and power cones (Dahl and Andersen 2022).

The *shadow* of X is -f'(X), and that of Y is the point whose shadow is Y. Each kernel runs over the cones from `first`
to `last`.
"""

from typing import NamedTuple

from ...data.arrays import F64
from ...runtime.native import device, kernel
from .barrier import conjugate, derivatives, is_inside, third_derivative
from .triples import (
    EMPTY,
    Factor,
    Triple,
    cross,
    each,
    inner,
    lower_solved,
    lower_times,
    plus,
    read,
    roots,
    scaled,
    upper_solved,
    upper_times,
    with_outer,
    write,
)

BATCH = "exponential and power cones"
X_OUTSIDE, Y_OUTSIDE = 1, 2
CENTRAL = 1e-8  # of μ; below it, the distance from the central path has no direction
HALVINGS, FINE_HALVINGS = 24, 64


class Linearised(NamedTuple):
    """What is kept of an iterate. `exponent` has one number for each cone, and the other fields have three."""

    exponent: F64
    X: F64
    Y: F64
    shadow: F64  # -f'(X)
    hessian_L: F64
    hessian_D: F64
    L: F64  # of the scaling H
    D: F64


@device
def _scaling(hessian: Factor, X: Triple, Y: Triple, X_shadow: Triple) -> Factor:
    """Return the H nearest to μ f''(X) that takes X to Y, and the shadow of Y to that of X.

    It is built in the coordinates in which f''(X) = I. There X is its own shadow, and all is of one size.
    """
    L, root = hessian[0], roots(hessian[1])
    x, y = each(root, upper_times(L, X)), lower_solved(L, root, Y)
    product, length = inner(x, y), inner(x, x)
    mu = product / length
    off_x = plus(x, -mu, each(root, upper_times(L, X_shadow)))
    off_x = plus(off_x, -inner(off_x, y) / product, x)
    off_y = plus(y, -mu, x)
    distance = inner(off_x, off_y)
    if not distance > CENTRAL * mu:  # fall back on the Hessian
        off_x = cross(x, (1.0, 0.0, 0.0) if abs(x[0]) < 1 else (0.0, 1.0, 0.0))
        off_y = scaled(mu, off_x)
        distance = inner(off_x, off_y)
    normal = cross(x, off_x)
    H = with_outer(EMPTY, 1 / product, Y)
    H = with_outer(H, 1 / distance, lower_times(L, each(root, off_y)))
    return with_outer(H, mu / inner(normal, normal), lower_times(L, each(root, normal)))


@kernel
def linearise(first: int, last: int, at: Linearised) -> int:
    """Return X_OUTSIDE or Y_OUTSIDE for the first cone that is so, else zero."""
    for cone in range(first, last):
        alpha, X, Y = at.exponent[cone], read(at.X, cone), read(at.Y, cone)
        if not is_inside(alpha, X, False):
            return X_OUTSIDE
        if not is_inside(alpha, Y, True):
            return Y_OUTSIDE
        shadow, hessian = derivatives(alpha, X)
        L, D = _scaling(hessian, X, Y, conjugate(alpha, Y))
        if not (D[0] > 0.0 and D[1] > 0.0 and D[2] > 0.0):  # rounding has put one of them on the boundary
            return X_OUTSIDE + Y_OUTSIDE
        write(at.shadow, cone, shadow)
        write(at.hessian_L, cone, hessian[0])
        write(at.hessian_D, cone, hessian[1])
        write(at.L, cone, L)
        write(at.D, cone, D)
    return 0


@kernel
def apply_scaling(first: int, last: int, at: Linearised, dX: F64, target: float, keep: float, out: F64) -> None:
    for cone in range(first, last):
        L = read(at.L, cone)
        image = lower_times(L, each(read(at.D, cone), upper_times(L, read(dX, cone))))
        write(out, cone, plus(plus(scaled(target, read(at.shadow, cone)), -keep, read(at.Y, cone)), -1.0, image))


@kernel
def second_order(first: int, last: int, at: Linearised, dX: F64, dY: F64, out: F64) -> None:
    """out = -f'''(X)[dX, f''(X)⁻¹ dY] / 2"""
    for cone in range(first, last):
        L = read(at.hessian_L, cone)
        solved = upper_solved(L, lower_solved(L, read(at.hessian_D, cone), read(dY, cone)))
        write(out, cone, scaled(-0.5, third_derivative(at.exponent[cone], read(at.X, cone), read(dX, cone), solved)))


@device
def _crossing(
    alpha: float, point: Triple, change: Triple, dual: bool, far: float, inside: bool, halvings: int
) -> float:
    """Find by bisection the step in [0, far] at which point + step change crosses the cone's boundary.

    `inside` says where the point starts. The step that is returned lies on the same side.
    """
    near = 0.0
    for _ in range(halvings):
        middle = (near + far) / 2
        if is_inside(alpha, plus(point, middle, change), dual) == inside:
            near = middle
        else:
            far = middle
    return near


@kernel
def max_step(first: int, last: int, exponent: F64, points: F64, changes: F64, dual: int, cap: float) -> float:
    step = cap
    for cone in range(first, last):
        alpha, point, change = exponent[cone], read(points, cone), read(changes, cone)
        if not is_inside(alpha, plus(point, step, change), dual > 0):
            step = min(step, _crossing(alpha, point, change, dual > 0, cap, True, HALVINGS))
    return step


@kernel
def violation(count: int, exponent: F64, points: F64, units: F64, dual: int) -> float:
    """Return the least t for which every point plus t times its unit element is in its cone."""
    worst = 0.0
    for cone in range(count):
        alpha, point, unit = exponent[cone], read(points, cone), read(units, cone)
        if not is_inside(alpha, plus(point, worst, unit), dual > 0):
            enough = 2 * (abs(point[0]) + abs(point[1]) + abs(point[2]))
            worst = max(worst, _crossing(alpha, point, unit, dual > 0, enough, False, FINE_HALVINGS))
    return worst
