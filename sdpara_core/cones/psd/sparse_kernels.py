"""Kernels for PSD blocks in which X has a sparse Cholesky factor. Solves with it replace products with X⁻¹.

They work on blocks of WIDTH columns, so that every non-zero of the factor serves a few whole vectors.
"""

import math
from typing import NamedTuple

from ...data.arrays import F64, I32, I64
from ...runtime.native import device, kernel
from ...runtime.native.dense import clear, dot
from ...runtime.native.routines import LANES, load_lanes, multiply_add, prefetch, splat, store_lanes
from .block_kernels import WIDTH, Blocks, Group, ScalingJob

BATCH = "large sparse blocks"
SOLVE_FROM = 2  # entries of the factor for each of the pattern, below which even a sample is solved for
AHEAD = 6  # rows; the processor does not prefetch across pages by itself


class Lines(NamedTuple):
    """A sparse matrix of the block's order. Indices count places in the block's elimination order."""

    start: I64
    index: I32  # type: ignore[assignment]
    value: F64


class Pivots(NamedTuple):
    row: I32  # of the block, for each place in the elimination order
    place: I32  # the inverse of `row`
    reciprocal: F64  # of L's diagonal


class ColumnBlocks(NamedTuple):
    """Tasks: the WIDTH columns of a block that begin at `left`."""

    block: I64
    left: I64


@kernel
def factor(
    blocks: Blocks, group: Group, X: Lines, rows: Lines, columns: Lines, twin: I64, pivots: Pivots, work: F64
) -> bool:
    """Factor X = LL' row by row. `rows` and `columns` get -L without its diagonal; `twin` links their entries."""
    for item in range(group.size):
        n, first = blocks.size[group.blocks[item]], blocks.first_row[group.blocks[item]]
        clear(work, n)
        for i in range(n):
            for e in range(X.start[first + i], X.start[first + i + 1]):
                if X.index[e] <= i:
                    work[X.index[e]] = X.value[e]
            pivot, work[i] = work[i], 0.0
            for e in range(rows.start[first + i], rows.start[first + i + 1]):
                j = rows.index[e]
                value, work[j] = work[j] * pivots.reciprocal[first + j], 0.0
                for f in range(columns.start[first + j], twin[e]):
                    work[columns.index[f]] += columns.value[f] * value
                rows.value[e] = columns.value[twin[e]] = -value
                pivot -= value * value
            if not pivot > 0.0:
                return False
            pivots.reciprocal[first + i] = 1.0 / math.sqrt(pivot)
    return True


@device
def add_line(A: Lines, global_row: int, column_block: F64, scale: float, out: F64) -> None:
    """Write out = scale (out + a V), where a is one row of the sparse A, and V is a block of WIDTH columns."""
    a, b, c, d = load_lanes(out), load_lanes(out[LANES:]), load_lanes(out[2 * LANES :]), load_lanes(out[3 * LANES :])
    for e in range(A.start[global_row], A.start[global_row + 1]):
        value, row = splat(A.value[e]), column_block[A.index[e] * WIDTH :]
        a, b = multiply_add(value, load_lanes(row), a), multiply_add(value, load_lanes(row[LANES:]), b)
        c = multiply_add(value, load_lanes(row[2 * LANES :]), c)
        d = multiply_add(value, load_lanes(row[3 * LANES :]), d)
    value, zero = splat(scale), splat(0.0)
    store_lanes(out, multiply_add(value, a, zero))
    store_lanes(out[LANES:], multiply_add(value, b, zero))
    store_lanes(out[2 * LANES :], multiply_add(value, c, zero))
    store_lanes(out[3 * LANES :], multiply_add(value, d, zero))


@device
def solve_column_block(rows: Lines, columns: Lines, pivots: Pivots, first: int, n: int, column_block: F64) -> None:
    for i in range(n):
        add_line(rows, first + i, column_block, pivots.reciprocal[first + i], column_block[i * WIDTH :])
    for i in range(n - 1, -1, -1):
        add_line(columns, first + i, column_block, pivots.reciprocal[first + i], column_block[i * WIDTH :])


@device
def _look_ahead(matrix: F64, i: int, n: int) -> None:
    for lane in range(0, WIDTH + 1, LANES):
        prefetch(matrix[(i + AHEAD) * n + lane :])


@device
def _fetch(matrix: F64, place: I32, n: int, column_block: F64) -> None:
    for i in range(n):
        _look_ahead(matrix, i, n)
        for lane in range(0, WIDTH, LANES):
            store_lanes(column_block[place[i] * WIDTH + lane :], load_lanes(matrix[i * n + lane :]))


@device
def _put(column_block: F64, place: I32, n: int, matrix: F64) -> None:
    for i in range(n):
        _look_ahead(matrix, i, n)
        for lane in range(0, WIDTH, LANES):
            store_lanes(matrix[i * n + lane :], load_lanes(column_block[place[i] * WIDTH + lane :]))


