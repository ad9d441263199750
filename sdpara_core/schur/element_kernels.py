"""ELEMENTS: B_ij = (X⁻¹ F_i Y)•F_j for j >= i, by the formulas F1, F2 and F3, or from the factors of a low rank."""

from typing import NamedTuple

from ..data.arrays import F32, F64, I32, I64
from ..runtime.native import device, kernel, vectorised
from ..runtime.native.dense import axpy, clear, copy, dot
from ..runtime.native.routines import LANES, NO, TRANS, gemm, load_lanes, multiply_add, splat, store_lanes

F1, F2, F3, F1_IN_LANES, TERM = 1, 2, 3, 4, 5
TILE, FEWEST_LANES = 3, 3
OUTER_WIDTH = 256  # columns in one product of long terms; wider ones would compute too much above the diagonal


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
    hub: I32  # the entry's row or column; a piece's first is -1 if it is not factored by hubs
    clique_end: I64  # in pieces
    clique_size: I64
    clique_place: I64  # in X and Y
    factor_rank: I64  # by piece of a block. One with factors, pairs of rows u and v, has no entries: F = Σ u v'
    factor_start: I64
    factors: F64


class Share(NamedTuple):
    """A rank's work, in segments: consecutive columns of one panel, with the pieces that start a row in them."""

    column_start: I64
    panel: I64
    task_start: I64
    tasks: I64
    formula: I32  # by piece
    rank: I64  # by piece: the number of its outer products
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


class Inputs(NamedTuple):
    X_inverse: F64
    Y: F64
    weight: F64  # by clique; only terms have one
    terms: F64  # the elements of the terms, whose pieces come last
    first_term: int


class Output(NamedTuple):
    """One buffer, seen in both precisions."""

    double: F64
    single: F32
    use_single: int


@kernel
def choose_factors(pieces: Pieces, count: int, marks: I64, degree: I64, rank: I64) -> None:
    """Find for each piece the number of outer products that make up X⁻¹ F_i Y, and fill in `hub`.

    That is one for each row that it touches or, if fewer, two for each hub: a few rows that meet all its entries.
    """
    for piece in range(count):
        first, last, touched, hubs = pieces.start[piece], pieces.start[piece + 1], 0, 0
        for e in range(first, last):
            for line in (pieces.row[e], pieces.col[e]):
                if marks[line] != 2 * piece:
                    marks[line], degree[line] = 2 * piece, 0
                    touched += 1
                degree[line] += 1
        for e in range(first, last):
            hub = pieces.hub[e] = pieces.row[e] if degree[pieces.row[e]] >= degree[pieces.col[e]] else pieces.col[e]
            hubs += marks[hub] == 2 * piece
            marks[hub] = 2 * piece + 1
        rank[piece] = min(touched, 2 * hubs) + pieces.factor_rank[piece]
        if 0 < touched <= 2 * hubs:
            pieces.hub[first] = -1


