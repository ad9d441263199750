"""The projection onto a spectral cone t >= φ(v, x), where x are eigenvalues (Cederberg and Boyd 2025).

It minimises a²(t - t₀)² + b²(v - v₀)² + ‖x - z‖². With the multiplier λ,

    t = t₀ + λ / a²,    b²(v - v₀) + λ ∂φ/∂v = 0,    x - z + λ ∂φ/∂x = 0,    φ(v, x) = t.

Each x_i has a closed form in λ and v. That leaves two nested roots of increasing functions, which the Illinois method
finds in their logarithms. Where a root is zero, the search ends at a negligible value.
"""

import math

from ...data.arrays import F64
from ...runtime.native import device, kernel

BATCH = "entropy cones"
FARTHEST, MOST_STEPS = 150.0, 200  # the first bounds the logarithms
LOW, AT_LOW, HIGH, AT_HIGH, STRIDE, STATE = 0, 1, 2, 3, 4, 5


@device
def _next(state: F64, at: float, value: float, step: int) -> float:
    """Return where to look next, or `at` if that is the root. The stride's sign tells the last value's side."""
    if not step:
        state[LOW], state[HIGH], state[STRIDE] = -math.inf, math.inf, 1e-3
    side, other = (LOW, HIGH) if value < 0.0 else (HIGH, LOW)
    if step and (value < 0.0) == (state[STRIDE] > 0.0):
        state[other + 1] /= 2
    state[side], state[side + 1], state[STRIDE] = at, value, math.copysign(state[STRIDE], -value)
    if math.isinf(state[other]):
        state[STRIDE] *= 8
        return min(max(at + state[STRIDE], -FARTHEST), FARTHEST)
    width, share = state[HIGH] - state[LOW], state[AT_LOW] / (state[AT_LOW] - state[AT_HIGH])
    guess = state[LOW] + width * (share if width < 1.0 else 0.5)
    return min(max(guess, state[LOW]), state[HIGH]) if abs(guess - at) > 1e-15 and width > 1e-14 else at


@device
def _eigenvalues(n: int, z: F64, multiplier: float, v: float, is_log_det: int, x: F64) -> tuple[float, float]:
    """Write x, and return φ and ∂φ/∂v."""
    value = total = 0.0
    for i in range(n):
        if is_log_det:
            root = math.sqrt(z[i] * z[i] + 4 * multiplier * v)
            x[i] = (root + z[i]) / 2 if z[i] > 0.0 else 2 * multiplier * v / (root - z[i])
            total += math.log(x[i] / v)
            continue
        # The logarithm of x / λ solves y + exp(y) = r. Newton's method comes down to it.
        r = z[i] / multiplier - 1 + math.log(v / multiplier)
        y, change = math.log(r) if r > 1.0 else r, 1.0
        while change > 1e-9:
            change = (y + math.exp(y) - r) / (1 + math.exp(y))
            y -= change
        x[i] = multiplier * math.exp(y)
        value, total = value + x[i] * (y + math.log(multiplier / v)), total + x[i]
    return (-v * total, n - total) if is_log_det else (value, -total / v)


@kernel
def project(count: int, n: int, is_log_det: int, points: F64, weights: F64, logs: F64, out: F64, state: F64) -> None:
    """A point is t, v and the eigenvalues, of about the size 1. `logs` keeps log λ and log v for the next call."""
    for block in range(count):
        point, new, log = points[block * (n + 2) :], out[block * (n + 2) :], logs[2 * block :]
        a, b = weights[2 * block], weights[2 * block + 1]
        for step in range(MOST_STEPS):
            multiplier, value, v = math.exp(log[0]), 0.0, 0.0
            for inner in range(MOST_STEPS):
                v = math.exp(log[1])
                value, slope = _eigenvalues(n, point[2:], multiplier, v, is_log_det, new[2:])
                before, log[1] = (
                    log[1],
                    _next(state[STATE:], log[1], b * b * (v - point[1]) + multiplier * slope, inner),
                )
                if log[1] == before:
                    break
            new[0], new[1] = point[0] + multiplier / (a * a), v
            before, log[0] = log[0], _next(state, log[0], new[0] - value, step)
            if log[0] == before:
                break
