"""Splits disconnected PSD blocks, makes 1×1 blocks diagonal, and drops lines that hold no variable."""

import numpy as np

from ..data.layout import Kind
from ..problem import Problem
from .base import Ray
from .graph_kernels import components
from .rearrange import Rearrangement, grouped

NEGLIGIBLE = 1e-12  # a constant this small, next to the largest, is rounding and not a contradiction


def split_blocks(problem: Problem) -> Rearrangement | Ray | None:
    layout, entries, (row, col) = problem._layout, problem._entries, problem._lines
    labels = np.arange(layout.lines)
    components(len(row), row, col, layout.lines, labels)
    labels = np.where(layout.line_kind == Kind.PSD, labels, layout.first_line[layout.line_block])
    single = np.bincount(labels, minlength=layout.lines)[labels] == 1
    kinds = np.where(single & (layout.line_kind < Kind.DIAGONAL), Kind.DIAGONAL, layout.line_kind)
    scalar = kinds >= Kind.DIAGONAL
    labels = np.where(kinds == layout.line_kind, labels, layout.lines)

    constant = scalar.copy()
    constant[row[entries.matrix > 0]] = False
    fixed = np.flatnonzero(constant[row])
    excess = np.where(kinds[row[fixed]] == Kind.ZERO, np.abs(entries.value[fixed]), entries.value[fixed])
    if excess.max(initial=0.0) > NEGLIGIBLE * np.abs(entries.value[entries.matrix == 0]).max(initial=0.0):
        worst = fixed[[excess.argmax()]]
        return Ray.on_lines(problem, row[worst], 1 / entries.value[worst])
    labels[constant] = -1
    if np.array_equal(labels, layout.first_line[layout.line_block]):
        return None
    return Rearrangement(problem, *grouped(labels, kinds), np.arange(problem.m))
