"""Kernels of the left-looking supernodal Cholesky factorization. Panels are column-major."""

import math
from typing import NamedTuple

from ..arrays import F64, I32, I64
from ..native import device, kernel, vectorised
from ..native.dense import axpy, clear, copy, dot
from ..native.routines import (
    LOWER,
    NO,
    RIGHT,
    TRANS,
    as_single,
    fetch_add,
    gemm,
    gemv,
    load_acquire,
    potrf,
    sched_yield,
    syrk,
    trsm,
)

SMALL_PRODUCT = 400  # multiplications below which a loop beats a call
NARROW, WIDE = 24, 48
NEXT_TASK, FAILED, DONE = 0, 8, 16  # places in `state`, a cache line apart


class Shape(NamedTuple):
    first: I64
    start: I64
    rows: I32
    place: I64  # of each panel among the factor's values


class Part(NamedTuple):
    """Panels that one thread solves with. What they add to rows beyond their subtree goes to `spill`."""

    size: int
    panels: I64
    subtree_end: I64  # by panel
    spill: F64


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
def _update(L: Shape, values: F64, target: int, source: int, top: int, width: int, where: I32, work: F64) -> None:
    rows, stride = L.rows[L.start[source] + top :], L.start[source + 1] - L.start[source]
    depth, height, A = L.first[source + 1] - L.first[source], stride - top, values[L.place[source] + top :]
    panel, panel_height = values[L.place[target] :], L.start[target + 1] - L.start[target]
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


@device
def _factor(L: Shape, values: F64, schedule: Schedule, state: I64, where: I32, work: F64) -> None:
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
                _update(L, values, p, schedule.source[u], schedule.top[u], schedule.width[u], where, work)
            if not _factor_panel(values[L.place[p] :], L.first[p + 1] - L.first[p], height):
                fetch_add(state[FAILED:], 1)
                return
            fetch_add(state[DONE + p :], 1)
        task = fetch_add(state[NEXT_TASK:], 1)


@kernel
def factor(L: Shape, values: F64, single: int, schedule: Schedule, state: I64, where: I32, work: F64) -> None:
    """Take tasks until none is left. A panel applies each update as soon as another thread finishes its source."""
    if single:
        _factor(L, as_single(values), schedule, state, where, as_single(work))
    else:
        _factor(L, values, schedule, state, where, work)


@device
def _forward(L: Shape, values: F64, part: Part, x: F64, work: F64) -> None:
    for item in range(part.size):
        p = part.panels[item]
        width, height, A = L.first[p + 1] - L.first[p], L.start[p + 1] - L.start[p], values[L.place[p] :]
        own, rows = x[L.first[p] :], L.rows[L.start[p] :]
        copy(own, work, width)
        clear(work[width:], height - width)
        j = 0
        while j + 4 <= width:  # four columns share each pass over the work vector
            a, b, c, d = A[j * height :], A[(j + 1) * height :], A[(j + 2) * height :], A[(j + 3) * height :]
            s = own[j] = work[j] / a[j]
            t = own[j + 1] = (work[j + 1] - s * a[j + 1]) / b[j + 1]
            u = own[j + 2] = (work[j + 2] - s * a[j + 2] - t * b[j + 2]) / c[j + 2]
            v = own[j + 3] = (work[j + 3] - s * a[j + 3] - t * b[j + 3] - u * c[j + 3]) / d[j + 3]
            j += 4
            for i in range(j, height):
                work[i] -= s * a[i] + t * b[i] + u * c[i] + v * d[i]
        for k in range(j, width):
            own[k] = work[k] / A[k * (height + 1)]
            axpy(-own[k], A[k * (height + 1) + 1 :], work[k + 1 :], height - k - 1)
        for i in range(width, height):
            (x if rows[i] < part.subtree_end[p] else part.spill)[rows[i]] += work[i]


@vectorised
def _four_dots(a: F64, b: F64, c: F64, d: F64, x: F64, first: int, last: int) -> tuple[float, float, float, float]:
    s = t = u = v = 0.0
    for i in range(first, last):
        s, t, u, v = s + a[i] * x[i], t + b[i] * x[i], u + c[i] * x[i], v + d[i] * x[i]
    return s, t, u, v


@device
def _backward(L: Shape, values: F64, part: Part, x: F64, work: F64) -> None:
    for item in range(part.size - 1, -1, -1):
        p = part.panels[item]
        width, height, A = L.first[p + 1] - L.first[p], L.start[p + 1] - L.start[p], values[L.place[p] :]
        own, rows = x[L.first[p] :], L.rows[L.start[p] :]
        for i in range(width, height):
            work[i] = x[rows[i]]
        for j in range(width - 4, -1, -4):
            a, b, c, d = A[j * height :], A[(j + 1) * height :], A[(j + 2) * height :], A[(j + 3) * height :]
            s, t, u, v = _four_dots(a, b, c, d, work, j + 4, height)
            v = work[j + 3] = (own[j + 3] - v) / d[j + 3]
            u = work[j + 2] = (own[j + 2] - u - v * c[j + 3]) / c[j + 2]
            t = work[j + 1] = (own[j + 1] - t - v * b[j + 3] - u * b[j + 2]) / b[j + 1]
            work[j] = (own[j] - s - v * a[j + 3] - u * a[j + 2] - t * a[j + 1]) / a[j]
        for j in range(width % 4 - 1, -1, -1):
            work[j] = (own[j] - dot(A[j * (height + 1) + 1 :], work[j + 1 :], height - j - 1)) / A[j * (height + 1)]
        copy(work, own, width)


@kernel
def substitute(L: Shape, values: F64, single: int, part: Part, transposed: int, x: F64, work: F64) -> None:
    """Solve with some panels of L, or of L'. The arithmetic is in double precision, whatever the factor's."""
    if single and transposed:
        _backward(L, as_single(values), part, x, work)
    elif single:
        _forward(L, as_single(values), part, x, work)
    elif transposed:
        _backward(L, values, part, x, work)
    else:
        _forward(L, values, part, x, work)
