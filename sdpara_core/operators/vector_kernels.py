"""Kernels for flat vectors and sparse operators. Each works on a range, so that threads can share it."""

from typing import NamedTuple

from ..data.arrays import F64, I64
from ..runtime.native import kernel
from ..runtime.native.dense import clear, dot


class Rows(NamedTuple):
    """A sparse matrix by rows. Row r belongs at target[r] of the output."""

    target: I64
    start: I64
    column: I64
    value: F64


@kernel
def combine(first: int, last: int, a: float, u: F64, b: float, v: F64, out: F64) -> None:
    for i in range(first, last):
        out[i] = a * u[i] + b * v[i]


@kernel
def zero(first: int, last: int, out: F64) -> None:
    clear(out[first:], last - first)


@kernel
def inner(first: int, last: int, u: F64, v: F64) -> float:
    return dot(u[first:], v[first:], last - first)


@kernel
def weighted_squares(first: int, last: int, start: I64, weight: F64, u: F64) -> float:
    """Add up the squares of consecutive runs of u, each run with its weight."""
    total = 0.0
    for run in range(first, last):
        total += weight[run] * weight[run] * dot(u[start[run] :], u[start[run] :], start[run + 1] - start[run])
    return total


@kernel
def add_product(first: int, last: int, rows: Rows, squared: int, v: F64, out: F64) -> None:
    for r in range(first, last):
        total = 0.0
        for e in range(rows.start[r], rows.start[r + 1]):
            total += rows.value[e] * (rows.value[e] if squared else 1.0) * v[rows.column[e]]
        out[rows.target[r]] += total


@kernel
def add_inner_products(first: int, last: int, rows: Rows, mirror: I64, Y: F64, out: F64) -> None:
    """Add F_k•Y to out[k] for some k. An entry stands for its mirror image too, so diagonal ones are stored halved."""
    for r in range(first, last):
        total = 0.0
        for e in range(rows.start[r], rows.start[r + 1]):
            total += rows.value[e] * (Y[rows.column[e]] + Y[mirror[e]])
        out[rows.target[r]] += total


@kernel
def add_symmetric_product(first: int, last: int, rows: Rows, mirror: I64, v: F64, out: F64) -> None:
    for r in range(first, last):
        total = 0.0
        for e in range(rows.start[r], rows.start[r + 1]):
            total += rows.value[e] * v[rows.column[e]]
        out[rows.target[r]] += total
        if mirror[r] != rows.target[r]:
            out[mirror[r]] += total


@kernel
def add_weighted_squares(first: int, last: int, rows: Rows, mirror: I64, weights: F64, out: F64) -> None:
    """Like `add_inner_products`, for the squares of the entries."""
    for r in range(first, last):
        total = 0.0
        for e in range(rows.start[r], rows.start[r + 1]):
            both = weights[rows.column[e]] + weights[mirror[e]]
            total += rows.value[e] * rows.value[e] * both * (2.0 if rows.column[e] == mirror[e] else 1.0)
        out[rows.target[r]] += total


@kernel
def add_transposed_product(first: int, last: int, rows: Rows, squared: int, v: F64, out: F64) -> None:
    """Add the product with the transpose, or with that of the `squared` entries."""
    for r in range(first, last):
        for e in range(rows.start[r], rows.start[r + 1]):
            out[rows.column[e]] += rows.value[e] * (rows.value[e] if squared else 1.0) * v[rows.target[r]]
