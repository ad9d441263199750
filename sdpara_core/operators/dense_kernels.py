"""Kernels for a row-major matrix of data. Each works on a range, so that threads can share it."""

from ..data.arrays import F64
from ..runtime.native import kernel
from ..runtime.native.dense import axpy, dot

BATCH = "dense data"


@kernel
def add_row_products(first: int, last: int, rows: F64, width: int, v: F64, out: F64) -> None:
    for k in range(first, last):
        out[k] += dot(rows[k * width :], v, width)


@kernel
def add_rows(first: int, last: int, rows: F64, height: int, width: int, weights: F64, out: F64) -> None:
    for k in range(height):
        axpy(weights[k], rows[k * width + first :], out[first:], last - first)
