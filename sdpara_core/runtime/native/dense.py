"""Small dense operations that many kernels share. Matrices are row-major."""

import math

from ...data.arrays import F32, F64
from .kernel import device, vectorised
from .routines import LOWER, potrf

BY_HAND = 20  # below this order, calling LAPACK costs more than the arithmetic


@vectorised
def dot(a: F64, b: F64, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@device
def copy(source: F64, target: F64, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@device
def clear(target: F64, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@device
def axpy(scale: float, source: F64, target: F32 | F64, count: int) -> None:
    for i in range(count):
        target[i] += scale * source[i]


@device
def cholesky(a: F64, n: int, stride: int) -> bool:
    """Overwrite the upper triangle with U, where a = U'U. Return whether a is positive definite."""
    if n > BY_HAND:
        return potrf(LOWER, n, a, stride, 0) == 0 and a[(n - 1) * (stride + 1)] > 0.0  # the last test catches NaN
    for i in range(n):
        pivot = a[i * stride + i]
        for k in range(i):
            pivot -= a[k * stride + i] * a[k * stride + i]
        if not pivot > 0.0:
            return False
        a[i * stride + i] = math.sqrt(pivot)
        scale = 1.0 / a[i * stride + i]
        for j in range(i + 1, n):
            total = a[i * stride + j]
            for k in range(i):
                total -= a[k * stride + i] * a[k * stride + j]
            a[i * stride + j] = total * scale
    return True
