"""Selects and regroups the rows and the variables of a program."""

from dataclasses import replace

import numpy as np

from .arrays import I64, Mask, inverse
from .entries import Entries
from .layout import Layout
from .program import Program


def keeps_blocks(old: Layout, new: Layout, rows: I64) -> bool:
    return np.array_equal(new.lengths, old.lengths) and np.array_equal(rows, np.arange(old.rows))


def _in_rows(entries: Entries, at: tuple[I64, I64], new_row: I64, layout: Layout, kept: Mask) -> Entries:
    """Move the `kept` entries from the rows and columns that they are `at`. Drop those whose new row is -1."""
    row = col = new_row[at[0]]
    if at[1] is not at[0]:
        col = new_row[at[1]]
        row, col = np.minimum(row, col), np.maximum(row, col)
    entries, kept = entries._replace(row=row, col=col), kept & (row >= 0)
    matrix, _, row, col, value = entries if kept.all() else entries.take(kept)
    index = layout.row_index[row]
    return Entries(matrix, layout.row_block[row], index, index if col is row else layout.row_index[col], value)


def selected(original: Program, layout: Layout, rows: I64, constraints: I64) -> Program:
    """Return the program whose row i is the original's rows[i], and whose variable k is constraints[k]."""
    old = original.layout
    entries = original.entries
    if not np.array_equal(constraints, np.arange(original.m)):
        matrix = np.concatenate([[0], np.where((k := inverse(constraints, original.m)) < 0, -1, k + 1)])
        entries = entries._replace(matrix=matrix[entries.matrix])
    kept = entries.matrix >= 0
    if not keeps_blocks(old, layout, rows):
        entries = _in_rows(entries, original.rows, inverse(rows, old.rows), layout, kept)
    elif not kept.all():
        entries = entries.take(kept)
    quadratic = original.quadratic.among(constraints, original.m)
    softness = None if original.softness is None else original.softness[rows]
    reduced = replace(
        original, c=original.c[constraints], layout=layout, entries=entries, quadratic=quadratic, softness=softness
    )
    if entries.row is original.entries.row:
        original.lend_positions(reduced)
    return reduced


def grouped(layout: Layout, labels: I64, kinds: I64) -> tuple[Layout, I64]:
    """Return blocks made of the rows that share a label, and the order of those rows. Label -1 drops a row."""
    rows = np.flatnonzero(labels >= 0)
    rows = rows[np.argsort(labels[rows], kind="stable")]
    _, first, sizes = np.unique(labels[rows], return_index=True, return_counts=True)
    return layout.like(layout.row_block[rows[first]], kinds[rows[first]], sizes), rows


def without_rows(layout: Layout, dropped: Mask | I64) -> tuple[Layout, I64]:
    labels = layout.row_block.copy()
    labels[dropped] = -1
    return grouped(layout, labels, layout.row_kind)
