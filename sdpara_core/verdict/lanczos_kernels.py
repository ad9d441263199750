"""The two passes of a Lanczos step. Each works on a range of rows, and returns its part of a sum."""

from ..data.arrays import F64, I32, I64
from ..runtime.native import kernel
from ..runtime.native.dense import dot

BATCH = "low-rank method"


@kernel
def multiply(first: int, last: int, start: I64, column: I32, value: F64, a: float, u: F64, b: float, w: F64) -> float:
    """Replace w by a Su + b w, and return u'w."""
    for row in range(first, last):
        total = 0.0
        for entry in range(start[row], start[row + 1]):
            total += value[entry] * u[column[entry]]
        w[row] = a * total + b * w[row]
    return dot(u[first:], w[first:], last - first)


@kernel
def subtract(first: int, last: int, a: float, u: F64, w: F64) -> float:
    """Replace w by w - a u, and return w'w."""
    for row in range(first, last):
        w[row] -= a * u[row]
    return dot(w[first:], w[first:], last - first)
