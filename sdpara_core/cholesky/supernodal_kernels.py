"""Kernels of the left-looking supernodal Cholesky factorization. Panels are column-major."""

import math
from typing import NamedTuple

from ..data.arrays import F64, I32, I64
from ..runtime.native import device, kernel
from ..runtime.native.dense import axpy
from ..runtime.native.routines import (
    LOWER,
    NO,
    RIGHT,
    TRANS,
    fetch_add,
    gemm,
    gemv,
    load_acquire,
    potrf,
    sched_yield,
    syrk,
    trsm,
)

BATCH = "sparse SCM"
SMALL_PRODUCT = 400  # multiplications below which a loop beats a call
NARROW, WIDE = 24, 48
CACHED_ROWS = 256
NEXT_TASK, FAILED, DONE = 0, 8, 16  # places in `state`, a cache line apart


class Shape(NamedTuple):
    first: I64
    start: I64
    rows: I32
    place: I64  # of each panel among the factor's values
    reach: I64  # a panel's later rows are negligible, and are skipped
    trims: int
    negligible: F64  # by variable; an entry is, up to the product for its row and its column


class Schedule(NamedTuple):
    """The order of the work. Task t factors the panels from begin[t] to end[t].

    Update u subtracts from its target the outer product of panel source[u], from that panel's row top[u] down.
    """

    tasks: int
    closed: int  # later panels only receive updates
    begin: I64
    end: I64
    update_start: I64  # by target panel
    source: I64
    top: I64
    width: I64  # how many of those rows are columns of the target
    joined: I64  # whether they are the rows of the update before, so that both are scattered at once


@device
def _scatter(
    L: Shape, values: F64, target: int, schedule: Schedule, u: int, height: int, where: I32, work: F64
) -> None:
    rows = L.rows[L.start[schedule.source[u]] + schedule.top[u] :]
    panel, panel_height = values[L.place[target] :], L.start[target + 1] - L.start[target]
    for j in range(min(schedule.width[u], height)):
        column, part = panel[where[rows[j]] * panel_height :], work[j * height :]
        for i in range(j, height):
            column[where[rows[i]]] += part[i]


@device
def _update(L: Shape, values: F64, target: int, schedule: Schedule, u: int, waiting: int, where: I32, work: F64) -> int:
    """Apply update u to the panel `target`.

    Consecutive updates with the same rows are added up in `work` and scattered together. `waiting` is the height of the
    sum that is in `work` now, or zero. Return its height after this update.
    """
    source, top = schedule.source[u], schedule.top[u]
    height = L.reach[source] - top
    if waiting and not (schedule.joined[u] and height == waiting):
        _scatter(L, values, target, schedule, u - 1, waiting, where, work)
        waiting = 0
    if height <= 0:
        return 0
    width = min(schedule.width[u], height)
    rows, stride = L.rows[L.start[source] + top :], L.start[source + 1] - L.start[source]
    depth, A = L.first[source + 1] - L.first[source], values[L.place[source] + top :]
    panel, panel_height = values[L.place[target] :], L.start[target + 1] - L.start[target]
    if not (waiting or schedule.joined[u + 1]) and (height * width * depth < SMALL_PRODUCT or depth == 1):
        for j in range(width):
            column = panel[where[rows[j]] * panel_height :]
            for i in range(j, height):
                total = 0.0
                for k in range(depth):
                    total += A[k * stride + i] * A[k * stride + j]
                column[where[rows[i]]] -= total
        return 0
    in_place = where[rows[height - 1]] - where[rows[0]] == height - 1
    C = panel[where[rows[0]] * (panel_height + 1) :] if in_place else work
    C_stride, beta = panel_height if in_place else height, 1.0 if in_place or waiting else 0.0
    square = width if width >= WIDE else 0
    if square:
        syrk(LOWER, NO, width, depth, -1.0, A, stride, beta, C, C_stride)
    if height > square:
        gemm(NO, TRANS, height - square, width, depth, -1.0, A[square:], stride, A, stride, beta, C[square:], C_stride)
    return 0 if in_place else int(height)


