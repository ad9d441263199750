"""The formulas of `nonnegative`, in double precision. Each kernel works on a range, so that threads can share it."""

from ..data.arrays import F64
from ..runtime.native import kernel


@kernel
def apply_scaling(
    first: int,
    last: int,
    X_inverse: F64,
    Y: F64,
    dX: F64,
    extra: F64,
    has_extra: int,
    target: float,
    keep: float,
    out: F64,
) -> None:
    for i in range(first, last):
        product = dX[i] * Y[i] + (extra[i] if has_extra else 0.0)
        out[i] = (target - product) * X_inverse[i] - keep * Y[i]


@kernel
def max_step(first: int, last: int, point: F64, change: F64, cap: float) -> float:
    step = cap
    for i in range(first, last):
        if point[i] + step * change[i] < 0:
            step = -point[i] / change[i]
    return step
