"""ELEMENTS: B_ij = (X⁻¹ F_i Y)•F_j for j >= i, by the formulas F1, F2 and F3."""

from typing import NamedTuple

from ..arrays import F32, F64, I32, I64
from ..native import device, kernel, vectorised
from ..native.dense import axpy, clear, copy
from ..native.routines import NO, TRANS, gemm

F1, F2, F3, TERM = 1, 2, 3, 4


class Pieces(NamedTuple):
    """A piece is one block of one F_k, or one element of a term. They are sorted by clique, then by constraint.

    Diagonal entries are halved, so that F = Σ value (e_row e_col' + e_col e_row').
    """

    constraint: I32
    clique: I32
    start: I64  # of each piece's entries
    row: I32
    col: I32
    value: F64
    clique_end: I64  # in pieces
    clique_size: I64
    clique_place: I64  # in X and Y


class Share(NamedTuple):
    """A rank's work, in segments: consecutive columns of one panel, with the pieces that start a row in them."""

    column_start: I64
    panel: I64
    task_start: I64
    tasks: I64
    formula: I32  # by piece
    columns: I64
    base: I64  # by constraint
    panel_first: I64
    panel_start: I64
    panel_rows: I32


class Scratch(NamedTuple):
    where: I32  # the index of each constraint among the rows of the current panel
    slot: I32  # the index of each row of a block among those that F_i touches, else -1
    touched: I32
    sums: F64  # by piece
    matrices: F64


@kernel
def count_touched(pieces: Pieces, count: int, marks: I64, out: I64) -> None:
    """Count the rows that each piece touches."""
    for piece in range(count):
        for e in range(pieces.start[piece], pieces.start[piece + 1]):
            for line in (pieces.row[e], pieces.col[e]):
                if marks[line] != piece:
                    marks[line] = piece
                    out[piece] += 1


@device
def _gather(pieces: Pieces, piece: int, n: int, X_inverse: F64, Y: F64, scratch: Scratch) -> int:
    """Put the touched rows of F_i Y in scratch, followed by those of X⁻¹. Return their number."""
    slot, FY, rank = scratch.slot, scratch.matrices, 0
    for e in range(pieces.start[piece], pieces.start[piece + 1]):
        a, b = pieces.row[e], pieces.col[e]
        for line, other in ((a, b), (b, a)):
            if slot[line] < 0:
                slot[line], scratch.touched[rank] = rank, line
                clear(FY[rank * n :], n)
                rank += 1
            axpy(pieces.value[e], Y[other * n :], FY[slot[line] * n :], n)
    for t in range(rank):
        slot[scratch.touched[t]] = -1
        copy(X_inverse[scratch.touched[t] * n :], FY[(rank + t) * n :], n)
    return rank


