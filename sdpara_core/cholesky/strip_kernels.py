"""Dense Cholesky of a column-major matrix by strips of columns, which ranks own in turn."""

from typing import NamedTuple

from ..data.arrays import F64
from ..runtime.native import device, kernel
from ..runtime.native.dense import clear, copy
from ..runtime.native.routines import (
    LOWER,
    NO,
    TRANS,
    as_single,
    gemm,
    lanes_of,
    load_lanes,
    multiply_add,
    potrf,
    splat_for,
    store_lanes,
    syrk,
)

BATCH = "large dense matrices"
ROWS, COLUMNS = 144, 4  # at a time, in solving with a triangle. Columns of these rows do not collide in the cache.


def work_length(width: int) -> int:
    return (width + COLUMNS) * (width + COLUMNS + ROWS)


class Strip(NamedTuple):
    """Consecutive columns of a matrix, from their diagonal down. The first starts at values[start]."""

    values: F64
    single: int
    start: int
    height: int
    width: int
    stride: int


@device
def _pack_triangle(L: F64, width: int, stride: int, T: F64) -> None:
    """Interleave the rows of -L in fours, with the reciprocals of L's diagonal. Rows beyond the last are zero."""
    for first in range(0, width, COLUMNS):
        group = T[first * (width + COLUMNS) :]
        for k in range(first + COLUMNS):
            for i in range(first, first + COLUMNS):
                group[COLUMNS * k + i - first] = 0.0
                if k < i < width:
                    group[COLUMNS * k + i - first] = -L[k * stride + i]
                elif k == i < width:
                    group[COLUMNS * k + i - first] = 1.0 / L[k * stride + i]


@device
def _solve_lanes(T: F64, width: int, x: F64) -> None:
    """Solve x L' = x for a row in each lane. BLAS is slower with so small a triangle."""
    zero = splat_for(x, 0.0)
    for first in range(0, width, COLUMNS):
        group, own = T[first * (width + COLUMNS) :], x[first * ROWS :]
        a, b = load_lanes(own), load_lanes(own[ROWS:])
        c, d = load_lanes(own[2 * ROWS :]), load_lanes(own[3 * ROWS :])
        for k in range(first):
            known, t = load_lanes(x[k * ROWS :]), group[COLUMNS * k :]
            a, b = multiply_add(known, splat_for(x, t[0]), a), multiply_add(known, splat_for(x, t[1]), b)
            c, d = multiply_add(known, splat_for(x, t[2]), c), multiply_add(known, splat_for(x, t[3]), d)
        store_lanes(own, a)
        store_lanes(own[ROWS:], b)
        store_lanes(own[2 * ROWS :], c)
        store_lanes(own[3 * ROWS :], d)
        for i in range(COLUMNS):
            t, total = group[COLUMNS * first + i :], load_lanes(own[i * ROWS :])
            for k in range(i):
                total = multiply_add(load_lanes(own[k * ROWS :]), splat_for(x, t[COLUMNS * k]), total)
            store_lanes(own[i * ROWS :], multiply_add(total, splat_for(x, t[COLUMNS * i]), zero))


@device
def _copy_columns(rows: int, width: int, source: F64, source_stride: int, target: F64, target_stride: int) -> None:
    for j in range(width):
        copy(source[j * source_stride :], target[j * target_stride :], rows)


@device
def _factor_strip(A: F64, height: int, width: int, stride: int, packed: F64, work: F64) -> None:
    if potrf(LOWER, width, A, stride, 0) != 0 or not A[(width - 1) * (stride + 1)] > 0.0:
        packed[0] = 0.0
        return
    x, T = work, work[(width + COLUMNS) * ROWS :]
    clear(x, (width + COLUMNS) * ROWS)
    _copy_columns(width, width, A, stride, packed, height)
    _pack_triangle(A, width, stride, T)
    for top in range(width, height, ROWS):
        rows = min(ROWS, height - top)
        _copy_columns(rows, width, A[top:], stride, x, ROWS)
        for row in range(0, rows, lanes_of(x)):
            _solve_lanes(T, width, x[row:])
        _copy_columns(rows, width, x, ROWS, A[top:], stride)
        _copy_columns(rows, width, x, ROWS, packed[top:], height)


@kernel
def factor_strip(strip: Strip, packed: F64, work: F64) -> None:
    """Factor a strip that has received all its updates, and copy it to `packed`.

    If the matrix is not positive definite, the first element of the copy is zero.
    """
    if strip.single:
        A = as_single(strip.values)[strip.start :]
        _factor_strip(A, strip.height, strip.width, strip.stride, as_single(packed), as_single(work))
    else:
        _factor_strip(strip.values[strip.start :], strip.height, strip.width, strip.stride, packed, work)


@device
def _update_strip(strip: Strip, values: F64, packed: F64, height: int, width: int) -> None:
    L, A, side = packed[height - strip.height :], values[strip.start :], strip.width
    syrk(LOWER, NO, side, width, -1.0, L, height, 1.0, A, strip.stride)
    gemm(NO, TRANS, strip.height - side, side, width, -1.0, L[side:], height, L, height, 1.0, A[side:], strip.stride)


@kernel
def update_strip(strip: Strip, packed: F64, height: int, width: int) -> None:
    """Subtract from a strip the outer product of an earlier, factored strip of the given height and width."""
    if strip.single:
        _update_strip(strip, as_single(strip.values), as_single(packed), height, width)
    else:
        _update_strip(strip, strip.values, packed, height, width)
