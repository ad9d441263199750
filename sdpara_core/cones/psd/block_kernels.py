"""Kernels that factor and multiply PSD blocks. Matrices are row-major.

The real form [[R, -I], [I, R]] of a complex product follows from its upper half. So in a Hermitian block only those
rows are multiplied, which takes the four real products of complex arithmetic in place of eight.
"""

from typing import NamedTuple

from ...data.arrays import F64, I32, I64
from ...runtime.native import device, kernel
from ...runtime.native.dense import BY_HAND, cholesky, clear, copy, dot
from ...runtime.native.routines import (
    LANES,
    LOWER,
    NO,
    TRANS,
    gemm,
    load_lanes,
    multiply_add,
    potri,
    splat,
    store_lanes,
)

TILE = 32
WIDTH = 4 * LANES  # of a column block
LANCZOS_FROM = 64  # larger blocks keep their factor, for the step length


class Blocks(NamedTuple):
    size: I64
    start: I64
    first_row: I64
    free_rows: I64  # the first rows, from which the others follow: half of a Hermitian block, else all
    sparse: I64  # whether X and dX have few non-zeros, listed by row in the two arrays below
    pattern_start: I64
    pattern: I32


class Group(NamedTuple):
    """The whole blocks that one task factors."""

    size: int
    blocks: I64


class Side(NamedTuple):
    """The matrices of X or of Y, with the buffers for their Cholesky factors and, if `invert`, their inverses."""

    A: F64
    factors: F64
    invert: int
    inverse: F64


class BlockRows(NamedTuple):
    """Task t works on the rows from top[t] to bottom[t] of block[t]."""

    block: I64
    top: I64
    bottom: I64


@device
def _invert(factor: F64, n: int, inverse: F64) -> None:
    """Write (U'U)⁻¹, given the Cholesky factor U. In a small block, U is overwritten."""
    if n <= BY_HAND:
        for i in range(n * n):
            inverse[i] = 0.0
        for i in range(n - 1, -1, -1):  # U⁻¹, row by row from the bottom
            pivot = 1.0 / factor[i * n + i]
            inverse[i * n + i] = pivot
            for j in range(i + 1, n):
                total = 0.0
                for k in range(i + 1, j + 1):
                    total += factor[i * n + k] * inverse[k * n + j]
                inverse[i * n + j] = -total * pivot
        copy(inverse, factor, n * n)
        gemm(TRANS, NO, n, n, n, 1.0, factor, n, factor, n, 0.0, inverse, n)
    else:
        copy(factor, inverse, n * n)
        potri(LOWER, n, inverse, n, 0)
    for top in range(0, n, TILE):
        for j in range(top + 1, n):
            for i in range(top, min(top + TILE, j)):
                inverse[j * n + i] = inverse[i * n + j]


@device
def _copy_to_lower_half(blocks: Blocks, block: int, top: int, bottom: int, flat: F64) -> None:
    """Write the rows [I, R] of a Hermitian block that go with some of its rows [R, -I]."""
    n, half = blocks.size[block], blocks.free_rows[block]
    for i in range(top, bottom if half < n else top):
        upper, lower = flat[blocks.start[block] + i * n :], flat[blocks.start[block] + (half + i) * n :]
        for j in range(half):
            lower[j], lower[half + j] = -upper[half + j], upper[j]


@kernel
def restore_real_form(blocks: Blocks, group: Group, flat: F64) -> None:
    """Average the two halves of Hermitian blocks, which rounding has made differ."""
    for item in range(group.size):
        block = group.blocks[item]
        n, half = blocks.size[block], blocks.free_rows[block]
        for i in range(half):
            upper, lower = flat[blocks.start[block] + i * n :], flat[blocks.start[block] + (half + i) * n :]
            for j in range(half):
                upper[j], upper[half + j] = (upper[j] + lower[half + j]) / 2, (upper[half + j] - lower[j]) / 2
        _copy_to_lower_half(blocks, block, 0, half, flat)


@kernel
def factor_blocks(blocks: Blocks, group: Group, dual: int, of_X: Side, of_Y: Side, work: F64) -> bool:
    """Return whether all the blocks of X, or with `dual` those of Y, are positive definite."""
    side = of_Y if dual else of_X
    for item in range(group.size):
        n, start = blocks.size[group.blocks[item]], blocks.start[group.blocks[item]]
        factor = side.factors[start:] if n > LANCZOS_FROM else work
        copy(side.A[start:], factor, n * n)
        if not cholesky(factor, n, n):
            return False
        if side.invert:
            _invert(factor, n, side.inverse[start:])
    return True


@device
def _combine_rows(index: I32, value: F64, first: int, last: int, column_block: F64, out: F64) -> None:
    a = b = c = d = splat(0.0)
    for e in range(first, last):
        weight, row = splat(value[e]), column_block[index[e] * WIDTH :]
        a, b = multiply_add(weight, load_lanes(row), a), multiply_add(weight, load_lanes(row[LANES:]), b)
        c = multiply_add(weight, load_lanes(row[2 * LANES :]), c)
        d = multiply_add(weight, load_lanes(row[3 * LANES :]), d)
    store_lanes(out, a)
    store_lanes(out[LANES:], b)
    store_lanes(out[2 * LANES :], c)
    store_lanes(out[3 * LANES :], d)