@device
def _formula_1(pieces: Pieces, piece: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """U = X⁻¹ F_i Y by one matrix product, then U•F_j."""
    FY, start, row, col, value = scratch.matrices, pieces.start, pieces.row, pieces.col, pieces.value
    U = FY[2 * rank * n :]
    gemm(NO, TRANS, n, n, rank, 1.0, FY, n, FY[rank * n :], n, 0.0, U, n)
    if start[end] - start[piece] < n * n:
        for j in range(piece, end):
            total = 0.0
            for e in range(start[j], start[j + 1]):
                total += value[e] * (U[row[e] * n + col[e]] + U[col[e] * n + row[e]])
            scratch.sums[j - piece] = total
        return
    for a in range(n):
        for b in range(a, n):
            U[a * n + b] += U[b * n + a]
    for j in range(piece, end):
        first, last = start[j], start[j + 1]
        s = t = u = v = 0.0
        for e in range(first, last - 3, 4):  # four sums, so that each addition need not wait for the last
            s += value[e] * U[row[e] * n + col[e]]
            t += value[e + 1] * U[row[e + 1] * n + col[e + 1]]
            u += value[e + 2] * U[row[e + 2] * n + col[e + 2]]
            v += value[e + 3] * U[row[e + 3] * n + col[e + 3]]
        for e in range(last - (last - first) % 4, last):
            s += value[e] * U[row[e] * n + col[e]]
        scratch.sums[j - piece] = s + t + u + v


@vectorised
def _cross(a: F64, b: F64, width: int) -> float:
    total = 0.0
    for t in range(width):
        total += a[t] * b[width + t] + a[width + t] * b[t]
    return total


@device
def _formula_2(pieces: Pieces, piece: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """Only those elements of X⁻¹ (F_i Y) that some F_j needs, each as an inner product."""
    width = (rank + 3) // 4 * 4
    by_line = scratch.matrices[2 * rank * n :]
    for a in range(n):
        line = by_line[2 * width * a :]
        for t in range(rank):
            line[t], line[width + t] = scratch.matrices[t * n + a], scratch.matrices[(rank + t) * n + a]
        for t in range(rank, width):
            line[t] = line[width + t] = 0.0
    for j in range(piece, end):
        total = 0.0
        for e in range(pieces.start[j], pieces.start[j + 1]):
            a, b = by_line[2 * width * pieces.row[e] :], by_line[2 * width * pieces.col[e] :]
            total += pieces.value[e] * _cross(a, b, width)
        scratch.sums[j - piece] = total


@device
def _formula_3(pieces: Pieces, piece: int, end: int, n: int, X_inverse: F64, Y: F64, sums: F64) -> None:
    """Every non-zero of F_i against every non-zero of F_j."""
    start, row, col, value = pieces.start, pieces.row, pieces.col, pieces.value
    clear(sums, end - piece)
    for own in range(start[piece], start[piece + 1]):
        Xp, Xq, Yp, Yq = X_inverse[row[own] * n :], X_inverse[col[own] * n :], Y[row[own] * n :], Y[col[own] * n :]
        scale = value[own]
        for j in range(piece, end):
            total = 0.0
            for e in range(start[j], start[j + 1]):
                a, b = row[e], col[e]
                total += value[e] * (Xp[a] * Yq[b] + Xp[b] * Yq[a] + Xq[a] * Yp[b] + Xq[b] * Yp[a])
            sums[j - piece] += scale * total


class Inputs(NamedTuple):
    X_inverse: F64
    Y: F64
    weight: F64  # by clique; only terms have one


class Output(NamedTuple):
    """One buffer, seen in both precisions."""

    double: F64
    single: F32
    use_single: int


@device
def _add_row(pieces: Pieces, share: Share, piece: int, inputs: Inputs, out: Output, scratch: Scratch) -> None:
    clique, formula, sums = pieces.clique[piece], share.formula[piece], scratch.sums
    end, n, place = pieces.clique_end[clique], pieces.clique_size[clique], pieces.clique_place[clique]
    scale = 1.0
    if formula == TERM:
        sums = pieces.value[pieces.start[piece] :]
        scale = inputs.weight[clique] * sums[0]
    elif formula == F3:
        _formula_3(pieces, piece, end, n, inputs.X_inverse[place:], inputs.Y[place:], sums)
    else:
        rank = _gather(pieces, piece, n, inputs.X_inverse[place:], inputs.Y[place:], scratch)
        if formula == F1:
            _formula_1(pieces, piece, end, n, rank, scratch)
        else:
            _formula_2(pieces, piece, end, n, rank, scratch)
    constraint, base = pieces.constraint[piece:], share.base[pieces.constraint[piece]]
    if out.use_single:
        for j in range(end - piece):
            out.single[base + scratch.where[constraint[j]]] += scale * sums[j]
    else:
        for j in range(end - piece):
            out.double[base + scratch.where[constraint[j]]] += scale * sums[j]


@kernel
def elements(pieces: Pieces, share: Share, first: int, last: int, inputs: Inputs, out: Output, scratch: Scratch) -> None:
    """Compute the columns of the given segments, from the diagonal down."""
    for segment in range(first, last):
        panel = share.panel[segment]
        rows, height = share.panel_rows[share.panel_start[panel] :], share.panel_start[panel + 1] - share.panel_start[panel]
        for index in range(height):
            scratch.where[rows[index]] = index
        for c in range(share.column_start[segment], share.column_start[segment + 1]):
            top, base = share.columns[c] - share.panel_first[panel], share.base[share.columns[c]]
            if out.use_single:
                for index in range(base + top, base + height):
                    out.single[index] = 0.0
            else:
                clear(out.double[base + top :], height - top)
        for task in range(share.task_start[segment], share.task_start[segment + 1]):
            _add_row(pieces, share, share.tasks[task], inputs, out, scratch)


@kernel
def add_outer_products(m: int, top: int, count: int, rank: int, U: F64, weighted: F64, out: F64) -> None:
    """Add U weighted' to `count` dense columns, from row `top` down."""
    gemm(TRANS, NO, m - top, count, rank, 1.0, U[top * rank :], rank, weighted, rank, 1.0, out[top:], m)
