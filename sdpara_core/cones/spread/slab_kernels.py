"""Kernels for a rank's rows of a block. Matrices are row-major, and each kernel takes a range for one thread."""

from typing import NamedTuple

from ...data.arrays import F64, I32, I64
from ...runtime.native import device, kernel
from ...runtime.native.dense import clear, copy, dot
from ...runtime.native.routines import LANES, NO, gemm
from ..psd.block_kernels import TILE, WIDTH, Response
from ..psd.sparse_kernels import Lines, Pivots, add_line, solve_strip

BATCH = "spread blocks"


class Rows(NamedTuple):
    n: int
    top: int
    height: int


@kernel
def take_columns(first: int, last: int, n: int, depth: int, columns: I64, A: F64, piece: F64) -> None:
    left = 0
    for right in range(1, depth + 1):
        if right == depth or columns[right] != columns[right - 1] + 1:
            for i in range(first, last):
                copy(A[i * n + columns[left] :], piece[i * depth + left :], right - left)
            left = right


@kernel
def add_product(first: int, last: int, rows: Rows, depth: int, piece: F64, panel: F64, adds: int, out: F64) -> None:
    """Multiply a piece with the columns of a panel from `first` to `last`."""
    n, kept = rows.n, 1.0 if adds else 0.0
    gemm(NO, NO, last - first, rows.height, depth, 1.0, panel[first:], n, piece, max(depth, 1), kept, out[first:], n)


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
def sample(first: int, last: int, n: int, start: I64, pattern: I32, slot: I64, panel: F64, A: F64, out: F64) -> None:
    """Write those elements of a product on the pattern whose columns have a `slot` among the panel's rows."""
    for i in range(first, last):
        for e in range(start[i], start[i + 1]):
            if slot[pattern[e]] >= 0:
                out[i * n + pattern[e]] = dot(A[i * n :], panel[slot[pattern[e]] * n :], n)


@device
def turn_in(A: F64, count: int, stride: int, place: I32, n: int, strip: F64) -> None:
    """Put each of some rows into a lane, with column k at place[k]."""
    if count < WIDTH:
        clear(strip, n * WIDTH)
    for top in range(0, count, LANES):  # more rows at a time would defeat the prefetcher
        rows, lanes = A[top * stride :], min(LANES, count - top)
        for k in range(n):
            line = strip[place[k] * WIDTH + top :]
            for r in range(LANES):
                if r < lanes:
                    line[r] = rows[r * stride + k]


@device
def turn_out(strip: F64, count: int, place: I32, n: int, A: F64) -> None:
    for top in range(0, count, LANES):
        rows, lanes = A[top * n :], min(LANES, count - top)
        for k in range(n):
            line = strip[place[k] * WIDTH + top :]
            for r in range(LANES):
                if r < lanes:
                    rows[r * n + k] = line[r]


@kernel
def sparse_product(
    first: int, last: int, n: int, dX: Lines, solves: int, L: Lines, U: Lines, pivots: Pivots, job: Response, work: F64
) -> None:
    """out = Y dX + extra, times X⁻¹ if it `solves`."""
    spare = work[n * WIDTH :]
    for top in range(first, last, WIDTH):
        count = min(WIDTH, last - top)
        if job.has_extra:
            turn_in(job.extra[top * n :], count, n, pivots.place, n, work)
        else:
            clear(work, n * WIDTH)
        if job.has_dX:
            turn_in(job.Y[top * n :], count, n, pivots.place, n, spare)
            for i in range(n):
                add_line(dX, i, spare, 1.0, work[i * WIDTH :])
        if solves:
            solve_strip(L, U, pivots, 0, n, work)
        turn_out(work, count, pivots.place, n, job.out[top * n :])
