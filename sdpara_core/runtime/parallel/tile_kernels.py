"""Cholesky and the inverse of a column-major matrix, in tiles of `side` rows and columns that threads share."""

from ...data.arrays import F64, I64
from ..native import device, kernel
from ..native.dense import clear
from ..native.routines import (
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

BATCH = "large dense matrices"
NEXT_TASK, FAILED, FINISHED = 0, 8, 16  # places in `state`; from the last on, a count for each row of tiles
BLOCKS = 4  # in a tile, for solving with a triangle


@device
def _wait(state: I64, row: int, count: int) -> bool:
    while load_acquire(state[FINISHED + row :]) < count:
        if load_acquire(state[FAILED:]):
            return False
        sched_yield()
    return True


@device
def divide(L: F64, tile: F64, height: int, width: int, m: int, strip: int) -> None:
    """Solve with a triangle in blocks, so that most of the work is a product."""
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
    divide(A[left * (m + 1) :], tile, height, width, m, side // BLOCKS)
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


@device
def _divide_transposed(L: F64, tile: F64, height: int, width: int, m: int, strip: int) -> None:
    for left in range((width - 1) // strip * strip, -1, -strip):
        count, right, part = min(strip, width - left), left + strip, tile[left * m :]
        if right < width:
            below = L[left * m + right :]
            gemm(NO, NO, height, count, width - right, -1.0, tile[right * m :], m, below, m, 1.0, part, m)
        trsm(RIGHT, LOWER, NO, NO, height, count, 1.0, L[left * (m + 1) :], m, part, m)


@kernel
def invert(top: int, L: F64, m: int, side: int, inverse: F64) -> None:
    """Write a row of tiles from the diagonal on, and its mirror. It is [I 0] T⁻ᵀ T⁻¹, for the corner T of L there."""
    height, rows = min(side, m - top), inverse[top:]
    for j in range(top, m):
        clear(rows[j * m :], height)
    for i in range(height):
        rows[(top + i) * m + i] = 1.0
    for left in range(top, m, side):
        width, tile = min(side, m - left), rows[left * m :]
        for k in range(top, left, side):
            gemm(NO, TRANS, height, width, side, -1.0, rows[k * m :], m, L[k * m + left :], m, 1.0, tile, m)
        divide(L[left * (m + 1) :], tile, height, width, m, side // BLOCKS)
    for left in range((m - 1) // side * side, top - 1, -side):
        width, tile = min(side, m - left), rows[left * m :]
        for k in range(left + side, m, side):
            gemm(NO, NO, height, width, min(side, m - k), -1.0, rows[k * m :], m, L[left * m + k :], m, 1.0, tile, m)
        _divide_transposed(L[left * (m + 1) :], tile, height, width, m, side // BLOCKS)
        for i in range(top, top + height):
            for j in range(max(left, i + 1), left + width):
                inverse[i * m + j] = inverse[j * m + i]
