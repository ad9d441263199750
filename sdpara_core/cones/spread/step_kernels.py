"""The parts of a Lanczos step on a spread matrix, between which the ranks exchange vectors."""

from ...data.arrays import F64
from ...runtime.native import kernel
from ...runtime.native.dense import axpy, clear, dot
from ..psd.step_kernels import advance_lanczos, start_lanczos
from .slab_kernels import Rows

BATCH = "spread blocks"


@kernel
def times_factor(first: int, last: int, rows: Rows, M: F64, v: F64, out: F64) -> None:
    for i in range(first, last):
        diagonal = rows.top + i
        out[diagonal] = dot(M[i * rows.n + diagonal :], v[diagonal:], rows.n - diagonal)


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
