"""Dense Cholesky of a column-major matrix by strips of columns, which ranks own in turn."""

from typing import NamedTuple

from ..data.arrays import F64
from ..runtime.native import device, kernel
from ..runtime.native.routines import LOWER, NO, TRANS, as_single, gemm, potrf, syrk
from ..runtime.parallel.tile_kernels import divide

BATCH = "large dense matrices"
STRIP, ROWS = 32, 128  # columns and rows at a time, in solving with a triangle


class Strip(NamedTuple):
    """Some columns from their diagonal down, which start at values[start] and are `stride` apart."""

    values: F64
    single: int
    start: int
    height: int
    width: int
    stride: int


@device
def _factor_strip(A: F64, height: int, width: int, stride: int, packed: F64) -> None:
    if potrf(LOWER, width, A, stride, 0) != 0 or not A[(width - 1) * (stride + 1)] > 0.0:
        packed[0] = 0.0
        return
    for top in range(width, height, ROWS):
        divide(A, A[top:], min(ROWS, height - top), width, stride, STRIP)
    for j in range(width):
        source, target = A[j * stride :], packed[j * height :]
        for i in range(height):
            target[i] = source[i]


@kernel
def factor_strip(strip: Strip, packed: F64) -> None:
    """Finish a strip, and copy it to `packed`. That starts with a zero if the matrix is not definite."""
    if strip.single:
        A = as_single(strip.values)[strip.start :]
        _factor_strip(A, strip.height, strip.width, strip.stride, as_single(packed))
    else:
        _factor_strip(strip.values[strip.start :], strip.height, strip.width, strip.stride, packed)


@device
def _update_strip(strip: Strip, values: F64, packed: F64, height: int, width: int) -> None:
    L, A, side = packed[height - strip.height :], values[strip.start :], strip.width
    syrk(LOWER, NO, side, width, -1.0, L, height, 1.0, A, strip.stride)
    gemm(NO, TRANS, strip.height - side, side, width, -1.0, L[side:], height, L, height, 1.0, A[side:], strip.stride)


@kernel
def update_strip(strip: Strip, packed: F64, height: int, width: int) -> None:
    """Subtract the product of an earlier, finished strip of this height and width."""
    if strip.single:
        _update_strip(strip, as_single(strip.values), as_single(packed), height, width)
    else:
        _update_strip(strip, strip.values, packed, height, width)
