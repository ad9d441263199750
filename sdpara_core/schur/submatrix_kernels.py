"""The records that ELEMENTS works on, and X⁻¹ F_i Y as a sum of outer products."""

from typing import NamedTuple

from ..data.arrays import F32, F64, I32, I64
from ..runtime.native import device, kernel
from ..runtime.native.dense import axpy, clear, copy
from ..runtime.native.routines import NO, gemm

F1, F2, F3, F1_IN_LANES, F2_IN_LANES, F3_IN_LANES, TERM = 1, 2, 3, 4, 5, 6, 7
FULL_FROM, FULL_SHARE = 32, 0.1  # the rows that a submatrix touches, and its entries over their square


class Submatrices(NamedTuple):
    """A submatrix is one block of one F_k, or one element of a term. They are sorted by clique, then by constraint.

    Diagonal entries are halved, so that F = Σ value (e_row e_col' + e_col e_row').
    """

    constraint: I32
    clique: I32
    start: I64  # of each submatrix's entries
    row: I32
    col: I32
    value: F64
    hub: I32  # the entry's row or column; a submatrix's first is -1 if it is not factored by hubs
    formula: I32
    rank: I64  # by submatrix of a block: the number of its outer products
    clique_end: I64  # in submatrices
    clique_size: I64
    clique_place: I64  # in X and Y
    factor_rank: I64  # by submatrix of a block. One with factors, pairs of rows u and v, has no entries: F = Σ u v'
    factor_start: I64
    factors: F64


class Tiles(NamedTuple):
    """A second copy of the entries, for F1 in lanes. It is sorted by tile of the block, and then by submatrix."""

    first: I64  # by block
    start: I64  # by tile, column after column
    submatrix: I32
    slot: I32  # in the tile
    value: F64


class Columns(NamedTuple):
    """A rank's columns of the SCM, in groups of consecutive columns of one panel.

    The `tasks` of a group are the submatrices of its columns' F_i.
    """

    column_start: I64
    panel: I64
    task_start: I64
    tasks: I64
    columns: I64
    base: I64  # by constraint
    panel_first: I64
    panel_start: I64
    panel_rows: I32


class Scratch(NamedTuple):
    where: I32  # the index of each constraint among the rows of the current panel
    slot: I32  # the index of each row of a block among those that F_i touches, else -1
    touched: I32
    sums: F64  # by submatrix
    matrices: F64
    square: F64  # for a full F_i


class Inputs(NamedTuple):
    X_inverse: F64
    Y: F64
    weight: F64  # by clique; only terms have one
    terms: F64  # the elements of the terms, whose submatrices come last
    first_term: int


class Output(NamedTuple):
    """The SCM's storage, viewed in both precisions, and which view to write to."""

    double: F64
    single: F32
    use_single: int


@kernel
def choose_factors(submatrices: Submatrices, count: int, marks: I64, degree: I64) -> None:
    """Set each submatrix's `rank`, the number of outer products in X⁻¹ F_i Y, and its `hub` rows.

    There is one product for each row that F_i touches. If a few rows cover all its entries, as in an arrow matrix, two
    for each of those hubs will do.
    """
    for submatrix in range(count):
        first, last, touched, hubs = submatrices.start[submatrix], submatrices.start[submatrix + 1], 0, 0
        for e in range(first, last):
            for row in (submatrices.row[e], submatrices.col[e]):
                if marks[row] != 2 * submatrix:
                    marks[row], degree[row] = 2 * submatrix, 0
                    touched += 1
                degree[row] += 1
        for e in range(first, last):
            hub = submatrices.hub[e] = (
                submatrices.row[e] if degree[submatrices.row[e]] >= degree[submatrices.col[e]] else submatrices.col[e]
            )
            hubs += marks[hub] == 2 * submatrix
            marks[hub] = 2 * submatrix + 1
        submatrices.rank[submatrix] = min(touched, 2 * hubs) + submatrices.factor_rank[submatrix]
        if 0 < touched <= 2 * hubs:
            submatrices.hub[first] = -1


@device
def _gather_full(
    submatrices: Submatrices, submatrix: int, rank: int, n: int, X_inverse: F64, Y: F64, scratch: Scratch
) -> None:
    """Compute F_i Y by one matrix product, for a nearly full F_i."""
    slot, F, P, Q, used = scratch.slot, scratch.square, scratch.matrices, scratch.matrices[rank * n :], 0
    clear(F, rank * rank)
    for e in range(submatrices.start[submatrix], submatrices.start[submatrix + 1]):
        row, col = submatrices.row[e], submatrices.col[e]
        for global_row in (row, col):
            if slot[global_row] < 0:
                slot[global_row], scratch.touched[used] = used, global_row
                used += 1
        F[slot[row] * rank + slot[col]] += submatrices.value[e]
        F[slot[col] * rank + slot[row]] += submatrices.value[e]
    for t in range(rank):
        copy(Y[scratch.touched[t] * n :], Q[t * n :], n)
    gemm(NO, NO, n, rank, rank, 1.0, Q, n, F, rank, 0.0, P, n)
    for t in range(rank):
        slot[scratch.touched[t]] = -1
        copy(X_inverse[scratch.touched[t] * n :], Q[t * n :], n)


@device
def gather(
    submatrices: Submatrices, submatrix: int, rank: int, n: int, X_inverse: F64, Y: F64, scratch: Scratch
) -> None:
    """Put `rank` rows p in scratch, followed by as many rows q, such that X⁻¹ F_i Y = Σ q'p."""
    slot, P, Q, used = scratch.slot, scratch.matrices, scratch.matrices[rank * n :], 0
    if submatrices.factor_rank[submatrix]:
        pairs, order = (
            submatrices.factors[submatrices.factor_start[submatrix] :],
            submatrices.clique_size[submatrices.clique[submatrix]],
        )
        gemm(NO, NO, n, rank, order, 1.0, X_inverse, n, pairs, 2 * order, 0.0, Q, n)
        gemm(NO, NO, n, rank, order, 1.0, Y, n, pairs[order:], 2 * order, 0.0, P, n)
        return
    by_hubs = submatrices.hub[submatrices.start[submatrix]] >= 0
    if (
        not by_hubs
        and rank >= FULL_FROM
        and submatrices.start[submatrix + 1] - submatrices.start[submatrix] >= FULL_SHARE * rank**2
    ):
        _gather_full(submatrices, submatrix, rank, n, X_inverse, Y, scratch)
        return
    clear(P, 2 * rank * n)
    for e in range(submatrices.start[submatrix], submatrices.start[submatrix + 1]):
        for side in range(2):
            row = submatrices.hub[e] if by_hubs else submatrices.col[e] if side else submatrices.row[e]
            other = submatrices.row[e] + submatrices.col[e] - row
            if slot[row] < 0:
                slot[row], scratch.touched[used] = used, row
                used += 1
            if by_hubs and side:
                axpy(submatrices.value[e], X_inverse[other * n :], Q[(rank // 2 + slot[row]) * n :], n)
            else:
                axpy(submatrices.value[e], Y[other * n :], P[slot[row] * n :], n)
    for t in range(used):
        slot[scratch.touched[t]] = -1
        copy(X_inverse[scratch.touched[t] * n :], Q[t * n :], n)
        if by_hubs:
            copy(Y[scratch.touched[t] * n :], P[(used + t) * n :], n)
