"""Turns a ray that meets a tolerance into one that is exact but for the last bits of the data.

A tolerance is not enough. A feasible problem of condition κ has near-rays that miss their equations by only 1 / κ of
their terms. Those cannot be improved, whereas a true ray can.

The ray's point in the cone is written as a square r∘r, so that it stays there. Gauss-Newton steps then solve its
equations, each in the units of its own terms. If they fail, they start again with the small eigenvalues set to zero.

If all rays lie on the boundary, those equations can have a double root, and the steps stall. The Lyapunov inequality
of an unstable system is such a case. The other half of the iterate, the ray's *partner*, then exposes the face. With it
the root is simple, so `complementary` goes first.
"""

from collections.abc import Callable

import numpy as np

from ..cones.frame import Frame, reciprocal, with_unit_columns
from ..cones.geometry import scales_of
from ..cones.spectrum import Operator, Spectrum
from ..data.arrays import F64, accurate_sums, maxima, owners
from ..data.layout import Kind, Layout
from ..data.program import Point, Program
from .complementary import complementary
from .dimacs import ROUNDING, norm

EXACT = 4 * ROUNDING  # of an equation's terms
NEWTON_STEPS = 8
FORCING, MOST_STEPS = 1e-5, 1000  # of a linear solve by conjugate gradients
FLAT = 1e-6  # a smaller singular value counts as zero there
LARGEST_FACTOR = 10_000  # its order


def _least_change(times: Operator, transposed: Operator, rhs: F64, steps: int) -> F64:
    """Return the shortest v that minimises ‖rhs - times(v)‖, by conjugate gradients on the normal equations."""
    residual, direction = rhs, (gradient := transposed(rhs))
    v, slope, enough = 0 * gradient, gradient @ gradient, max(FORCING * np.abs(rhs).max(), EXACT / 4)
    for _ in range(min(2 * steps + 30, MOST_STEPS)):
        if np.abs(residual).max() <= enough or not slope**0.5 > FLAT * norm(residual):
            break
        image = times(direction)
        length = slope / (image @ image)
        v, residual = v + length * direction, residual - length * image
        gradient = transposed(residual)
        direction, slope = gradient + (gradient @ gradient) / slope * direction, gradient @ gradient
    return v


def _gauss_newton(residual_at: Operator, step_at: Callable[[F64, F64], F64], u: F64, m: int) -> F64 | None:
    """Return a point near u whose residuals are only rounding, or None if the steps stop gaining."""
    last, allowed = np.inf, EXACT * max(m, 1) ** 0.25  # among more variables, the worst rounding error is larger
    for _ in range(NEWTON_STEPS):
        residual = residual_at(u)
        if np.abs(residual).max(initial=0.0) <= allowed:
            return u
        if not norm(residual) < last / 2:
            break
        u, last = u - step_at(u, residual), norm(residual)
    return None


def _exact_Y(program: Program, Y: F64, X: F64, cut: float) -> F64 | None:
    """X has the witnesses for entropy blocks."""
    frame = Frame(program, scales_of(program.layout).sizes(Y), dual=True)
    B, (root, spectrum) = frame.for_Y()[0], frame.root(frame.packed(Y), cut)  # rounding errors add up like a norm
    Bt, column = B.T, owners(np.diff(B.indptr))

    def residual_at(root: F64) -> F64:
        return accurate_sums(column, B.data * spectrum.square(root)[B.indices], program.m)

    def step_at(root: F64, residual: F64) -> F64:
        W = Spectrum(frame.packing, root).function(np.add, 1.0)
        return _least_change(lambda v: Bt @ W(v), lambda v: W(B @ v), residual, program.m)

    found = _gauss_newton(residual_at, step_at, root, program.m)
    return None if found is None else frame.checked(spectrum.square(found), EXACT, X)


def _exact_x(program: Program, x: F64, cut: float) -> Point | None:
    """The unknowns are factors on x, and the root of X.

    The root can make up for any residual, except between two eigenvalues of zero. So a step of the factors needs to
    cancel only that part.
    """
    frame = Frame(program, scales_of(program.layout).sizes(program.combination(0.0, x, absolute=True)), dual=False)
    (B, has_root), m, zero = frame.for_x(program.quadratic, x), program.m, cut**0.5 / 2
    Bt, (root, spectrum) = B.T, frame.root(has_root * (B @ np.ones(m)), cut)

    def step_at(u: F64, residual: F64) -> F64:
        now = Spectrum(frame.packing, u[m:])
        W = now.function(lambda a, b: 1.0 * (np.maximum(a, b) < zero), np.where(has_root, 0.0, 1.0))
        step = _least_change(lambda v: W(B @ v), lambda v: Bt @ W(v), W(residual), m)
        divided = now.function(
            lambda a, b: (np.maximum(a, b) >= zero) / (a + b).clip(zero / 2), np.where(has_root, 1.0, 0.0)
        )
        return np.append(step, divided(B @ step - residual))

    u = _gauss_newton(lambda u: B @ u[:m] - spectrum.square(u[m:]), step_at, np.append(np.ones(m), root), m)
    if u is None or (X := frame.checked(spectrum.square(u[m:])[: frame.packing.length], EXACT)) is None:
        return None
    return Point(x * u[:m], X, 0 * X)


def _evened(layout: Layout, sizes: F64, units: F64) -> F64:
    """Give the used rows of each PSD block one size, in these units. A small row would magnify the iterate's error."""
    largest = maxima(layout.row_cone, sizes / units, layout.rows)[layout.row_cone] * units
    return np.where((layout.row_kind == Kind.PSD) & (sizes > 0), largest, sizes)


def sharpened_Y(program: Program, row_units: F64, point: Point, cut: float) -> Point | None:
    """Return a ray near the point's Y: in the dual cone, with F_k•Y = 0. The point's x is its partner."""
    Y = _exact_Y(program, point.Y, point.X, EXACT)
    if Y is None and (Y := _exact_Y(program, point.Y, point.X, cut)) is None and 0 < program.m <= LARGEST_FACTOR:
        sizes = scales_of(program.layout).sizes(point.Y)
        frame = Frame(program, _evened(program.layout, sizes, 1 / row_units), dual=True)
        (B, lengths), y = frame.for_Y(), frame.packed(point.Y)
        x = point.x * lengths
        y = complementary(frame.packing, B, x / (np.abs(B @ x).max() or 1.0), y, 0 * y)[1]
        Y = _exact_Y(program, frame.flat(y), point.X, cut)
    return None if Y is None else Point(0 * point.x, 0 * Y, Y)


def sharpened_x(program: Program, row_units: F64, point: Point, cut: float) -> Point | None:
    """Return a ray near the point's x: with Px = 0, and X = Σ x_k F_k in the cone. The point's Y is its partner."""
    x = point.x
    if (ray := _exact_x(program, x, cut)) or program.m > LARGEST_FACTOR:
        return ray
    sizes = scales_of(program.layout).sizes(program.combination(0.0, x, absolute=True))
    frame = Frame(program, _evened(program.layout, sizes, row_units), dual=False)
    (B, has_root), y = frame.for_x(program.quadratic, x), frame.packed(point.Y, partner=True)
    B, lengths = with_unit_columns(B)
    y = np.pad(y / (np.abs(y).max(initial=0.0) or 1.0), (0, len(has_root) - len(y)))
    factors = complementary(frame.packing, B, lengths, y, np.where(has_root, 1.0, 0.0))[0] * reciprocal(lengths)
    return _exact_x(program, x * factors, cut)
