"""ELEMENTS: B_ij = (X⁻¹ F_i Y)•F_j for j >= i, by the formulas F1, F2 and F3, or from the factors of a low rank."""

from ..data.arrays import F64, I32, I64
from ..runtime.native import device, kernel
from ..runtime.native.dense import axpy, clear
from ..runtime.native.routines import NO, TRANS, gemm, lanes_of
from .formula_kernels import against_factors, formula_1, formula_2, formula_3
from .lane_kernels import formula_1_by_tiles, formula_1_in_lanes, formula_2_in_lanes, gather_entries, gather_submatrices
from .submatrix_kernels import (
    F1,
    F1_IN_LANES,
    F2_IN_LANES,
    F3,
    F3_IN_LANES,
    TERM,
    Columns,
    Inputs,
    Output,
    Scratch,
    Submatrices,
    Tiles,
    gather,
)

FEWEST_LANES = 3
RUN = 64  # elements of a term that are tested together for consecutive rows
OUTER_WIDTH = 256  # columns in one product of long terms; wider ones would compute too much above the diagonal


@device
def _scatter(
    constraint: I32, count: int, base: int, scale: float, sums: F64, stride: int, out: Output, where: I32
) -> None:
    """Add some sums to the SCM's column at `base`, in the rows of their constraints."""
    if out.use_single:
        for j in range(count):
            out.single[base + where[constraint[j]]] += scale * sums[j * stride]
    else:
        for j in range(count):
            out.double[base + where[constraint[j]]] += scale * sums[j * stride]


@device
def _add_term(submatrices: Submatrices, submatrix: int, base: int, inputs: Inputs, out: Output, where: I32) -> None:
    """Add a term's part of one column. With dense data most rows are consecutive, and vector instructions add those."""
    clique = submatrices.clique[submatrix]
    scale, end = inputs.weight[clique] * inputs.terms[submatrix - inputs.first_term], submatrices.clique_end[clique]
    for first in range(submatrix, end, RUN):
        constraint, term = submatrices.constraint[first:], inputs.terms[first - inputs.first_term :]
        count, top = min(RUN, end - first), where[constraint[0]]
        if where[constraint[count - 1]] - top >= count:
            _scatter(constraint, count, base, scale, term, 1, out, where)
        elif out.use_single:
            axpy(scale, term, out.single[base + top :], count)
        else:
            axpy(scale, term, out.double[base + top :], count)


@device
def _lanes_for(submatrices: Submatrices, formula: int, task: int) -> int:
    return int(submatrices.start[task + 1] - submatrices.start[task]) if formula == F3_IN_LANES else 1


@device
def _add_rows(
    submatrices: Submatrices,
    tiles: Tiles,
    own: Columns,
    tasks: I64,
    left: int,
    inputs: Inputs,
    out: Output,
    scratch: Scratch,
) -> int:
    """Compute the next few of the `left` tasks together, one in each vector lane.

    They must share a block and a formula. Return how many were done, which is zero if too few lanes would be used.
    """
    first, lanes, sums = tasks[0], lanes_of(scratch.matrices), scratch.sums
    clique, formula = submatrices.clique[tasks[0]], submatrices.formula[tasks[0]]
    end, n, place = submatrices.clique_end[clique], submatrices.clique_size[clique], submatrices.clique_place[clique]
    count = used = depth = 0
    while count < left and submatrices.clique[tasks[count]] == clique and submatrices.formula[tasks[count]] == formula:
        if used + _lanes_for(submatrices, formula, tasks[count]) > lanes:
            break
        used += _lanes_for(submatrices, formula, tasks[count])
        depth = max(depth, submatrices.rank[tasks[count]])
        count += 1
    if used < FEWEST_LANES:
        return 0
    if formula == F3_IN_LANES:
        gather_entries(submatrices, tasks, count, n, inputs.X_inverse[place:], inputs.Y[place:], scratch.matrices)
        formula_2_in_lanes(submatrices, first, end, 2, scratch.matrices, sums)
    else:
        rows = gather_submatrices(submatrices, tasks, count, n, depth, inputs, scratch)
        if formula == F2_IN_LANES:
            formula_2_in_lanes(submatrices, first, end, depth, rows, sums)
        elif tiles.first[clique] == tiles.first[clique + 1]:
            formula_1_in_lanes(submatrices, first, end, n, depth, rows, sums)
        else:
            formula_1_by_tiles(tiles, clique, first, end, n, depth, rows, sums)
    lane = 0
    for item in range(count):
        submatrix, base = tasks[item], own.base[submatrices.constraint[tasks[item]]]
        for _ in range(_lanes_for(submatrices, formula, tasks[item])):
            in_lane = sums[(submatrix - first) * lanes + lane :]
            _scatter(submatrices.constraint[submatrix:], end - submatrix, base, 1.0, in_lane, lanes, out, scratch.where)
            lane += 1
    return count


