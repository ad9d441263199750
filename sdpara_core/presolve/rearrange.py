"""Selecting and regrouping lines and constraints: the mechanism under most reductions."""

from dataclasses import replace

import numpy as np

from ..data.arrays import I64, Mask, inverse, ranges
from ..data.entries import Entries
from ..data.layout import Kind, Layout
from ..data.program import Point, Program
from .base import Reduction, Weights


class Rearrangement(Reduction):
    """Line i of `layout` is line lines[i] of the original, and constraint k is constraints[k].

    Undoing sets the other x and Y to zero, and computes the other X from x.
    """

    def __init__(self, original: Program, layout: Layout, lines: I64, constraints: I64) -> None:
        self.original, self.lines, self.constraints = original, lines, constraints
        old = original.layout
        self.same_blocks = np.array_equal(layout.lengths, old.lengths) and np.array_equal(lines, np.arange(old.lines))
        matrix = np.concatenate([[0], np.where((k := inverse(constraints, original.m)) < 0, -1, k + 1)])
        entries = original.entries._replace(matrix=matrix[original.entries.matrix])
        kept = entries.matrix >= 0
        if not self.same_blocks:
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
        self.reduced = replace(
            original, c=original.c[constraints], layout=layout, entries=entries, quadratic=quadratic, softness=softness
        )
        if entries.row is original.entries.row:
            original.lend_positions(self.reduced)

    def carry(self, weights: Weights) -> Weights:
        return Weights(weights.constraint[self.constraints], weights.line[self.lines], weights.objective)

    def places(self) -> I64 | slice:
        """Return the original flat place of each new one."""
        if self.same_blocks:
            return slice(None)
        old, new = self.original.layout, self.reduced.layout
        column = old.line_index[self.lines]
        square = new.line_kind == Kind.PSD
        counts = np.where(square, new.sizes[new.line_block], 1)
        partners = ranges(np.where(square, new.first_line[new.line_block], np.arange(new.lines)), counts)
        return np.repeat(old.diagonal[self.lines] - column, counts) + column[partners]

    def undo(self, point: Point, ray: bool) -> Point:
        x = np.zeros(self.original.m)
        layout = self.original.layout
        x[self.constraints] = point.x
        if self.same_blocks:
            return Point(x, point.X, point.Y)
        dropped = len(self.lines) < layout.lines
        X = self.original.combination(0.0 if ray else -1.0, x) if dropped else np.zeros(layout.length)
        Y = np.zeros(layout.length)
        places = self.places()
        X[places], Y[places] = point.X, point.Y
        return Point(x, X, Y)

    def forward(self, point: Point) -> Point:
        places = self.places()
        return Point(point.x[self.constraints], point.X[places], point.Y[places])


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
