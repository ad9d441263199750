"""Splits disconnected PSD blocks, makes 1×1 blocks diagonal, and drops rows that hold no variable."""

import numpy as np

from ...data.layout import Kind
from ...data.program import Program
from ...data.selection import grouped
from ...graphs.search_kernels import components
from ..base import Ray
from ..rearrange import Rearrangement

NEGLIGIBLE = 1e-12  # a constant this small, next to the largest, is rounding and not a contradiction


def split_blocks(program: Program) -> Rearrangement | Ray | None:
    layout, entries, (row, col) = program.layout, program.entries, program.rows

    # Label the connected parts of each PSD block. Other blocks stay whole.
    labels = np.arange(layout.rows)
    components(len(row), row, col, layout.rows, labels)
    labels = np.where(layout.row_kind == Kind.PSD, labels, layout.first_row[layout.row_block])

    # Parts of one row become scalar inequalities, in one new block.
    single = np.bincount(labels, minlength=layout.rows)[labels] == 1
    kinds = np.where(single & ~layout.row_is_scalar, Kind.DIAGONAL, layout.row_kind)
    scalar = single | layout.row_is_scalar
    labels = np.where(kinds == layout.row_kind, labels, layout.rows)

    # A scalar constraint without variables either holds and is dropped, or proves infeasibility.
    constant = scalar.copy()
    constant[row[entries.matrix > 0]] = False
    fixed = np.flatnonzero(constant[row])
    excess = np.where(kinds[row[fixed]] == Kind.ZERO, np.abs(entries.value[fixed]), entries.value[fixed])
    if excess.max(initial=0.0) > NEGLIGIBLE * np.abs(entries.value[entries.matrix == 0]).max(initial=0.0):
        worst = fixed[[excess.argmax()]]
        return Ray.on_rows(program, row[worst], 1 / entries.value[worst])
    labels[constant] = -1
    if np.array_equal(labels, layout.first_row[layout.row_block]):
        return None
    return Rearrangement(program, *grouped(layout, labels, kinds), np.arange(program.m))