@device
def _add_row(
    submatrices: Submatrices, own: Columns, submatrix: int, inputs: Inputs, out: Output, scratch: Scratch
) -> None:
    clique, formula = submatrices.clique[submatrix], submatrices.formula[submatrix]
    base = own.base[submatrices.constraint[submatrix]]
    if formula == TERM:
        _add_term(submatrices, submatrix, base, inputs, out, scratch.where)
        return
    end, n, place = submatrices.clique_end[clique], submatrices.clique_size[clique], submatrices.clique_place[clique]
    if formula in (F3, F3_IN_LANES):
        formula_3(submatrices, submatrix, end, n, inputs.X_inverse[place:], inputs.Y[place:], scratch.sums)
    else:
        rank = submatrices.rank[submatrix]
        gather(submatrices, submatrix, rank, n, inputs.X_inverse[place:], inputs.Y[place:], scratch)
        if formula in (F1, F1_IN_LANES):
            formula_1(submatrices, submatrix, end, n, rank, scratch)
        else:
            formula_2(submatrices, submatrix, end, n, rank, scratch)
        if submatrices.factor_start[submatrix] < submatrices.factor_start[end]:
            against_factors(submatrices, submatrix, end, n, rank, scratch)
    _scatter(submatrices.constraint[submatrix:], end - submatrix, base, 1.0, scratch.sums, 1, out, scratch.where)


@device
def compute_columns(
    submatrices: Submatrices,
    tiles: Tiles,
    own: Columns,
    first: int,
    last: int,
    inputs: Inputs,
    out: Output,
    scratch: Scratch,
) -> None:
    for group in range(first, last):
        panel = own.panel[group]
        rows, height = (
            own.panel_rows[own.panel_start[panel] :],
            own.panel_start[panel + 1] - own.panel_start[panel],
        )
        for index in range(height):
            scratch.where[rows[index]] = index
        for c in range(own.column_start[group], own.column_start[group + 1]):
            top, base = own.columns[c] - own.panel_first[panel], own.base[own.columns[c]]
            if out.use_single:
                for index in range(base + top, base + height):
                    out.single[index] = 0.0
            else:
                clear(out.double[base + top :], height - top)
        task, end = own.task_start[group], own.task_start[group + 1]
        while task < end:
            done = 0
            if F1_IN_LANES <= submatrices.formula[own.tasks[task]] <= F3_IN_LANES:
                done = _add_rows(submatrices, tiles, own, own.tasks[task:], end - task, inputs, out, scratch)
            if not done:
                _add_row(submatrices, own, own.tasks[task], inputs, out, scratch)
            task += max(done, 1)


@kernel
def elements(
    submatrices: Submatrices,
    tiles: Tiles,
    own: Columns,
    first: int,
    last: int,
    inputs: Inputs,
    out: Output,
    scratch: Scratch,
) -> None:
    """Compute the columns of the given groups, from the diagonal down."""
    compute_columns(submatrices, tiles, own, first, last, inputs, out, scratch)


@kernel
def add_scaled(count: int, scaled: I64, place: I64, slot: I64, data: F64, left: F64, value: F64) -> None:
    """Add to the terms' vectors those data that the iterate multiplies."""
    for i in range(count):
        value[slot[scaled[i]]] += data[scaled[i]] * left[place[i]]


@kernel
def write_columns(count: int, chosen: I64, starts: I64, row: I64, value: F64, U: F64) -> None:
    """Write some columns of a sparse matrix into U, which has `count` columns."""
    for j in range(count):
        for k in range(starts[chosen[j]], starts[chosen[j] + 1]):
            U[row[k] * count + j] = value[k]


@kernel
def add_long_terms(own: Columns, first: int, last: int, m: int, rank: int, U: F64, d: F64, out: F64, work: F64) -> None:
    """Add U diag(d) U' to the dense columns of the given groups."""
    end = own.column_start[last]
    for low in range(own.column_start[first], end, OUTER_WIDTH):
        top, count = own.columns[low], min(OUTER_WIDTH, end - low)
        for j in range(count):
            for t in range(rank):
                work[j * rank + t] = U[own.columns[low + j] * rank + t] * d[t]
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
            out[own.base[top] + top :],
            m,
        )