@device
def _add_product(dX: Lines, pivots: Pivots, first: int, n: int, matrix: F64, column_block: F64) -> None:
    """Add dX times WIDTH columns of `matrix` to the column block. It uses as much scratch space after the block."""
    _fetch(matrix, pivots.place[first:], n, column_block[n * WIDTH :])
    for i in range(n):
        add_line(dX, first + i, column_block[n * WIDTH :], 1.0, column_block[i * WIDTH :])


@kernel
def invert(
    blocks: Blocks,
    column_blocks: ColumnBlocks,
    low: int,
    high: int,
    rows: Lines,
    columns: Lines,
    pivots: Pivots,
    out: F64,
    work: F64,
) -> None:
    for task in range(low, high):
        block, left = column_blocks.block[task], column_blocks.left[task]
        n, first = blocks.size[block], blocks.first_row[block]
        clear(work, n * WIDTH)
        for j in range(WIDTH):
            work[pivots.place[first + left + j] * WIDTH + j] = 1.0
        solve_column_block(rows, columns, pivots, first, n, work)
        _put(work, pivots.place[first:], n, out[blocks.start[block] + left :])


@kernel
def multiply(
    blocks: Blocks,
    column_blocks: ColumnBlocks,
    low: int,
    high: int,
    dX: Lines,
    pivots: Pivots,
    dY: F64,
    out: F64,
    work: F64,
) -> None:
    """Write the product dX dY."""
    for task in range(low, high):
        block = column_blocks.block[task]
        n, first, at = blocks.size[block], blocks.first_row[block], blocks.start[block] + column_blocks.left[task]
        clear(work, n * WIDTH)
        _add_product(dX, pivots, first, n, dY[at:], work)
        _put(work, pivots.place[first:], n, out[at:])


@device
def _sample_by_inverse(
    dX: Lines, pivots: Pivots, first: int, n: int, start: int, left: int, job: ScalingJob, column_block: F64
) -> None:
    """Compute dY on the pattern by inner products with X⁻¹. That beats a solve if the factor has much fill."""
    columns = column_block[n * WIDTH :]
    for i in range(n):
        row = column_block[pivots.place[first + i] * WIDTH :]
        for j in range(WIDTH):
            columns[j * n + i] = row[j]
    for j in range(WIDTH):
        global_row = first + pivots.place[first + left + j]
        for e in range(dX.start[global_row], dX.start[global_row + 1]):
            i = pivots.row[first + dX.index[e]]
            place = start + (left + j) * n + i
            value = job.target * job.X_inverse[place] - job.keep * job.Y[place]
            job.out[place] = value - dot(job.X_inverse[start + i * n :], columns[j * n :], n)


@kernel
def apply_scaling(
    blocks: Blocks,
    column_blocks: ColumnBlocks,
    low: int,
    high: int,
    dX: Lines,
    rows: Lines,
    columns: Lines,
    pivots: Pivots,
    job: ScalingJob,
    work: F64,
) -> None:
    """Write X⁻¹ (dX Y + extra), which `finish` turns into dY. If `sampled`, write dY itself, on X's pattern only."""
    for task in range(low, high):
        block, left = column_blocks.block[task], column_blocks.left[task]
        n, first, start = blocks.size[block], blocks.first_row[block], blocks.start[block]
        if job.has_extra:
            _fetch(job.extra[start + left :], pivots.place[first:], n, work)
        else:
            clear(work, n * WIDTH)
        if job.has_dX:
            _add_product(dX, pivots, first, n, job.Y[start + left :], work)
        fill = rows.start[first + n] - rows.start[first]
        if job.sampled and SOLVE_FROM * (dX.start[first + n] - dX.start[first]) < fill:
            _sample_by_inverse(dX, pivots, first, n, start, left, job, work)
            continue
        solve_column_block(rows, columns, pivots, first, n, work)
        if not job.sampled:
            _put(work, pivots.place[first:], n, job.out[start + left :])
            continue
        for j in range(WIDTH):
            row = first + pivots.place[first + left + j]
            for e in range(dX.start[row], dX.start[row + 1]):
                place = start + (left + j) * n + pivots.row[first + dX.index[e]]
                value = job.target * job.X_inverse[place] - job.keep * job.Y[place]
                job.out[place] = value - work[dX.index[e] * WIDTH + j]


@device
def _row_times(A: Lines, row: int, vector: F64) -> float:
    total = 0.0
    for e in range(A.start[row], A.start[row + 1]):
        total += A.value[e] * vector[A.index[e]]
    return total


@device
def congruence(dX: Lines, rows: Lines, columns: Lines, reciprocal: F64, first: int, n: int, v: F64, out: F64) -> None:
    """Write out = -L⁻¹ dX L⁻ᵀ v for one vector v, which is overwritten."""
    for i in range(n - 1, -1, -1):
        v[i] = (v[i] + _row_times(columns, first + i, v)) * reciprocal[first + i]
    for i in range(n):
        out[i] = (_row_times(rows, first + i, out) - _row_times(dX, first + i, v)) * reciprocal[first + i]
