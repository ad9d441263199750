"""The formulas of `soc`, in double precision. Each kernel works on a range of cones, so that threads can share them.

The boost of w is the hyperbolic rotation that takes the unit element to w, where w'Jw = 1. It maps v to (w'v, v + s w),
with s = (w'v + v_0) / (1 + w_0). The boost of Jw is its inverse.
"""

import math
from typing import NamedTuple

from ..data.arrays import F64, I64
from ..runtime.native import device, kernel
from ..runtime.native.dense import dot

BATCH = "second-order cones"
X_OUTSIDE, Y_OUTSIDE = 1, 2


class Scaling(NamedTuple):
    start: I64
    x_unit: F64  # X / x_size, so that its x'Jx is 1
    y_unit: F64
    w: F64
    x_size: F64  # one for each cone
    y_size: F64


@device
def _size(u: F64, n: int) -> float:
    """Return the root of u'Ju, or zero unless u is inside the cone."""
    radius = math.sqrt(dot(u[1:], u[1:], n - 1))
    return math.sqrt((u[0] - radius) * (u[0] + radius)) if u[0] > radius else 0.0


@device
def _j_dot(u: F64, v: F64, n: int) -> float:
    return float(u[0] * v[0] - dot(u[1:], v[1:], n - 1))


@kernel
def linearise(first: int, last: int, S: Scaling, X: F64, Y: F64, left: F64, right: F64) -> int:
    """Write w to `left` and η to `right`. Return the flags of the sides that are outside."""
    outside = 0
    for cone in range(first, last):
        at, end = S.start[cone], S.start[cone + 1]
        x_size, y_size = _size(X[at:], end - at), _size(Y[at:], end - at)
        outside |= (0 if x_size > 0 else X_OUTSIDE) | (0 if y_size > 0 else Y_OUTSIDE)
        S.x_size[cone], S.y_size[cone] = x_size, y_size
        for i in range(at, end):
            S.x_unit[i], S.y_unit[i] = X[i] / x_size, Y[i] / y_size
        length = math.sqrt(2 + 2 * max(dot(S.x_unit[at:], S.y_unit[at:], end - at), 1.0))
        for i in range(at, end):
            left[i] = S.w[i] = (S.y_unit[i] + (S.x_unit[i] if i == at else -S.x_unit[i])) / length
            right[i] = y_size / x_size
    return outside


@kernel
def apply_scaling(first: int, last: int, S: Scaling, dX: F64, target: float, keep: float, Y: F64, out: F64) -> None:
    for cone in range(first, last):
        at, end = S.start[cone], S.start[cone + 1]
        eta, pull = S.y_size[cone] / S.x_size[cone], target / S.x_size[cone]
        along = 2 * dot(S.w[at:], dX[at:], end - at)
        out[at] = eta * (dX[at] - along * S.w[at]) + (pull * S.x_unit[at] - keep * Y[at])
        for i in range(at + 1, end):
            out[i] = -eta * (dX[i] + along * S.w[i]) - (pull * S.x_unit[i] + keep * Y[i])


@kernel
def second_order(first: int, last: int, S: Scaling, dX: F64, dY: F64, out: F64) -> None:
    for cone in range(first, last):
        at, n = S.start[cone], S.start[cone + 1] - S.start[cone]
        w, x, dx, dy, own = S.w[at:], S.x_unit[at:], dX[at:], dY[at:], out[at:]

        # The heads of u = W dX, v = W⁻¹ dY and λ = W X, and the multiples of w in their tails.
        u_0, v_0, lambda_0 = dot(w, dx, n), _j_dot(w, dy, n), dot(w, x, n)
        for_u, for_v, for_lambda = (
            (u_0 + dx[0]) / (1 + w[0]),
            (v_0 + dy[0]) / (1 + w[0]),
            (lambda_0 + x[0]) / (1 + w[0]),
        )

        product, against_lambda = u_0 * v_0, 0.0
        for i in range(1, n):
            u, v = dx[i] + for_u * w[i], dy[i] - for_v * w[i]
            own[i] = u * v_0 + v * u_0
            product += u * v
            against_lambda += (x[i] + for_lambda * w[i]) * own[i]

        own[0] = lambda_0 * product - against_lambda
        for i in range(1, n):
            own[i] = (own[i] - (x[i] + for_lambda * w[i]) * own[0]) / lambda_0

        head = dot(w, own, n)
        for_quotient = (head + own[0]) / (1 + w[0])
        own[0] = head / S.x_size[cone]
        for i in range(1, n):
            own[i] = (own[i] + for_quotient * w[i]) / S.x_size[cone]


@device
def _steepness(unit: F64, change: F64, n: int) -> float:
    """Return 1 over the longest step, from the change as it is seen from a point moved to the unit element."""
    head = _j_dot(unit, change, n)
    share, squares = (head + change[0]) / (1 + unit[0]), 0.0
    for i in range(1, n):
        squares += (change[i] - share * unit[i]) * (change[i] - share * unit[i])
    return math.sqrt(squares) - head


@kernel
def max_step(first: int, last: int, S: Scaling, dual: int, change: F64, cap: float) -> float:
    unit, size = (S.y_unit, S.y_size) if dual else (S.x_unit, S.x_size)
    steepest = 1 / cap
    for cone in range(first, last):
        at = S.start[cone]
        steepest = max(steepest, _steepness(unit[at:], change[at:], S.start[cone + 1] - at) / size[cone])
    return 1 / steepest
