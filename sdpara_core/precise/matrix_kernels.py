"""Matrix products and Cholesky's factorization in extended precision.

A product uses the error-free splitting of Ozaki, Ogita, Oishi and Rump (2012). Each row of A and each column of B is
aligned to its largest element. Then limb s of all elements is a matrix A_s of small integers, and BLAS computes

    C_t = A_0 B_t + A_1 B_(t-1) + ... + A_t B_0

without rounding, in one call for each t. An element of AB is Σ C_t B^-t. Its error is relative to the largest elements
of its row of A and its column of B.

Both factors are passed as *rows*, the rows of A and the columns of B: an array, the step from row to row, and the
step along a row, in words.
"""

from typing import NamedTuple

from ..data.arrays import F64, I32, I64
from ..runtime.native import device, kernel
from ..runtime.native.routines import NO, TRANS, gemm
from .limb_kernels import HEAD, LOWEST, Work, add_number, begin, dot, exponent, multiply, reciprocal_root, store

BATCH = "extended"
TILE = 96  # rows of each factor in one call
EXACT_TERMS = 2048  # products of limbs whose sum a double holds
SMALL = 4  # with fewer rows, or shorter ones, splitting costs more than it saves
STRIP = 8  # columns that Cholesky's factorization finishes without matrix products


@device
def _split(
    work: Work, rows: I32, step: int, along: int, count: int, length: int, flips: bool, out: F64, tops: I64
) -> None:
    """Write each row as its first limbs, then its second limbs, and so on, or in the opposite order."""
    depth = work.depth
    for i in range(count):
        top = LOWEST
        for k in range(length):
            top = max(top, exponent(rows[i * step + k * along :]))
        tops[i] = top
        row = out[i * depth * length :]
        for at in range(depth * length):
            row[at] = 0.0
        for k in range(length):
            number = rows[i * step + k * along :]
            shift = top - exponent(number) if number[1] != 0 else depth
            for s in range(shift, depth):
                row[(depth - 1 - s if flips else s) * length + k] = number[1 + s - shift]


@device
def tile_product(
    work: Work, C: I32, adds: bool, sign: int, rows: int, columns: int, length: int,
    A: I32, a_step: int, a_along: int, B: I32, b_step: int, b_along: int,
) -> None:  # fmt: skip
    """Set a tile of C to ±AB, or add that. Element (i, j) is at work.places[i] + work.places[TILE + j]."""
    places, depth = work.places, work.depth
    if min(rows, columns, length) < SMALL:
        for i in range(rows):
            for j in range(columns):
                out = C[places[i] + places[TILE + j] :]
                dot(work, out, adds, sign, A[i * a_step :], a_along, B[j * b_step :], b_along, length)
        length = 0
    a_tops, b_tops = places[2 * TILE :], places[3 * TILE :]
    a_slices, b_slices, levels = work.slices, work.slices[TILE * EXACT_TERMS :], work.slices[2 * TILE * EXACT_TERMS :]
    for k in range(0, length, EXACT_TERMS // depth):
        part = min(EXACT_TERMS // depth, length - k)
        _split(work, A[k * a_along :], a_step, a_along, rows, part, False, a_slices, a_tops)
        _split(work, B[k * b_along :], b_step, b_along, columns, part, True, b_slices, b_tops)
        lead, size = depth * part, rows * columns
        for t in range(depth):
            last_limbs, level = b_slices[(depth - 1 - t) * part :], levels[t * size :]
            gemm(
                TRANS,
                NO,
                columns,
                rows,
                (t + 1) * part,
                1.0 * sign,
                last_limbs,
                lead,
                a_slices,
                lead,
                0.0,
                level,
                columns,
            )

        # Join the levels, and what C holds already.
        keeps = adds or k > 0
        for i in range(rows):
            for j in range(columns):
                out = C[places[i] + places[TILE + j] :]
                top = max(a_tops[i] + b_tops[j], exponent(out) if keeps else LOWEST)
                shift = top - a_tops[i] - b_tops[j]
                begin(work)
                if keeps:
                    add_number(work, top, out)
                for t in range(min(depth, work.limbs - shift)):
                    work.total[HEAD + shift + t] += int(levels[t * size + i * columns + j])
                store(work, top, out)


@device
def product(
    work: Work, C: I32, c_step: int, adds: bool, sign: int, rows: int, columns: int, length: int,
    A: I32, a_step: int, a_along: int, B: I32, b_step: int, b_along: int,
) -> None:  # fmt: skip
    """Set C to ±AB, or add that. The rows of C are `c_step` words apart."""
    for i in range(0, rows, TILE):
        for j in range(0, columns, TILE):
            height, width = min(TILE, rows - i), min(TILE, columns - j)
            for t in range(height):
                work.places[t] = (i + t) * c_step
            for t in range(width):
                work.places[TILE + t] = (j + t) * (work.limbs + 1)
            a, b = A[i * a_step :], B[j * b_step :]
            tile_product(work, C, adds, sign, height, width, length, a, a_step, a_along, b, b_step, b_along)


@device
def factor_rows(work: Work, A: I32, n: int, first: int, last: int, band: int, pivots: I32) -> bool:
    """Overwrite some rows of a tall matrix [S; T] of n columns with those of [L; T L⁻ᵀ], where S = LL'.

    The earlier rows of S must be done. Elements more than `band` below the diagonal are zero, and those above it are
    left undefined. `pivots` gets 1 / L_jj. Return whether S is positive definite.
    """
    width = work.limbs + 1
    step = n * width
    for left in range(0, min(n, last), STRIP):
        right = min(left + STRIP, n)
        top, bottom = max(first, left), min(last, right + band)
        if left:
            strip, rows, diagonal = A[top * step + left * width :], A[top * step :], A[left * step :]
            product(
                work, strip, step, True, -1, bottom - top, right - left, left, rows, step, width, diagonal, step, width
            )
        for i in range(top, bottom):
            for j in range(left, min(right, i + 1)):
                element = A[i * step + j * width :]
                if j > left:
                    row_i, row_j = A[i * step + left * width :], A[j * step + left * width :]
                    dot(work, element, True, -1, row_i, width, row_j, width, j - left)
                if i == j:
                    if element[1] <= 0:
                        return False
                    reciprocal_root(work, pivots[j * width :], element)
                multiply(work, element, element, pivots[j * width :])
    return True


class Strips(NamedTuple):
    """Runs of rows in square blocks."""

    start: I64  # the flat place of the block
    order: I64
    first: I64
    height: I64


@kernel
def multiply_blocks(work: Work, first: int, last: int, strips: Strips, A: I32, B: I32, transposed: int, C: I32) -> None:
    """Compute some strips of C = AB, or of AB' if `transposed`."""
    width = work.limbs + 1
    for s in range(first, last):
        n, start = strips.order[s], strips.start[s] * width
        step = n * width
        at = start + strips.first[s] * step
        b_step, b_along = (step, width) if transposed else (width, step)
        product(work, C[at:], step, False, 1, strips.height[s], n, n, A[at:], step, width, B[start:], b_step, b_along)


@kernel
def factor_blocks(work: Work, first: int, last: int, start: I64, row: I64, copies: int, A: I32, pivots: I32) -> bool:
    """Factor some blocks, each of which is `copies` times as tall as it is wide. Return whether all are definite."""
    width = work.limbs + 1
    for b in range(first, last):
        n = row[b + 1] - row[b]
        if not factor_rows(work, A[start[b] * width :], n, 0, copies * n, n, pivots[row[b] * width :]):
            return False
    return True
