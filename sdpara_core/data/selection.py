"""Selects and regroups the lines and the variables of a program."""

from dataclasses import replace

import numpy as np

from .arrays import I64, Mask, inverse
from .entries import Entries
from .layout import Layout
from .program import Program


def keeps_blocks(old: Layout, new: Layout, lines: I64) -> bool:
    return np.array_equal(new.lengths, old.lengths) and np.array_equal(lines, np.arange(old.lines))


def selected(original: Program, layout: Layout, lines: I64, constraints: I64) -> Program:
    """Return the program whose line i is the original's lines[i], and whose variable k is constraints[k]."""
    old = original.layout
    matrix = np.concatenate([[0], np.where((k := inverse(constraints, original.m)) < 0, -1, k + 1)])
    entries = original.entries._replace(matrix=matrix[original.entries.matrix])
    kept = entries.matrix >= 0
    if not keeps_blocks(old, layout, lines):
        new_line = inverse(lines, old.lines)
        row, col = (new_line[line] for line in original.lines)
        kept &= (row >= 0) & (col >= 0)
        row, col = np.minimum(row, col)[kept], np.maximum(row, col)[kept]
        where = (layout.line_block[row], layout.line_index[row], layout.line_index[col])
        entries = Entries(entries.matrix[kept], *where, entries.value[kept])
    elif not kept.all():
        entries = entries.take(kept)
    quadratic = original.quadratic.among(constraints, original.m)
    softness = None if original.softness is None else original.softness[lines]
    reduced = replace(
        original, c=original.c[constraints], layout=layout, entries=entries, quadratic=quadratic, softness=softness
    )
    if entries.row is original.entries.row:
        original.lend_positions(reduced)
    return reduced


def grouped(layout: Layout, labels: I64, kinds: I64) -> tuple[Layout, I64]:
    """Return blocks made of the lines that share a label, and the order of those lines. Label -1 drops a line."""
    lines = np.flatnonzero(labels >= 0)
    lines = lines[np.argsort(labels[lines], kind="stable")]
    _, first, sizes = np.unique(labels[lines], return_index=True, return_counts=True)
    return Layout(kinds[lines[first]], sizes, layout.exponents[layout.line_block[lines[first]]]), lines


def without_lines(layout: Layout, dropped: Mask | I64) -> tuple[Layout, I64]:
    labels = layout.line_block.copy()
    labels[dropped] = -1
    return grouped(layout, labels, layout.line_kind)
