"""Splits disconnected PSD blocks, makes 1×1 blocks diagonal, and drops lines that hold no variable."""

import numpy as np

from ...data.layout import Kind
from ...data.program import Program
from ...data.selection import grouped
from ...graphs.search_kernels import components
from ..base import Ray
from ..rearrange import Rearrangement

NEGLIGIBLE = 1e-12  # a constant this small, next to the largest, is rounding and not a contradiction


def split_blocks(program: Program) -> Rearrangement | Ray | None:
    layout, entries, (row, col) = program.layout, program.entries, program.lines

    # Label the connected parts of each PSD block. Other blocks stay whole.
    labels = np.arange(layout.lines)
    components(len(row), row, col, layout.lines, labels)
    labels = np.where(layout.line_kind == Kind.PSD, labels, layout.first_line[layout.line_block])

    # Parts of one line become scalar inequalities, in one new block.
    single = np.bincount(labels, minlength=layout.lines)[labels] == 1
    kinds = np.where(single & ~layout.line_is_scalar, Kind.DIAGONAL, layout.line_kind)
    scalar = single | layout.line_is_scalar
    labels = np.where(kinds == layout.line_kind, labels, layout.lines)

    # A scalar constraint without variables either holds and is dropped, or proves infeasibility.
    constant = scalar.copy()
    constant[row[entries.matrix > 0]] = False
    fixed = np.flatnonzero(constant[row])
    excess = np.where(kinds[row[fixed]] == Kind.ZERO, np.abs(entries.value[fixed]), entries.value[fixed])
    if excess.max(initial=0.0) > NEGLIGIBLE * np.abs(entries.value[entries.matrix == 0]).max(initial=0.0):
        worst = fixed[[excess.argmax()]]
        return Ray.on_lines(program, row[worst], 1 / entries.value[worst])
    labels[constant] = -1
    if np.array_equal(labels, layout.first_line[layout.line_block]):
        return None
    return Rearrangement(program, *grouped(layout, labels, kinds), np.arange(program.m))
