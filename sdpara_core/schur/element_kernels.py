"""ELEMENTS: B_ij = (X⁻¹ F_i Y)•F_j for j >= i, by the formulas F1, F2 and F3, or from the factors of a low rank."""

from ..data.arrays import F64, I32, I64
from ..runtime.native import device, kernel
from ..runtime.native.dense import clear
from ..runtime.native.routines import NO, TRANS, gemm, lanes_of
from .formula_kernels import against_factors, formula_1, formula_2, formula_3
from .lane_kernels import formula_1_by_tiles, formula_1_in_lanes, formula_2_in_lanes, gather_entries, gather_pieces
from .submatrix_kernels import (
    F1,
    F1_IN_LANES,
    F2_IN_LANES,
    F3,
    F3_IN_LANES,
    TERM,
    Inputs,
    Output,
    Pieces,
    Scratch,
    Share,
    Tiles,
    gather,
)

FEWEST_LANES = 3
OUTER_WIDTH = 256  # columns in one product of long terms; wider ones would compute too much above the diagonal


@device
def _scatter(
    pieces: Pieces, piece: int, base: int, scale: float, sums: F64, stride: int, out: Output, where: I32
) -> None:
    """Add the results for a piece and those after it to the column at `base`."""
    constraint, count = pieces.constraint[piece:], pieces.clique_end[pieces.clique[piece]] - piece
    if out.use_single:
        for j in range(count):
            out.single[base + where[constraint[j]]] += scale * sums[j * stride]
    else:
        for j in range(count):
            out.double[base + where[constraint[j]]] += scale * sums[j * stride]


@device
def _lanes_for(pieces: Pieces, formula: int, task: int) -> int:
    return int(pieces.start[task + 1] - pieces.start[task]) if formula == F3_IN_LANES else 1


@device
def _add_rows(
    pieces: Pieces,
    tiles: Tiles,
    share: Share,
    tasks: I64,
    left: int,
    inputs: Inputs,
    out: Output,
    scratch: Scratch,
) -> int:
    """Do as many of the `left` tasks as fit in the lanes. Return their number, which is zero if they are too few."""
    first, lanes, sums = tasks[0], lanes_of(scratch.matrices), scratch.sums
    clique, formula = pieces.clique[tasks[0]], pieces.formula[tasks[0]]
    end, n, place = pieces.clique_end[clique], pieces.clique_size[clique], pieces.clique_place[clique]
    count = used = depth = 0
    while count < left and pieces.clique[tasks[count]] == clique and pieces.formula[tasks[count]] == formula:
        if used + _lanes_for(pieces, formula, tasks[count]) > lanes:
            break
        used += _lanes_for(pieces, formula, tasks[count])
        depth = max(depth, pieces.rank[tasks[count]])
        count += 1
    if used < FEWEST_LANES:
        return 0
    if formula == F3_IN_LANES:
        gather_entries(pieces, tasks, count, n, inputs.X_inverse[place:], inputs.Y[place:], scratch.matrices)
        formula_2_in_lanes(pieces, first, end, 2, scratch.matrices, sums)
    else:
        lines = gather_pieces(pieces, tasks, count, n, depth, inputs, scratch)
        if formula == F2_IN_LANES:
            formula_2_in_lanes(pieces, first, end, depth, lines, sums)
        elif tiles.first[clique] == tiles.first[clique + 1]:
            formula_1_in_lanes(pieces, first, end, n, depth, lines, sums)
        else:
            formula_1_by_tiles(tiles, clique, first, end, n, depth, lines, sums)
    lane = 0
    for item in range(count):
        piece, base = tasks[item], share.base[pieces.constraint[tasks[item]]]
        for _ in range(_lanes_for(pieces, formula, tasks[item])):
            _scatter(pieces, piece, base, 1.0, sums[(piece - first) * lanes + lane :], lanes, out, scratch.where)
            lane += 1
    return count


@device
def _add_row(pieces: Pieces, share: Share, piece: int, inputs: Inputs, out: Output, scratch: Scratch) -> None:
    clique, formula = pieces.clique[piece], pieces.formula[piece]
    base = share.base[pieces.constraint[piece]]
    if formula == TERM:
        term = inputs.terms[piece - inputs.first_term :]
        _scatter(pieces, piece, base, inputs.weight[clique] * term[0], term, 1, out, scratch.where)
        return
    end, n, place = pieces.clique_end[clique], pieces.clique_size[clique], pieces.clique_place[clique]
    if formula in (F3, F3_IN_LANES):
        formula_3(pieces, piece, end, n, inputs.X_inverse[place:], inputs.Y[place:], scratch.sums)
    else:
        rank = pieces.rank[piece]
        gather(pieces, piece, rank, n, inputs.X_inverse[place:], inputs.Y[place:], scratch)
        if formula in (F1, F1_IN_LANES):
            formula_1(pieces, piece, end, n, rank, scratch)
        else:
            formula_2(pieces, piece, end, n, rank, scratch)
        if pieces.factor_start[piece] < pieces.factor_start[end]:
            against_factors(pieces, piece, end, n, rank, scratch)
    _scatter(pieces, piece, base, 1.0, scratch.sums, 1, out, scratch.where)


@device
def compute_columns(
    pieces: Pieces,
    tiles: Tiles,
    share: Share,
    first: int,
    last: int,
    inputs: Inputs,
    out: Output,
    scratch: Scratch,
) -> None:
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
            done = 0
            if F1_IN_LANES <= pieces.formula[share.tasks[task]] <= F3_IN_LANES:
                done = _add_rows(pieces, tiles, share, share.tasks[task:], end - task, inputs, out, scratch)
            if not done:
                _add_row(pieces, share, share.tasks[task], inputs, out, scratch)
            task += max(done, 1)


@kernel
def elements(
    pieces: Pieces,
    tiles: Tiles,
    share: Share,
    first: int,
    last: int,
    inputs: Inputs,
    out: Output,
    scratch: Scratch,
) -> None:
    """Compute the columns of the given segments, from the diagonal down."""
    compute_columns(pieces, tiles, share, first, last, inputs, out, scratch)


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
