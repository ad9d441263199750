"""Arithmetic in three dimensions, for kernels. A definite matrix is kept as L D L', where L has a unit diagonal."""

import math

from ...data.arrays import F64
from ...runtime.native import device

Triple = tuple[float, float, float]
Factor = tuple[Triple, Triple]  # L_10, L_20 and L_21; and D
EMPTY = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


@device
def read(flat: F64, cone: int) -> Triple:
    return flat[3 * cone], flat[3 * cone + 1], flat[3 * cone + 2]


@device
def write(flat: F64, cone: int, u: Triple) -> None:
    flat[3 * cone], flat[3 * cone + 1], flat[3 * cone + 2] = u


@device
def inner(u: Triple, v: Triple) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@device
def cross(u: Triple, v: Triple) -> Triple:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@device
def plus(u: Triple, b: float, v: Triple) -> Triple:
    return u[0] + b * v[0], u[1] + b * v[1], u[2] + b * v[2]


@device
def scaled(a: float, u: Triple) -> Triple:
    return a * u[0], a * u[1], a * u[2]


@device
def each(u: Triple, v: Triple) -> Triple:
    return u[0] * v[0], u[1] * v[1], u[2] * v[2]


@device
def with_outer(factor: Factor, weight: float, v: Triple) -> Factor:
    """Add weight v v', by rotations (Gentleman). Forming the sum would lose its small eigenvalues."""
    (l10, l20, l21), (d0, d1, d2) = factor
    v0, v1, v2 = v
    pivot = d0 + weight * v0 * v0
    if pivot > 0.0:
        keep, share = d0 / pivot, weight * v0 / pivot
        l10, v1 = keep * l10 + share * v1, v1 - v0 * l10
        l20, v2 = keep * l20 + share * v2, v2 - v0 * l20
        d0, weight = pivot, weight * keep
    pivot = d1 + weight * v1 * v1
    if pivot > 0.0:
        keep, share = d1 / pivot, weight * v1 / pivot
        l21, v2 = keep * l21 + share * v2, v2 - v1 * l21
        d1, weight = pivot, weight * keep
    return (l10, l20, l21), (d0, d1, d2 + weight * v2 * v2)


@device
def roots(D: Triple) -> Triple:
    return math.sqrt(D[0]), math.sqrt(D[1]), math.sqrt(D[2])


@device
def lower_times(L: Triple, v: Triple) -> Triple:
    return v[0], v[1] + L[0] * v[0], v[2] + L[1] * v[0] + L[2] * v[1]


@device
def upper_times(L: Triple, v: Triple) -> Triple:
    return v[0] + L[0] * v[1] + L[1] * v[2], v[1] + L[2] * v[2], v[2]


@device
def lower_solved(L: Triple, diagonal: Triple, v: Triple) -> Triple:
    """Solve with L, and then divide by a diagonal."""
    second = v[1] - L[0] * v[0]
    return v[0] / diagonal[0], second / diagonal[1], (v[2] - L[1] * v[0] - L[2] * second) / diagonal[2]


@device
def upper_solved(L: Triple, v: Triple) -> Triple:
    second = v[1] - L[2] * v[2]
    return v[0] - L[0] * second - L[1] * v[2], second, v[2]
