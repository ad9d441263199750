"""Dense Cholesky by tiles, on our own threads. The matrix is column-major, with tiles of `side` rows and columns."""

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
STRIP = 64


@device
def _wait(state: I64, row: int, count: int) -> bool:
    while load_acquire(state[FINISHED + row :]) < count:
        if load_acquire(state[FAILED:]):
            return False
        sched_yield()
    return True


@device
def _divide(L: F64, tile: F64, height: int, width: int, m: int) -> None:
    """Solve with a triangle in strips, so that most of the work is a product."""
    for left in range(0, width, STRIP):
        count = min(STRIP, width - left)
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
    _divide(A[left * (m + 1) :], tile, height, width, m)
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
