"""Kernels that factor a spread matrix, and find step lengths from that factor. Each takes a range of a slab's rows."""

from typing import NamedTuple

from ...data.arrays import F64
from ...runtime.native import device, kernel
from ...runtime.native.dense import axpy, cholesky, clear, copy, dot
from ...runtime.native.routines import LEFT, LOWER, NO, TRANS, gemm, trsm
from ..psd.step_kernels import advance_lanczos, start_lanczos
from .slab_kernels import Rows

BATCH = "spread blocks"
STAIR = 96  # rows of a triangle that one product covers
STRIP = 32  # columns at a time, in solving with a triangle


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
def factor_corner(depth: int, corner: F64) -> bool:
    """Take a lower triangle by rows, and leave its factor by columns."""
    for i in range(depth):
        for j in range(i):
            corner[j * depth + i] = corner[i * depth + j]
    return cholesky(corner, depth, depth)


@kernel
def divide(first: int, last: int, rows: Rows, step: Step, corner: F64, M: F64, piece: F64) -> None:
    """Finish the step's columns, which are L's below the corner and M's elsewhere, and put them in `piece`."""
    n, depth = rows.n, step.last - step.first
    for i in range(first, last):
        if step.first <= rows.top + i < step.last:
            clear(M[i * n + step.first :], n - step.first)
            M[i * n + rows.top + i] = 1.0
        copy(M[i * n + step.first :], piece[i * depth :], depth)
    own, count = piece[first * depth :], last - first
    for left in range(0, depth, STRIP):
        width = min(STRIP, depth - left)
        if left:
            gemm(NO, NO, width, count, left, -1.0, corner[left:], depth, own, depth, 1.0, own[left:], depth)
        trsm(LEFT, LOWER, NO, NO, width, count, 1.0, corner[left * (depth + 1) :], depth, own[left:], depth)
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


@kernel
def times_factor(first: int, last: int, rows: Rows, M: F64, v: F64, out: F64) -> None:
    for i in range(first, last):
        diagonal = rows.top + i
        out[i] = dot(M[i * rows.n + diagonal :], v[diagonal:], rows.n - diagonal)


@kernel
def pull_back(first: int, last: int, rows: Rows, M: F64, dA: F64, u: F64, out: F64) -> None:
    """out = these rows' part of -M' dA u"""
    clear(out, rows.n)
    for i in range(first, last):
        diagonal = rows.top + i
        axpy(-dot(dA[i * rows.n :], u, rows.n), M[i * rows.n + diagonal :], out[diagonal:], rows.n - diagonal)


@kernel
def first_vector(n: int, work: F64) -> None:
    start_lanczos(n, work)


@kernel
def next_vector(n: int, k: int, floor: float, tolerance: float, work: F64) -> bool:
    return advance_lanczos(n, k, floor, tolerance, work)
