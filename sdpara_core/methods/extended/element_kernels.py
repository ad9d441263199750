"""ELEMENTS in extended precision.

A *submatrix* is one F_j in one PSD block. If it has r non-zero rows R, and T holds those rows of F_j Y, then

    S = X⁻¹ F_j Y + Y F_j X⁻¹ = [X⁻¹_R; T]' [T; X⁻¹_R],    B_ij = F_i•S / 2.

The paper's formula F1 computes all of S by a matrix product, and F2 only the elements that the F_i need.
"""

from typing import NamedTuple

from ...data.arrays import I32, I64
from ...precise.factor_kernels import Panels, place_of
from ...precise.limb_kernels import Work, add, copy_number, dot, multiply, sparse_dot
from ...precise.matrix_kernels import product
from ...runtime.native import device, kernel

BATCH = "extended"


class Submatrices(NamedTuple):
    """They are sorted by block, and then by variable."""

    variable: I64
    order: I64  # of the block
    block_start: I64  # its flat place
    block_end: I64  # the first submatrix of the next block
    whole: I64  # whether to use F1
    dense: I64  # whether to compute T by a matrix product
    entry_start: I64  # the upper triangle, with its diagonal halved
    entry_place: I64
    entry_value: I32
    row_start: I64  # the rows R
    row: I64
    element_start: I64  # the elements of each of those rows
    element_column: I64
    element_value: I32
    column_start: I64  # the submatrices of each variable
    of_column: I64


class Terms(NamedTuple):
    """The terms d uu' of the vector cones. The elements of each u are sorted by variable."""

    variable: I64
    term: I64
    term_end: I64
    column_start: I64  # the elements of each variable
    of_column: I64
    weight: I32
    value: I32


class Scratch(NamedTuple):
    rows: I32  # X⁻¹_R, T, and X⁻¹_R again
    S: I32
    stamp: I64  # the submatrix that each element of S was computed for


@device
def _load_rows(work: Work, F: Submatrices, s: int, inverse: I32, Y: I32, scratch: Scratch) -> None:
    width, n, first = work.limbs + 1, F.order[s], F.row_start[s]
    r, step = F.row_start[s + 1] - first, n * width
    T = scratch.rows[r * step :]
    for k in range(r):
        source = inverse[F.row[first + k] * step :]
        for at in range(step):
            scratch.rows[k * step + at] = source[at]
            scratch.rows[(2 * r + k) * step + at] = source[at]
        at, end = F.element_start[first + k], F.element_start[first + k + 1]
        values, columns = F.element_value[at * width :], F.element_column[at:]
        if F.dense[s]:
            for word in range(step):
                scratch.S[k * step + word] = 0
            for e in range(end - at):
                copy_number(work, values[e * width :], scratch.S[k * step + columns[e] * width :])
        else:
            for b in range(n):
                sparse_dot(work, T[k * step + b * width :], False, values, Y[b * width :], columns, step, end - at)
    if F.dense[s]:
        product(work, T, step, False, 1, r, n, n, scratch.S, step, width, Y, step, width)


@device
def _add_submatrix(work: Work, F: Submatrices, s: int, panels: Panels, scratch: Scratch, B: I32) -> None:
    width, n, r = work.limbs + 1, F.order[s], F.row_start[s + 1] - F.row_start[s]
    step = n * width
    upper, lower, S = scratch.rows, scratch.rows[r * step :], scratch.S
    if F.whole[s]:  # one term of S, as the error of a product follows the largest elements of its factors
        product(work, S, step, False, 1, n, n, r, upper, width, step, lower, width, step)
    for e in range(F.entry_start[s], F.entry_start[F.block_end[s]]):
        place = F.entry_place[e]
        if scratch.stamp[place] != s:
            scratch.stamp[place] = s
            a, b = place // n, place % n
            if F.whole[s]:
                add(work, S[place * width :], S[place * width :], S[(b * n + a) * width :])
            else:
                dot(work, S[place * width :], False, 1, upper[a * width :], step, lower[b * width :], step, 2 * r)
    for other in range(s, F.block_end[s]):
        at, count = F.entry_start[other], F.entry_start[other + 1] - F.entry_start[other]
        out = B[place_of(panels, F.variable[other], F.variable[s]) * width :]
        sparse_dot(work, out, True, F.entry_value[at * width :], S, F.entry_place[at:], width, count)


@kernel
def add_columns(
    work: Work, first: int, last: int, columns: I64, F: Submatrices, terms: Terms,
    inverse: I32, Y: I32, panels: Panels, scratch: Scratch, B: I32,
) -> None:  # fmt: skip
    """Add some columns of the SCM to B, from the diagonal down."""
    width = work.limbs + 1
    for c in range(first, last):
        j = columns[c]
        for at in range(F.column_start[j], F.column_start[j + 1]):
            s = F.of_column[at]
            start = F.block_start[s] * width
            _load_rows(work, F, s, inverse[start:], Y[start:], scratch)
            _add_submatrix(work, F, s, panels, scratch, B)
        for at in range(terms.column_start[j], terms.column_start[j + 1]):
            own = terms.of_column[at]
            multiply(work, work.spare, terms.value[own * width :], terms.weight[terms.term[own] * width :])
            for other in range(own, terms.term_end[own]):
                out = B[place_of(panels, terms.variable[other], j) * width :]
                dot(work, out, True, 1, terms.value[other * width :], 0, work.spare, 0, 1)
