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


class Schedule(NamedTuple):
    """Task t is the panels from begin[t] to end[t]. Update u subtracts the rows of source[u] from top[u] down."""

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
def _update(L: Shape, values: F64, target: int, schedule: Schedule, u: int, where: I32, work: F64) -> None:
    source, top, width = schedule.source[u], schedule.top[u], schedule.width[u]
    rows, stride = L.rows[L.start[source] + top :], L.start[source + 1] - L.start[source]
    depth, height, A = L.first[source + 1] - L.first[source], stride - top, values[L.place[source] + top :]
    panel, panel_height = values[L.place[target] :], L.start[target + 1] - L.start[target]
    adds, waits = schedule.joined[u], schedule.joined[u + 1]
    if not (adds or waits) and (height * width * depth < SMALL_PRODUCT or depth == 1):
        for j in range(width):
            column = panel[where[rows[j]] * panel_height :]
            for i in range(j, height):
                total = 0.0
                for k in range(depth):
                    total += A[k * stride + i] * A[k * stride + j]
                column[where[rows[i]]] -= total
        return
    in_place = where[rows[height - 1]] - where[rows[0]] == height - 1
    C = panel[where[rows[0]] * (panel_height + 1) :] if in_place else work
    C_stride, beta = panel_height if in_place else height, 1.0 if in_place or adds else 0.0
    square = width if width >= WIDE else 0
    if square:
        syrk(LOWER, NO, width, depth, -1.0, A, stride, beta, C, C_stride)
    if height > square:
        gemm(NO, TRANS, height - square, width, depth, -1.0, A[square:], stride, A, stride, beta, C[square:], C_stride)
    if not (in_place or waits):
        for j in range(width):
            column, part = panel[where[rows[j]] * panel_height :], work[j * height :]
            for i in range(j, height):
                column[where[rows[i]]] += part[i]


@device
def _solve_rows(A: F64, width: int, stride: int, rows: F64, count: int) -> None:
    """Divide rows by the panel's triangle, by halving without recursion, so that most of the work is a product."""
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
def _factor_panel(A: F64, width: int, height: int) -> bool:
    if width > NARROW:
        if potrf(LOWER, width, A, height, 0) != 0 or not A[(width - 1) * (height + 1)] > 0.0:
            return False
        for top in range(width, height, CACHED_ROWS):
            _solve_rows(A, width, height, A[top:], min(CACHED_ROWS, height - top))
        return True
    for j in range(width):
        column = A[j * (height + 1) :]
        if j > 3:
            gemv(NO, height - j, j, -1.0, A[j:], height, A[j:], height, 1.0, column, 1)
        else:
            for k in range(j):
                axpy(-A[k * height + j], A[k * height + j :], column, height - j)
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
            for u in range(schedule.update_start[p], schedule.update_start[p + 1]):
                while not load_acquire(state[DONE + schedule.source[u] :]):
                    if load_acquire(state[FAILED:]):
                        return
                    sched_yield()
                _update(L, values, p, schedule, u, where, work)
            if p < schedule.closed and not _factor_panel(values[L.place[p] :], L.first[p + 1] - L.first[p], height):
                fetch_add(state[FAILED:], 1)
                return
            fetch_add(state[DONE + p :], 1)
        task = fetch_add(state[NEXT_TASK:], 1)


@kernel
def factor(L: Shape, values: F64, schedule: Schedule, state: I64, where: I32, work: F64) -> None:
    take_tasks(L, values, schedule, state, where, work)
