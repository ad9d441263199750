"""The projections onto second-order, exponential and power cones.

The last two each need the root of one increasing function, which bisection finds: for the exponential cone that of
Friberg (2023), and for the power cone that of Hien (2015). Block k lies at start[k].
"""

import math

from ..data.arrays import F64, I64
from ..runtime.native import device, kernel

BATCH = "projections"
FAR = 1e15  # a ratio in the exponential cone beyond which the projection no longer changes
HALVINGS = 120


@kernel
def second_order(first: int, last: int, start: I64, exponents: F64, z: F64, out: F64) -> None:
    for block in range(first, last):
        head, end = start[block], start[block + 1]
        squares = 0.0
        for i in range(head + 1, end):
            squares += z[i] * z[i]
        radius, height = math.sqrt(squares), z[head]
        out[head] = height if radius <= height else max(0.0, (radius + height) / 2)
        scale = 1.0 if radius <= height else out[head] / radius if radius > 0.0 else 0.0
        for i in range(head + 1, end):
            out[i] = scale * z[i]


@device
def _mismatch(ratio: float, r: float, s: float, t: float) -> float:
    """Friberg's h, times exp(-|ratio|) so that it cannot overflow."""
    small = math.exp(-abs(ratio))
    in_cone, in_polar = (ratio - 1) * r + s, r - ratio * s
    growth = in_cone - in_polar * small * small if ratio > 0 else in_cone * small * small - in_polar
    return growth - (ratio * (ratio - 1) + 1) * t * small


@device
def _exponential(r: float, s: float, t: float) -> tuple[float, float, float]:
    """Project onto the cone s exp(r / s) <= t. A point on its boundary is a multiple of (ratio, 1, exp(ratio))."""
    if s > 0 and s * math.exp(r / s) <= t:
        return r, s, t
    if r > 0 and r * math.exp(s / r - 1) <= -t:
        return 0.0, 0.0, 0.0
    if r <= 0 and s <= 0:
        return r, 0.0, max(t, 0.0)
    low = min(max(1 - s / r, -FAR), FAR) if r > 0 else -FAR
    high = min(max(r / s, -FAR), FAR) if s > 0 else FAR
    for _ in range(HALVINGS):
        ratio = (low + high) / 2
        if high - low <= 2e-16 * max(1.0, abs(ratio)):
            break
        if _mismatch(ratio, r, s, t) > 0:
            high = ratio
        else:
            low = ratio
    ratio = (low + high) / 2
    norm = ratio * (ratio - 1) + 1
    if ratio <= 0:
        size = max((ratio - 1) * r + s, 0.0) / norm
        return size * ratio, size, size * math.exp(ratio)
    polar = (r - ratio * s) / norm  # here exp(ratio) would magnify the error of the size
    height = max(t + polar * math.exp(-ratio), 0.0)
    size = height * math.exp(-ratio)
    return size * ratio, size, height


@kernel
def exponential(first: int, last: int, start: I64, exponents: F64, z: F64, out: F64) -> None:
    for block in range(first, last):
        at = start[block]
        out[at], out[at + 1], out[at + 2] = _exponential(z[at], z[at + 1], z[at + 2])


@device
def _raised(x: float, push: float) -> float:
    """Return the positive root of u (u - x) = push, without cancellation."""
    root = math.sqrt(x * x + 4 * push)
    return (x + root) / 2 if x >= 0 else 2 * push / (root - x)


@device
def _power(x: float, y: float, t: float, a: float) -> tuple[float, float, float]:
    """Project onto the cone x^a y^(1-a) >= |t|."""
    if x >= 0 and y >= 0 and x**a * y ** (1 - a) >= abs(t):
        return x, y, t
    if x <= 0 and y <= 0 and (-x / a) ** a * (-y / (1 - a)) ** (1 - a) >= abs(t):
        return 0.0, 0.0, 0.0
    low, high = 0.0, abs(t)
    for _ in range(HALVINGS // 2):
        height = (low + high) / 2
        push = height * (abs(t) - height)
        if _raised(x, a * push) ** a * _raised(y, (1 - a) * push) ** (1 - a) >= height:
            low = height
        else:
            high = height
    push = low * (abs(t) - low)
    return _raised(x, a * push), _raised(y, (1 - a) * push), math.copysign(low, t)


@kernel
def power(first: int, last: int, start: I64, exponents: F64, z: F64, out: F64) -> None:
    for block in range(first, last):
        at = start[block]
        out[at], out[at + 1], out[at + 2] = _power(z[at], z[at + 1], z[at + 2], exponents[block])
