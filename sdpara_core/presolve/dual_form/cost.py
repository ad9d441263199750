"""Predicts the work on the SCM from a program's pattern, so that the cheaper of its two forms can be taken."""

import numpy as np

from ...data.arrays import distinct, generic, sums
from ...data.layout import Kind
from ...data.program import Program
from ...data.structure import block_structure
from ...runtime.rates import FLOP
from ...schur.cost import PASS, elements_seconds, variables_by_cone
from ...schur.terms import LONG_TERMS_SHARE, long_term_length
from ..linear.definitions import squared_residuals

FLOPS_PER_CONSTRAINT = 1e4
SOLVE_PASSES = 30  # over a vector, in a solve with a sparse factor


def iteration_cost(program: Program) -> float:
    """Predict the operations of one iteration, from the sets of constraints that meet in a cone."""
    layout, entries, P = program.layout, program.entries, program.quadratic
    # Repeated constraints count once, as presolve drops them, and squared residuals not at all.
    marks = np.abs(sums(entries.matrix, entries.value * generic(layout.length)[program.places[0]], program.m + 1)[1:])
    counted = P.support(program.m)
    counted[np.unique(marks, return_index=True)[1]] = True
    counted &= ~squared_residuals(program)
    m = int(counted.sum())
    sizes = variables_by_cone(program, counted).astype(np.float64)
    is_matrix = (layout.row_kind == Kind.PSD) | layout.is_entropy[layout.row_block]
    low_rank = ~is_matrix & (sizes > long_term_length(m))
    in_woodbury = low_rank.sum() * (low_rank.sum() <= LONG_TERMS_SHARE * m)
    if in_woodbury:
        sizes[low_rank] = np.sqrt(sizes[low_rank])
    cubes = (sizes**3).sum() + (np.bincount(P.row).astype(np.float64) ** 2).sum()
    elements = elements_seconds(program, sizes) / FLOP
    if cubes >= float(m) ** 3:  # in a dense SCM, long terms are added by a matrix product
        by_product = np.bincount(layout.row_cone, minlength=layout.rows) * (float(m) ** 2 + PASS * m)
        elements = np.where(is_matrix, elements, np.minimum(elements, by_product))
    per_constraint = FLOPS_PER_CONSTRAINT + SOLVE_PASSES * PASS * in_woodbury
    return float(min(cubes, float(m) ** 3) / 3 + elements.sum() + per_constraint * m)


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
