"""Kernels for a rank's rows of a block. Matrices are row-major, and each kernel takes a range for one thread."""

from typing import NamedTuple

from ...data.arrays import F64, I32, I64
from ...runtime.native import device, kernel
from ...runtime.native.dense import clear, dot
from ...runtime.native.routines import LANES, NO, gemm
from ..psd.block_kernels import TILE, WIDTH, Response
from ..psd.sparse_kernels import Lines, Pivots, add_line, solve_strip

BATCH = "spread blocks"


class Rows(NamedTuple):
    n: int
    top: int
    height: int


@kernel
def add_product(first: int, last: int, rows: Rows, depth: int, A: F64, panel: F64, adds: int, out: F64) -> None:
    """Multiply `depth` columns of A with the columns of a panel from `first` to `last`."""
    n = rows.n
    gemm(NO, NO, last - first, rows.height, depth, 1.0, panel[first:], n, A, n, 1.0 if adds else 0.0, out[first:], n)


@kernel
def mirror_lower(first: int, last: int, rows: Rows, columns: F64, A: F64) -> None:
    for upper in range(first, last, TILE):
        for left in range(rows.top + upper, rows.n, TILE):
            for i in range(upper, min(upper + TILE, last)):
                for j in range(max(left, rows.top + i + 1), min(left + TILE, rows.n)):
                    A[i * rows.n + j] = columns[j * rows.height + i]


@kernel
def finish(first: int, last: int, rows: Rows, columns: F64, job: Response) -> None:
    """Turn the product in `out` into the response. Unless sampled, it is symmetrised against its `columns`."""
    n, out, X_inverse, Y = rows.n, job.out, job.X_inverse, job.Y
    if job.sampled:
        for place in range(first * n, last * n):
            out[place] = job.target * X_inverse[place] - job.keep * Y[place] - out[place]
        return
    for upper in range(first, last, TILE):
        for left in range(0, n, TILE):
            for i in range(upper, min(upper + TILE, last)):
                for j in range(left, min(left + TILE, n)):
                    value = job.target * X_inverse[i * n + j] - job.keep * Y[i * n + j]
                    out[i * n + j] = value - 0.5 * (out[i * n + j] + columns[j * rows.height + i])


@kernel
def sample(
    first: int, last: int, n: int, start: I64, pattern: I32, low: int, high: int, panel: F64, A: F64, out: F64
) -> None:
    """Write those elements of a product on the pattern whose columns are the panel's rows, `low` to `high`."""
    for i in range(first, last):
        for e in range(start[i], start[i + 1]):
            if low <= pattern[e] < high:
                out[i * n + pattern[e]] = dot(A[i * n :], panel[(pattern[e] - low) * n :], n)


@device
def _turn_in(A: F64, count: int, place: I32, n: int, strip: F64) -> None:
    if count < WIDTH:
        clear(strip, n * WIDTH)
    for left in range(0, n, LANES):
        for r in range(count):
            for k in range(left, min(left + LANES, n)):
                strip[place[k] * WIDTH + r] = A[r * n + k]


@device
def _turn_out(strip: F64, count: int, place: I32, n: int, A: F64) -> None:
    for left in range(0, n, LANES):
        for r in range(count):
            for k in range(left, min(left + LANES, n)):
                A[r * n + k] = strip[place[k] * WIDTH + r]


@kernel
def sparse_product(
    first: int, last: int, n: int, dX: Lines, solves: int, L: Lines, U: Lines, pivots: Pivots, job: Response, work: F64
) -> None:
    """out = Y dX + extra, times X⁻¹ if it `solves`. A strip of rows is turned, so that each lies in a lane."""
    spare = work[n * WIDTH :]
    for top in range(first, last, WIDTH):
        count = min(WIDTH, last - top)
        if job.has_extra:
            _turn_in(job.extra[top * n :], count, pivots.place, n, work)
        else:
            clear(work, n * WIDTH)
        if job.has_dX:
            _turn_in(job.Y[top * n :], count, pivots.place, n, spare)
            for i in range(n):
                add_line(dX, i, spare, 1.0, work[i * WIDTH :])
        if solves:
            solve_strip(L, U, pivots, 0, n, work)
        _turn_out(work, count, pivots.place, n, job.out[top * n :])
