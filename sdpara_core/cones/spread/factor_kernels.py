"""Kernels that factor a spread matrix. Each takes a range of a slab's rows."""

from typing import NamedTuple

from ...data.arrays import F64
from ...runtime.native import device, kernel
from ...runtime.native.dense import cholesky, clear, copy
from ...runtime.native.routines import NO, TRANS, gemm
from ..psd.block_kernels import WIDTH
from ..psd.sparse_kernels import Lines, add_line
from .slab_kernels import Rows, turn_in, turn_out

BATCH = "spread blocks"
STAIR = 96  # rows of a triangle that one product covers


class Step(NamedTuple):
    """The columns that are eliminated together."""

    first: int
    last: int


@kernel
def begin(first: int, last: int, rows: Rows, A: F64, M: F64) -> None:
    for i in range(first, last):
        lower = rows.top + i + 1
        copy(A[i * rows.n :], M[i * rows.n :], lower)
        clear(M[i * rows.n + lower :], rows.n - lower)


@kernel
def factor_corner(depth: int, corner: F64, L: Lines) -> bool:
    """Factor a lower triangle. `L` gets the factor's rows, negated and without their diagonal."""
    for i in range(depth):
        for j in range(i):
            corner[j * depth + i] = corner[i * depth + j]
    inside = cholesky(corner, depth, depth)
    for i in range(depth):
        for j in range(i):
            L.value[L.start[i] + j] = -corner[j * depth + i]
    return inside


@kernel
def divide(
    first: int, last: int, rows: Rows, step: Step, corner: F64, L: Lines, M: F64, piece: F64, strip: F64
) -> None:
    """Finish the step's columns, which are L's below the corner and M's elsewhere, and put them in `piece`.

    Each row is solved for in a lane, as BLAS takes three times as long with so small a triangle.
    """
    n, depth = rows.n, step.last - step.first
    for i in range(max(first, step.first - rows.top), min(last, step.last - rows.top)):
        clear(M[i * n + step.first :], n - step.first)
        M[i * n + rows.top + i] = 1.0
    in_order = L.index[L.start[depth] :]
    for top in range(first, last, WIDTH):
        count = min(WIDTH, last - top)
        turn_in(M[top * n + step.first :], count, n, in_order, depth, strip)
        for j in range(depth):
            add_line(L, j, strip, 1.0 / corner[j * (depth + 1)], strip[j * WIDTH :])
        turn_out(strip, count, in_order, depth, piece[top * depth :])
    for i in range(first, min(last, step.last - rows.top)):
        copy(piece[i * depth :], M[i * n + step.first :], depth)


@device
def _lower_product(
    first: int, last: int, rows: Rows, left: int, depth: int, scale: float, piece: F64, panel: F64, out: F64
) -> None:
    """Add piece panel' from column `left` to the diagonal, and in stairs a little beyond."""
    n, edge = rows.n, rows.top + first
    if left < edge:
        A, B, C = panel[left * depth :], piece[first * depth :], out[first * n + left :]
        gemm(TRANS, NO, edge - left, last - first, depth, scale, A, depth, B, depth, 1.0, C, n)
    for top in range(first, last, STAIR):
        A, B, C = panel[(rows.top + top) * depth :], piece[top * depth :], out[top * n + rows.top + top :]
        gemm(TRANS, NO, min(STAIR, last - top), last - top, depth, scale, A, depth, B, depth, 1.0, C, n)


@kernel
def update(first: int, last: int, rows: Rows, step: Step, piece: F64, panel: F64, M: F64) -> None:
    """Subtract from the later columns: all of them in M's rows, and up to the diagonal in A's."""
    n, depth = rows.n, step.last - step.first
    L, split = panel[step.last * depth :], min(max(step.last - rows.top, first), last)
    if first < split and step.last < n:
        own, out = piece[first * depth :], M[first * n + step.last :]
        gemm(TRANS, NO, n - step.last, split - first, depth, -1.0, L, depth, own, depth, 1.0, out, n)
    if split < last:
        _lower_product(split, last, rows, step.last, depth, -1.0, piece, panel, M)


@kernel
def add_to_inverse(first: int, last: int, rows: Rows, step: Step, piece: F64, panel: F64, inverse: F64) -> None:
    last = min(last, step.last - rows.top)
    for i in range(max(first, step.first - rows.top), last):
        clear(inverse[i * rows.n :], rows.n)
    if first < last:
        _lower_product(first, last, rows, 0, step.last - step.first, 1.0, piece, panel, inverse)