@device
def _gather(pieces: Pieces, piece: int, rank: int, n: int, X_inverse: F64, Y: F64, scratch: Scratch) -> None:
    """Put `rank` rows p in scratch, followed by as many rows q, such that X⁻¹ F_i Y = Σ q'p."""
    slot, P, Q, used = scratch.slot, scratch.matrices, scratch.matrices[rank * n :], 0
    if pieces.factor_rank[piece]:
        pairs = pieces.factors[pieces.factor_start[piece] :]
        gemm(NO, NO, n, rank, n, 1.0, X_inverse, n, pairs, 2 * n, 0.0, Q, n)
        gemm(NO, NO, n, rank, n, 1.0, Y, n, pairs[n:], 2 * n, 0.0, P, n)
        return
    by_hubs = pieces.hub[pieces.start[piece]] >= 0
    clear(P, 2 * rank * n)
    for e in range(pieces.start[piece], pieces.start[piece + 1]):
        for side in range(2):
            line = pieces.hub[e] if by_hubs else pieces.col[e] if side else pieces.row[e]
            other = pieces.row[e] + pieces.col[e] - line
            if slot[line] < 0:
                slot[line], scratch.touched[used] = used, line
                used += 1
            if by_hubs and side:
                axpy(pieces.value[e], X_inverse[other * n :], Q[(rank // 2 + slot[line]) * n :], n)
            else:
                axpy(pieces.value[e], Y[other * n :], P[slot[line] * n :], n)
    for t in range(used):
        slot[scratch.touched[t]] = -1
        copy(X_inverse[scratch.touched[t] * n :], Q[t * n :], n)
        if by_hubs:
            copy(Y[scratch.touched[t] * n :], P[(used + t) * n :], n)


@device
def _formula_1(pieces: Pieces, piece: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """U = X⁻¹ F_i Y by one matrix product, then U•F_j."""
    FY, start, row, col, value = scratch.matrices, pieces.start, pieces.row, pieces.col, pieces.value
    U = FY[2 * rank * n :]
    gemm(NO, TRANS, n, n, rank, 1.0, FY, n, FY[rank * n :], n, 0.0, U, n)
    for j in range(piece, end):
        total = 0.0
        for e in range(start[j], start[j + 1]):
            total += value[e] * (U[row[e] * n + col[e]] + U[col[e] * n + row[e]])
        scratch.sums[j - piece] = total


@device
def _interleave(gathered: F64, rank: int, n: int, lane: int, depth: int, lines: F64) -> None:
    """Fill one lane of lines[a][t], with the rows p for t < depth and the rows q after that."""
    for a in range(n):
        line = lines[a * 2 * depth * LANES + lane :]
        for t in range(rank):
            line[t * LANES], line[(depth + t) * LANES] = gathered[t * n + a], gathered[(rank + t) * n + a]
        for t in range(rank, depth):
            line[t * LANES] = line[(depth + t) * LANES] = 0.0


@device
def _products_in_lanes(lines: F64, order: int, depth: int, U: F64) -> None:
    """Compute the upper triangle of U + U' in every lane, in tiles of 3×3 that stay in registers."""
    stride, half = 2 * depth * LANES, depth * LANES
    for b in range(0, order, TILE):
        for a in range(0, b + 1, TILE):
            u00 = u01 = u02 = u10 = u11 = u12 = u20 = u21 = u22 = splat(0.0)
            for side in range(2):
                left, right = lines[a * stride + side * half :], lines[b * stride + half - side * half :]
                for t in range(0, half, LANES):
                    p0, p1, p2 = (
                        load_lanes(left[t:]),
                        load_lanes(left[stride + t :]),
                        load_lanes(left[2 * stride + t :]),
                    )
                    q = load_lanes(right[t:])
                    u00, u10, u20 = multiply_add(p0, q, u00), multiply_add(p1, q, u10), multiply_add(p2, q, u20)
                    q = load_lanes(right[stride + t :])
                    u01, u11, u21 = multiply_add(p0, q, u01), multiply_add(p1, q, u11), multiply_add(p2, q, u21)
                    q = load_lanes(right[2 * stride + t :])
                    u02, u12, u22 = multiply_add(p0, q, u02), multiply_add(p1, q, u12), multiply_add(p2, q, u22)
            column = U[(b * (b + 1) // 2 + a) * LANES :]  # packed by columns; below the diagonal nothing is stored
            store_lanes(column, u00)
            if a < b:
                store_lanes(column[LANES:], u10)
                store_lanes(column[2 * LANES :], u20)
            column = column[(b + 1) * LANES :]
            store_lanes(column, u01)
            store_lanes(column[LANES:], u11)
            if a < b:
                store_lanes(column[2 * LANES :], u21)
            column = column[(b + 2) * LANES :]
            store_lanes(column, u02)
            store_lanes(column[LANES:], u12)
            store_lanes(column[2 * LANES :], u22)


@device
def _formula_1_in_lanes(
    pieces: Pieces, ranks: I64, batch: I64, count: int, depth: int, inputs: Inputs, scratch: Scratch
) -> None:
    """F1 for several F_i of one block, one in each lane, so that every entry of an F_j is read once for them all."""
    clique = pieces.clique[batch[0]]
    n, place, start = pieces.clique_size[clique], pieces.clique_place[clique], pieces.start
    order, lines = (n + TILE - 1) // TILE * TILE, scratch.matrices[(2 * depth * n + LANES - 1) // LANES * LANES :]
    U = lines[order * 2 * depth * LANES :]
    clear(lines[n * 2 * depth * LANES :], (order - n) * 2 * depth * LANES)
    for lane in range(LANES):
        rank = ranks[batch[lane]] if lane < count else 0
        if rank:
            _gather(pieces, batch[lane], rank, n, inputs.X_inverse[place:], inputs.Y[place:], scratch)
        _interleave(scratch.matrices, rank, n, lane, depth, lines)
    _products_in_lanes(lines, order, depth, U)
    for j in range(batch[0], pieces.clique_end[clique]):
        total = splat(0.0)
        for e in range(start[j], start[j + 1]):
            at = (pieces.col[e] * (pieces.col[e] + 1) >> 1) + pieces.row[e]
            total = multiply_add(splat(pieces.value[e]), load_lanes(U[at * LANES :]), total)
        store_lanes(scratch.sums[(j - batch[0]) * LANES :], total)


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
            upper, lower = by_line[2 * width * pieces.row[e] :], by_line[2 * width * pieces.col[e] :]
            total += pieces.value[e] * _cross(upper, lower, width)
        scratch.sums[j - piece] = total


@device
def _against_factors(pieces: Pieces, piece: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """(Σ q'p)•(Σ u v') = ΣΣ (q·u)(p·v), for the F_j that have factors."""
    P, Q = scratch.matrices, scratch.matrices[rank * n :]
    for j in range(piece, end):
        for pair in range(pieces.factor_rank[j]):
            u = pieces.factors[pieces.factor_start[j] + 2 * pair * n :]
            for t in range(rank):
                scratch.sums[j - piece] += dot(Q[t * n :], u, n) * dot(P[t * n :], u[n:], n)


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


@device
def _scatter(
    pieces: Pieces, share: Share, piece: int, scale: float, sums: F64, stride: int, out: Output, where: I32
) -> None:
    """Add a piece's results to its column."""
    constraint, base = pieces.constraint[piece:], share.base[pieces.constraint[piece]]
    count = pieces.clique_end[pieces.clique[piece]] - piece
    if out.use_single:
        for j in range(count):
            out.single[base + where[constraint[j]]] += scale * sums[j * stride]
    else:
        for j in range(count):
            out.double[base + where[constraint[j]]] += scale * sums[j * stride]


@device
def _add_rows(
    pieces: Pieces, share: Share, tasks: I64, left: int, inputs: Inputs, out: Output, scratch: Scratch
) -> int:
    """Do the first of the `left` tasks, or as many as fit in the lanes. Return how many are done."""
    piece = tasks[0]
    clique, formula, sums = pieces.clique[piece], share.formula[piece], scratch.sums
    end, n, place = pieces.clique_end[clique], pieces.clique_size[clique], pieces.clique_place[clique]
    count, depth, stride, scale = 0, 0, 1, 1.0
    while count < min(LANES, left) and tasks[count] < end and share.formula[tasks[count]] == F1_IN_LANES:
        depth = max(depth, share.rank[tasks[count]])
        count += 1
    if count >= FEWEST_LANES:
        stride = LANES
        _formula_1_in_lanes(pieces, share.rank, tasks, count, depth, inputs, scratch)
    elif formula == TERM:
        count, sums = 1, inputs.terms[piece - inputs.first_term :]
        scale = inputs.weight[clique] * sums[0]
    elif formula == F3:
        count = 1
        _formula_3(pieces, piece, end, n, inputs.X_inverse[place:], inputs.Y[place:], sums)
    else:
        count, rank = 1, share.rank[piece]
        _gather(pieces, piece, rank, n, inputs.X_inverse[place:], inputs.Y[place:], scratch)
        if formula == F2:
            _formula_2(pieces, piece, end, n, rank, scratch)
        else:
            _formula_1(pieces, piece, end, n, rank, scratch)
        if pieces.factor_start[piece] < pieces.factor_start[end]:
            _against_factors(pieces, piece, end, n, rank, scratch)
    for lane in range(count):
        _scatter(
            pieces, share, tasks[lane], scale, sums[(tasks[lane] - piece) * stride + lane :], stride, out, scratch.where
        )
    return count


@kernel
def elements(
    pieces: Pieces, share: Share, first: int, last: int, inputs: Inputs, out: Output, scratch: Scratch
) -> None:
    """Compute the columns of the given segments, from the diagonal down."""
    for segment in range(first, last):
        panel = share.panel[segment]
        rows, height = (
            share.panel_rows[share.panel_start[panel] :],
            share.panel_start[panel + 1] - share.panel_start[panel],
        )
        for index in range(height):
            scratch.where[rows[index]] = index
        for c in range(share.column_start[segment], share.column_start[segment + 1]):
            top, base = share.columns[c] - share.panel_first[panel], share.base[share.columns[c]]
            if out.use_single:
                for index in range(base + top, base + height):
                    out.single[index] = 0.0
            else:
                clear(out.double[base + top :], height - top)
        task, end = share.task_start[segment], share.task_start[segment + 1]
        while task < end:
            task += _add_rows(pieces, share, share.tasks[task:], end - task, inputs, out, scratch)


@kernel
def add_long_terms(share: Share, first: int, last: int, m: int, rank: int, U: F64, d: F64, out: F64, work: F64) -> None:
    """Add U diag(d) U' to the dense columns of the given segments."""
    end = share.column_start[last]
    for low in range(share.column_start[first], end, OUTER_WIDTH):
        top, count = share.columns[low], min(OUTER_WIDTH, end - low)
        for j in range(count):
            for t in range(rank):
                work[j * rank + t] = U[share.columns[low + j] * rank + t] * d[t]
        gemm(
            TRANS,
            NO,
            m - top,
            count,
            rank,
            1.0,
            U[top * rank :],
            rank,
            work,
            rank,
            1.0,
            out[share.base[top] + top :],
            m,
        )
