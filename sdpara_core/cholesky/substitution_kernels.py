"""Forward and backward substitution, Ly = r and L'x = y, with a supernodal Cholesky factor."""

from typing import NamedTuple

from ..data.arrays import F64, I32, I64
from ..runtime.native import device, kernel, vectorised
from ..runtime.native.dense import axpy, clear, copy, dot
from ..runtime.native.routines import prefetch
from .supernodal_kernels import Shape

BATCH = "sparse SCM"
AHEAD = 1024  # entries; the processor's own prefetching loses the thread among short columns


class Part(NamedTuple):
    """The panels that one thread solves with: whole subtrees, or the top of the tree.

    A subtree's contributions to rows in the top are kept in `spill`. The top then adds them in a fixed order, so the
    rounding does not depend on the number of threads.
    """

    size: int
    panels: I64
    is_top: int
    spills: int
    spill_start: I64  # by panel
    spill_rows: I32
    spill: F64


@device
def _fetch(values: F64, count: int) -> None:
    for i in range(0, count if count <= AHEAD else 0, 8):
        prefetch(values[i:])


@device
def _forward(L: Shape, values: F64, part: Part, x: F64, work: F64) -> None:
    added = 0
    for item in range(part.size):
        p = part.panels[item]
        while part.is_top and added < part.spill_start[p]:
            x[part.spill_rows[added]] += part.spill[added]
            added += 1
        width, height, A = L.first[p + 1] - L.first[p], L.start[p + 1] - L.start[p], values[L.place[p] :]
        own, rows, reach = x[L.first[p] :], L.rows[L.start[p] :], L.reach[p]
        copy(own, work, width)
        clear(work[width:], height - width)
        j = 0
        while j + 4 <= width:  # four columns share each pass over the work vector
            a, b, c, d = A[j * height :], A[(j + 1) * height :], A[(j + 2) * height :], A[(j + 3) * height :]
            _fetch(a[AHEAD:], 4 * height)
            s = own[j] = work[j] / a[j]
            t = own[j + 1] = (work[j + 1] - s * a[j + 1]) / b[j + 1]
            u = own[j + 2] = (work[j + 2] - s * a[j + 2] - t * b[j + 2]) / c[j + 2]
            v = own[j + 3] = (work[j + 3] - s * a[j + 3] - t * b[j + 3] - u * c[j + 3]) / d[j + 3]
            j += 4
            for i in range(j, reach):
                work[i] -= s * a[i] + t * b[i] + u * c[i] + v * d[i]
        for k in range(j, width):
            own[k] = work[k] / A[k * (height + 1)]
            axpy(-own[k], A[k * (height + 1) + 1 :], work[k + 1 :], reach - k - 1)
        kept = height - (part.spill_start[p + 1] - part.spill_start[p])
        for i in range(width, min(kept, reach)):
            x[rows[i]] += work[i]
        copy(work[kept:], part.spill[part.spill_start[p] :], height - kept)
    for i in range(added, part.spills if part.is_top else 0):
        x[part.spill_rows[i]] += part.spill[i]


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
        own, rows, reach = x[L.first[p] :], L.rows[L.start[p] :], L.reach[p]
        for i in range(width, reach):
            work[i] = x[rows[i]]
        for j in range(width - 4, -1, -4):
            a, b, c, d = A[j * height :], A[(j + 1) * height :], A[(j + 2) * height :], A[(j + 3) * height :]
            _fetch(a[-AHEAD:], 4 * height)
            s, t, u, v = _four_dots(a, b, c, d, work, j + 4, reach)
            v = work[j + 3] = (own[j + 3] - v) / d[j + 3]
            u = work[j + 2] = (own[j + 2] - u - v * c[j + 3]) / c[j + 2]
            t = work[j + 1] = (own[j + 1] - t - v * b[j + 3] - u * b[j + 2]) / b[j + 1]
            work[j] = (own[j] - s - v * a[j + 3] - u * a[j + 2] - t * a[j + 1]) / a[j]
        for j in range(width % 4 - 1, -1, -1):
            work[j] = (own[j] - dot(A[j * (height + 1) + 1 :], work[j + 1 :], reach - j - 1)) / A[j * (height + 1)]
        copy(work, own, width)


@device
def substitute_with(L: Shape, values: F64, part: Part, transposed: int, x: F64, work: F64) -> None:
    if transposed:
        _backward(L, values, part, x, work)
    else:
        _forward(L, values, part, x, work)


@kernel
def substitute(L: Shape, values: F64, part: Part, transposed: int, x: F64, work: F64) -> None:
    """Solve with some panels of L, or of L'."""
    substitute_with(L, values, part, transposed, x, work)