@device
def _reach(L: Shape, A: F64, p: int) -> int:
    """Return how many of a factored panel's rows remain once the negligible ones at its end are dropped.

    Along a chain, the fill towards a far separator dies away. Dropping it then is no worse than rounding.
    """
    width, height, rows = L.first[p + 1] - L.first[p], L.start[p + 1] - L.start[p], L.rows[L.start[p] :]
    reach = width
    for j in range(width):
        last, scale = height, L.negligible[rows[j]]
        while last > reach and abs(A[j * height + last - 1]) <= scale * L.negligible[rows[last - 1]]:
            last -= 1
        reach = last
    return int(reach)


@device
def _solve_rows(A: F64, width: int, stride: int, rows: F64, count: int) -> None:
    """Overwrite `rows` with rows L⁻ᵀ, where L is the panel's triangle.

    This is the recursive blocked triangular solve, unrolled into a loop, so most of the work is matrix products.
    """
    strips = (width + WIDE - 1) // WIDE
    for k in range(1, strips + 1):
        left, right, reach = width * (k - 1) // strips, width * k // strips, k & -k
        trsm(
            RIGHT,
            LOWER,
            TRANS,
            NO,
            count,
            right - left,
            1.0,
            A[left * (stride + 1) :],
            stride,
            rows[left * stride :],
            stride,
        )
        left, end = width * (k - reach) // strips, width * min(k + reach, strips) // strips
        done, below, rest = rows[left * stride :], A[left * stride + right :], rows[right * stride :]
        gemm(NO, TRANS, count, end - right, right - left, -1.0, done, stride, below, stride, 1.0, rest, stride)


@device
def _factor_panel(A: F64, width: int, height: int, stride: int) -> bool:
    if width > NARROW:
        if potrf(LOWER, width, A, stride, 0) != 0 or not A[(width - 1) * (stride + 1)] > 0.0:
            return False
        for top in range(width, height, CACHED_ROWS):
            _solve_rows(A, width, stride, A[top:], min(CACHED_ROWS, height - top))
        return True
    for j in range(width):
        column = A[j * (stride + 1) :]
        if j > 3:
            gemv(NO, height - j, j, -1.0, A[j:], stride, A[j:], stride, 1.0, column, 1)
        else:
            for k in range(j):
                axpy(-A[k * stride + j], A[k * stride + j :], column, height - j)
        if not column[0] > 0.0:
            return False
        scale = 1.0 / math.sqrt(column[0])
        for i in range(height - j):
            column[i] *= scale
    return True


@device
def take_tasks(L: Shape, values: F64, schedule: Schedule, state: I64, where: I32, work: F64) -> None:
    """Take tasks until none is left. A panel applies each update as soon as another thread finishes its source."""
    task = fetch_add(state[NEXT_TASK:], 1)
    while task < schedule.tasks and not load_acquire(state[FAILED:]):
        for p in range(schedule.begin[task], schedule.end[task]):
            height = L.start[p + 1] - L.start[p]
            for index in range(height):
                where[L.rows[L.start[p] + index]] = index
            waiting, A = 0, values[L.place[p] :]
            for u in range(schedule.update_start[p], schedule.update_start[p + 1]):
                while not load_acquire(state[DONE + schedule.source[u] :]):
                    if load_acquire(state[FAILED:]):
                        return
                    sched_yield()
                waiting = _update(L, values, p, schedule, u, waiting, where, work)
            if waiting:
                _scatter(L, values, p, schedule, schedule.update_start[p + 1] - 1, waiting, where, work)
            if L.trims and p < schedule.closed:
                L.reach[p] = _reach(L, A, p)
            if p < schedule.closed and not _factor_panel(A, L.first[p + 1] - L.first[p], L.reach[p], height):
                fetch_add(state[FAILED:], 1)
                return
            fetch_add(state[DONE + p :], 1)
        task = fetch_add(state[NEXT_TASK:], 1)


@kernel
def factor(L: Shape, values: F64, schedule: Schedule, state: I64, where: I32, work: F64) -> None:
    take_tasks(L, values, schedule, state, where, work)
