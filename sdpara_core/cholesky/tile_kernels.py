"""Dense Cholesky of a column-major matrix: by tiles of `side` rows and columns on threads, and by strips on ranks."""

from typing import NamedTuple

from ..data.arrays import F64, I64
from ..runtime.native import device, kernel
from ..runtime.native.routines import (
    LOWER,
    NO,
    RIGHT,
    TRANS,
    as_single,
    fetch_add,
    gemm,
    load_acquire,
    potrf,
    sched_yield,
    syrk,
    trsm,
)

BATCH = "large dense SCM"
NEXT_TASK, FAILED, FINISHED = 0, 8, 16  # places in `state`; from the last on, a count for each row of tiles
STRIP, WIDE_STRIP = 64, 384


@device
def _wait(state: I64, row: int, count: int) -> bool:
    while load_acquire(state[FINISHED + row :]) < count:
        if load_acquire(state[FAILED:]):
            return False
        sched_yield()
    return True


@device
def _divide(L: F64, tile: F64, height: int, width: int, m: int, strip: int) -> None:
    """Solve with a triangle in strips, so that most of the work is a product."""
    for left in range(0, width, strip):
        count = min(strip, width - left)
        if left:
            gemm(NO, TRANS, height, count, left, -1.0, tile, m, L[left:], m, 1.0, tile[left * m :], m)
        trsm(RIGHT, LOWER, TRANS, NO, height, count, 1.0, L[left * (m + 1) :], m, tile[left * m :], m)


@device
def _finish_tile(A: F64, m: int, side: int, i: int, j: int, state: I64) -> bool:
    """Subtract the tiles to the left, as soon as they are finished, and then factor or divide."""
    top, left = i * side, j * side
    height, width, tile = min(side, m - top), min(side, m - left), A[left * m + top :]
    for k in range(j):
        if not (_wait(state, i, k + 1) and _wait(state, j, k + 1)):
            return False
        earlier = A[k * side * m :]
        if i == j:
            syrk(LOWER, NO, width, side, -1.0, earlier[left:], m, 1.0, tile, m)
        else:
            gemm(NO, TRANS, height, width, side, -1.0, earlier[top:], m, earlier[left:], m, 1.0, tile, m)
    if i == j:
        return potrf(LOWER, width, tile, m, 0) == 0 and tile[(width - 1) * (m + 1)] > 0.0
    if not _wait(state, j, j + 1):
        return False
    _divide(A[left * (m + 1) :], tile, height, width, m, WIDE_STRIP)
    return True


@device
def _take_tiles(A: F64, m: int, side: int, state: I64) -> None:
    """Tiles are taken column by column, so whatever one waits for is in another thread's hands."""
    count, column, column_start = (m + side - 1) // side, 0, 0
    task = fetch_add(state[NEXT_TASK:], 1)
    while task < count * (count + 1) // 2 and not load_acquire(state[FAILED:]):
        while task >= column_start + count - column:
            column_start += count - column
            column += 1
        row = column + task - column_start
        fetch_add(state[FINISHED + row :] if _finish_tile(A, m, side, row, column, state) else state[FAILED:], 1)
        task = fetch_add(state[NEXT_TASK:], 1)


@kernel
def factor(worker: int, values: F64, single: int, m: int, side: int, state: I64) -> None:
    if single:
        _take_tiles(as_single(values), m, side, state)
    else:
        _take_tiles(values, m, side, state)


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
    _divide(A, A[width:], height - width, width, stride, STRIP)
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
    L = packed[height - strip.height :]
    gemm(
        NO,
        TRANS,
        strip.height,
        strip.width,
        width,
        -1.0,
        L,
        height,
        L,
        height,
        1.0,
        values[strip.start :],
        strip.stride,
    )


@kernel
def update_strip(strip: Strip, packed: F64, height: int, width: int) -> None:
    """Subtract the product of an earlier, finished strip of this height and width."""
    if strip.single:
        _update_strip(strip, as_single(strip.values), as_single(packed), height, width)
    else:
        _update_strip(strip, strip.values, packed, height, width)
