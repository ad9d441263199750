"""Kernels of the left-looking supernodal Cholesky factorization. Panels are column-major."""

import math
from typing import NamedTuple

from ..arrays import F64, I32, I64
from ..native import device, kernel
from ..native.dense import axpy, clear, dot
from ..native.routines import (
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
    trsv,
)

SMALL_PRODUCT = 400  # multiplications below which a loop beats a call
NARROW, WIDE = 24, 48
NEXT_TASK, FAILED, DONE = 0, 8, 16  # places in `state`, a cache line apart


class Factor(NamedTuple):
    first: I64
    start: I64
    rows: I32
    place: I64  # of each panel in `values`
    values: F64


class Schedule(NamedTuple):
    """Task t is the panels from begin[t] to end[t]. Update u subtracts the rows of source[u] from top[u] down."""

    tasks: int
    begin: I64
    end: I64
    update_start: I64  # by target panel
    source: I64
    top: I64
    width: I64  # how many of those rows are columns of the target


@device
def _update(L: Factor, target: int, source: int, top: int, width: int, where: I32, work: F64) -> None:
    rows, stride = L.rows[L.start[source] + top :], L.start[source + 1] - L.start[source]
    depth, height, A = L.first[source + 1] - L.first[source], stride - top, L.values[L.place[source] + top :]
    panel, panel_height = L.values[L.place[target] :], L.start[target + 1] - L.start[target]
    if height * width * depth < SMALL_PRODUCT or depth == 1:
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
    C_stride, beta = (panel_height, 1.0) if in_place else (height, 0.0)
    square = width if width >= WIDE else 0
    if square:
        syrk(LOWER, NO, width, depth, -1.0, A, stride, beta, C, C_stride)
    if height > square:
        gemm(NO, TRANS, height - square, width, depth, -1.0, A[square:], stride, A, stride, beta, C[square:], C_stride)
    if not in_place:
        for j in range(width):
            column, part = panel[where[rows[j]] * panel_height :], work[j * height :]
            for i in range(j, height):
                column[where[rows[i]]] += part[i]


@device
def _factor_panel(A: F64, width: int, height: int) -> bool:
    if width > NARROW:
        for left in range(0, width, WIDE):  # in strips, so that most of the work is a matrix product
            strip, corner = min(WIDE, width - left), A[left * (height + 1) :]
            if left:
                gemm(
                    NO, TRANS, height - left, strip, left, -1.0, A[left:], height, A[left:], height, 1.0, corner, height
                )
            if potrf(LOWER, strip, corner, height, 0) != 0 or not corner[(strip - 1) * (height + 1)] > 0.0:
                return False
            if height > left + strip:
                trsm(RIGHT, LOWER, TRANS, NO, height - left - strip, strip, 1.0, corner, height, corner[strip:], height)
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


@kernel
def factor(L: Factor, schedule: Schedule, state: I64, where: I32, work: F64) -> None:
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
                _update(L, p, schedule.source[u], schedule.top[u], schedule.width[u], where, work)
            if not _factor_panel(L.values[L.place[p] :], L.first[p + 1] - L.first[p], height):
                fetch_add(state[FAILED:], 1)
                return
            fetch_add(state[DONE + p :], 1)
        task = fetch_add(state[NEXT_TASK:], 1)


@kernel
def forward(L: Factor, panels: I64, count: int, x: F64, subtree_end: I64, spill: F64, work: F64) -> None:
    """Solve with the listed panels of L. Subtract their share from later rows: in x, or past their subtree in spill."""
    for item in range(count):
        p = panels[item]
        width, height, A = L.first[p + 1] - L.first[p], L.start[p + 1] - L.start[p], L.values[L.place[p] :]
        own, rows = x[L.first[p] :], L.rows[L.start[p] + width :]
        if width > NARROW:
            trsv(LOWER, NO, NO, width, A, height, own, 1)
            gemv(NO, height - width, width, -1.0, A[width:], height, own, 1, 0.0, work, 1)
        else:
            clear(work, height - width)
            for j in range(width):
                value = own[j] = own[j] / A[j * (height + 1)]
                for i in range(j + 1, width):
                    own[i] -= value * A[j * height + i]
                axpy(-value, A[j * height + width :], work, height - width)
        for i in range(height - width):
            (x if rows[i] < subtree_end[p] else spill)[rows[i]] += work[i]


@kernel
def backward(L: Factor, panels: I64, count: int, x: F64, work: F64) -> None:
    """Solve with the transposes of the listed panels, last first."""
    for item in range(count - 1, -1, -1):
        p = panels[item]
        width, height, A = L.first[p + 1] - L.first[p], L.start[p + 1] - L.start[p], L.values[L.place[p] :]
        own, rows = x[L.first[p] :], L.rows[L.start[p] :]
        for i in range(width, height):
            work[i] = x[rows[i]]
        if width > NARROW:
            gemv(TRANS, height - width, width, -1.0, A[width:], height, work[width:], 1, 1.0, own, 1)
            trsv(LOWER, TRANS, NO, width, A, height, own, 1)
        else:
            for j in range(width - 1, -1, -1):
                known = dot(A[j * (height + 1) + 1 :], work[j + 1 :], height - j - 1)
                own[j] = work[j] = (own[j] - known) / A[j * (height + 1)]
