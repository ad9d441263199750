"""The parts of a Lanczos step on a spread matrix, between which the ranks exchange vectors."""

from typing import NamedTuple

from ...data.arrays import F64
from ...runtime.native import device, kernel
from ...runtime.native.dense import axpy, clear, copy, dot
from ...runtime.native.routines import as_single
from ..psd.step_kernels import advance_lanczos, start_lanczos
from .slab_kernels import Rows

BATCH = "spread blocks"


class Congruence(NamedTuple):
    """A rank's rows of -M' dA M. If `single`, the two matrices are read from their float32 copies."""

    M: F64
    dA: F64
    single: int
    copies: F64


@kernel
def halve(first: int, last: int, rows: Rows, matrix: Congruence) -> None:
    n, copies = rows.n, as_single(matrix.copies)
    for i in range(first, last):
        diagonal = i * n + rows.top + i
        copy(matrix.M[diagonal:], copies[diagonal:], n - rows.top - i)
        copy(matrix.dA[i * n :], copies[(rows.height + i) * n :], n)


@device
def _times_factor(first: int, last: int, rows: Rows, M: F64, v: F64, out: F64) -> None:
    for i in range(first, last):
        diagonal = rows.top + i
        out[diagonal] = dot(M[i * rows.n + diagonal :], v[diagonal:], rows.n - diagonal)


@kernel
def times_factor(first: int, last: int, rows: Rows, matrix: Congruence, v: F64, out: F64) -> None:
    if matrix.single:
        _times_factor(first, last, rows, as_single(matrix.copies), v, out)
    else:
        _times_factor(first, last, rows, matrix.M, v, out)


@device
def _pull_back(first: int, last: int, rows: Rows, M: F64, dA: F64, u: F64, out: F64) -> None:
    for i in range(first, last):
        diagonal = rows.top + i
        axpy(-dot(dA[i * rows.n :], u, rows.n), M[i * rows.n + diagonal :], out[diagonal:], rows.n - diagonal)


@kernel
def pull_back(first: int, last: int, rows: Rows, matrix: Congruence, u: F64, out: F64) -> None:
    """out = these rows' part of -M' dA u"""
    clear(out, rows.n)
    if matrix.single:
        copies = as_single(matrix.copies)
        _pull_back(first, last, rows, copies, copies[rows.height * rows.n :], u, out)
    else:
        _pull_back(first, last, rows, matrix.M, matrix.dA, u, out)


@kernel
def first_vector(n: int, work: F64) -> None:
    start_lanczos(n, work)


@kernel
def next_vector(n: int, k: int, floor: float, tolerance: float, work: F64) -> bool:
    return advance_lanczos(n, k, floor, tolerance, work)