@device
def _times_direction(blocks: Blocks, block: int, rows: F64, height: int, D: F64, out: F64, work: F64) -> None:
    """out += rows D, where D is symmetric and, in a sparse block, zero off the pattern."""
    n = blocks.size[block]
    if not blocks.sparse[block]:
        gemm(NO, NO, n, height, n, 1.0, D, n, rows, n, 1.0, out, n)
        return
    bounds, pattern = blocks.pattern_start[blocks.first_row[block] :], blocks.pattern
    for j in range(n):
        for e in range(bounds[j], bounds[j + 1]):
            work[e - bounds[0]] = D[j * n + pattern[e]]
    values, column_block = work[-bounds[0] :], work[(bounds[n] - bounds[0] + LANES - 1) // LANES * LANES :]
    for top in range(0, height, WIDTH):  # a few rows, turned so that each lies in a lane
        count = min(WIDTH, height - top)
        if count < WIDTH:
            clear(column_block, n * WIDTH)
        for left in range(0, n, LANES):
            for r in range(count):
                for k in range(left, min(left + LANES, n)):
                    column_block[k * WIDTH + r] = rows[(top + r) * n + k]
        for left in range(0, n, LANES):
            tile, right = column_block[n * WIDTH :], min(left + LANES, n)
            for j in range(left, right):
                _combine_rows(pattern, values, bounds[j], bounds[j + 1], column_block, tile[(j - left) * WIDTH :])
            for r in range(count):
                for j in range(left, right):
                    out[(top + r) * n + j] += tile[(j - left) * WIDTH + r]


@kernel
def multiply(
    blocks: Blocks, block_rows: BlockRows, first: int, last: int, dX: F64, dY: F64, out: F64, work: F64
) -> None:
    """Write the product dY dX."""
    for task in range(first, last):
        block = block_rows.block[task]
        n, start, height = blocks.size[block], blocks.start[block], block_rows.bottom[task] - block_rows.top[task]
        at = start + block_rows.top[task] * n
        clear(out[at:], height * n)
        _times_direction(blocks, block, dY[at:], height, dX[start:], out[at:], work)
        _copy_to_lower_half(blocks, block, block_rows.top[task], block_rows.bottom[task], out)


class ScalingJob(NamedTuple):
    """The arguments for out = target X⁻¹ - keep Y - sym((Y dX + extra) X⁻¹), which is the dY that goes with dX."""

    X_inverse: F64
    Y: F64
    dX: F64
    has_dX: int
    extra: F64
    has_extra: int
    target: float
    keep: float
    sampled: int
    out: F64


@device
def _finish(job: ScalingJob, start: int, n: int, top: int, bottom: int) -> None:
    """Complete dY in some rows and their mirror columns, where `out` holds the unsymmetric (Y dX + extra) X⁻¹."""
    out, X_inverse, Y = job.out[start:], job.X_inverse[start:], job.Y[start:]
    for upper in range(top, bottom, TILE):
        for left in range(upper, n, TILE):
            for i in range(upper, min(upper + TILE, bottom)):
                for j in range(max(left, i), min(left + TILE, n)):
                    value = job.target * X_inverse[i * n + j] - job.keep * Y[i * n + j]
                    value -= 0.5 * (out[i * n + j] + out[j * n + i])
                    out[i * n + j] = out[j * n + i] = value


@kernel
def apply_scaling(blocks: Blocks, block_rows: BlockRows, first: int, last: int, job: ScalingJob, work: F64) -> None:
    """Compute dY for the tasks from `first` to `last`.

    A block with several tasks needs `finish` afterwards. A `sampled` dY does not, as only F_k•dY will be read.
    """
    for task in range(first, last):
        block, top, bottom = block_rows.block[task], block_rows.top[task], block_rows.bottom[task]
        n, start, height = blocks.size[block], blocks.start[block], bottom - top
        at, X_inverse = start + top * n, job.X_inverse[start:]
        if job.has_extra:
            copy(job.extra[at:], work, height * n)
        else:
            clear(work, height * n)
        if job.has_dX:
            spare = work[(height * n + LANES - 1) // LANES * LANES :]
            _times_direction(blocks, block, job.Y[at:], height, job.dX[start:], work, spare)
        if job.sampled and blocks.sparse[block]:
            bounds = blocks.pattern_start[blocks.first_row[block] :]
            for i in range(top, bottom):
                for e in range(bounds[i], bounds[i + 1]):
                    j = blocks.pattern[e]
                    place = start + i * n + j
                    value = job.target * job.X_inverse[place] - job.keep * job.Y[place]
                    job.out[place] = value - dot(work[(i - top) * n :], X_inverse[j * n :], n)
        else:
            gemm(NO, NO, n, height, n, 1.0, X_inverse, n, work, n, 0.0, job.out[at:], n)
            if job.sampled:  # F_k is symmetric, so it does not see the skew part
                for place in range(at, at + height * n):
                    job.out[place] = job.target * job.X_inverse[place] - job.keep * job.Y[place] - job.out[place]
        _copy_to_lower_half(blocks, block, top, bottom, job.out)
        if not job.sampled and height == blocks.free_rows[block]:
            _finish(job, start, n, 0, n)


@kernel
def finish(blocks: Blocks, block_rows: BlockRows, task: int, job: ScalingJob) -> None:
    block = block_rows.block[task]
    _finish(job, blocks.start[block], blocks.size[block], block_rows.top[task], block_rows.bottom[task])
