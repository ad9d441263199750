"""Predicts the work on the SCM from a program's pattern, so that the cheaper of its two forms can be taken."""

import numpy as np

from ...data.arrays import F64, Mask, distinct, generic, sums
from ...data.layout import Kind
from ...data.program import Program
from ...data.structure import block_structure
from ...runtime.rates import FLOP
from ...schur.cost import PASS, elements_seconds, terms_seconds, variables_by_cone
from ...schur.terms import LONG_TERMS_SHARE, long_term_length
from ..linear.definitions import squared_residuals

FLOPS_PER_CONSTRAINT = 1e4
SOLVE_PASSES = 30  # over a vector, in a solve with a sparse factor


def _counted_variables(program: Program) -> Mask:
    """Repeated constraints count once, as presolve drops them, and squared residuals not at all."""
    entries, weights = program.entries, generic(program.layout.length)[program.places[0]]
    marks = np.abs(sums(entries.matrix, entries.value * weights, program.m + 1)[1:])
    counted = program.quadratic.support(program.m)
    counted[np.unique(marks, return_index=True)[1]] = True
    return counted & ~squared_residuals(program)


def _factor_operations(program: Program, counted: Mask, sizes: F64) -> float:
    """Predict CHOLESKY without fill, given how many variables meet in each cone.

    Cones that share most of their variables, as rows of dense data do, cost less than their cubes add up to. So the
    other estimate takes the variables with the fewest neighbours first, and no column is longer than what is left.
    """
    met = sizes[program.layout.row_cone][program.rows[0]]
    neighbours = np.sort(sums(program.entries.matrix, met, program.m + 1)[1:][counted])
    heights = np.minimum(neighbours, np.arange(len(neighbours), 0, -1))
    in_quadratic = (np.bincount(program.quadratic.row).astype(np.float64) ** 2).sum()
    return float(min((sizes**3).sum() / 3, heights @ heights) + in_quadratic / 3)


def iteration_cost(program: Program) -> float:
    """Predict the operations of one iteration, from the sets of constraints that meet in a cone or in a row."""
    layout, counted = program.layout, _counted_variables(program)
    m = int(counted.sum())
    is_matrix = (layout.row_kind == Kind.PSD) | layout.is_entropy[layout.row_block]
    sizes = variables_by_cone(program, counted).astype(np.float64)

    # Each row of a vector cone is a term, and a cone of several rows adds one with all its variables.
    in_rows = sums(program.rows[0], np.append(False, counted)[program.entries.matrix], layout.rows)
    lengths = np.append(in_rows[~is_matrix], sizes[~is_matrix & ~layout.row_is_scalar])
    longest = long_term_length(m)
    in_woodbury = int((lengths > longest).sum())
    if in_woodbury <= LONG_TERMS_SHARE * m:
        lengths = lengths[lengths <= longest]
        sizes[~is_matrix & (sizes > longest)] **= 0.5
    else:
        in_woodbury = 0

    to_sparse, to_dense = terms_seconds(lengths, m)
    sparse, dense = _factor_operations(program, counted, sizes) + to_sparse / FLOP, float(m) ** 3 / 3 + to_dense / FLOP
    in_matrices = elements_seconds(program, sizes * is_matrix).sum() / FLOP
    per_constraint = FLOPS_PER_CONSTRAINT + SOLVE_PASSES * PASS * in_woodbury
    return float(min(sparse, dense) + in_matrices + per_constraint * m)


def least_dual_cost(program: Program) -> float:
    """Estimate the dual form's cost from below, without building it, by the equations that meet in the largest block.

    Each element that holds one of that block's variables is an equation. A variable outside P can remove one of them.
    """
    layout, (matrix, block, *_) = program.layout, program.entries
    if layout.functions is not None:  # the equations may be spread over several kinds of block
        return 0.0
    structure = block_structure(program, layout.widths > 0)
    largest = int(layout.widths.argmax())
    in_block = np.bincount(matrix[block == largest], minlength=program.m + 1) > 0
    in_block[0] = False
    places = distinct(program.places[0][in_block[matrix] & (block != largest)], layout.length)
    elements = np.diff(np.searchsorted(places, layout.starts)).astype(np.float64)
    elements[largest] = layout.sizes[largest] * (layout.sizes[largest] + 1) / 2
    elements *= (structure.original == np.arange(layout.count)) / (1 + structure.hermitian)
    return max(float(elements.sum() - (~program.quadratic.support(program.m)).sum()), 0.0) ** 3 / 3
