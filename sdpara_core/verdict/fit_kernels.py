"""Weighted least squares for equations u[a] + (1 + tilt) u[b] + (1 - tilt) u[c] = target, by conjugate gradients."""

from typing import NamedTuple

from ..data.arrays import F64, I64
from ..runtime.native import device, kernel
from ..runtime.native.dense import clear, dot


class Equations(NamedTuple):
    a: I64
    b: I64
    c: I64
    tilt: F64
    target: F64
    weight: F64


@device
def _add_normal(count: int, equations: Equations, u: F64, share: float, out: F64) -> None:
    """Add A'W(Au - share target) to `out`."""
    for e in range(count):
        a, b, c = equations.a[e], equations.b[e], equations.c[e]
        tilt = equations.tilt[e]
        excess = equations.weight[e] * (u[a] + u[b] + u[c] + tilt * (u[b] - u[c]) - share * equations.target[e])
        out[a] += excess
        out[b] += excess * (1 + tilt)
        out[c] += excess * (1 - tilt)


@kernel
def fit(
    count: int, equations: Equations, n: int, inverse_diagonal: F64, steps: int, enough: float, u: F64, work: F64
) -> bool:
    """Improve u until no unknown wants to move by `enough`, and return whether that was reached.

    Unknowns with a zero in `inverse_diagonal` stay as they are.
    """
    gradient, direction, image = work, work[n:], work[2 * n :]
    clear(work, 2 * n)
    _add_normal(count, equations, u, 1.0, gradient)
    previous = 1.0
    for _ in range(steps):
        energy, largest = 0.0, 0.0
        for i in range(n):
            energy += gradient[i] * gradient[i] * inverse_diagonal[i]
            largest = max(largest, abs(gradient[i]) * inverse_diagonal[i])
        if largest < enough:
            return True
        for i in range(n):
            direction[i] = energy / previous * direction[i] - gradient[i] * inverse_diagonal[i]
        clear(image, n)
        _add_normal(count, equations, direction, 0.0, image)
        length, previous = energy / dot(direction, image, n), energy
        for i in range(n):
            u[i] += length * direction[i]
            gradient[i] += length * image[i]
    return False
