"""Merges opposite inequalities into an equality, and the two halves of a split free variable into one.

Formats without equalities or free variables force these spellings, and either leaves a problem without an interior.
"""

import numpy as np

from ...data.arrays import F64, I64, sums
from ...data.layout import Kind
from ...data.program import Point, Program
from ...data.selection import grouped, without_rows
from ..rearrange import Rearrangement
from .parallel_rows import opposite_pairs, parallel_rows


class _Equalities(Rearrangement):
    """a'x >= f and a'x <= f become a'x = f. In Y, two non-negative variables become one free variable."""

    def __init__(self, program: Program, leader: I64, factor: F64) -> None:
        layout = program.layout
        kept, twins = opposite_pairs(leader, factor)
        self.members = layout.diagonal[np.isin(leader, kept)]
        self.kept = layout.diagonal[kept]
        self.twins = layout.diagonal[twins]
        self.factor = factor[twins]
        labels = np.where(np.isin(leader, kept), -1, layout.row_block)
        kinds = layout.row_kind.copy()
        labels[kept], kinds[kept] = layout.count, Kind.ZERO
        super().__init__(program, *grouped(layout, labels, kinds), np.arange(program.m))

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        free = Y[self.kept]
        X[self.members], Y[self.kept], Y[self.twins] = 0.0, np.maximum(free, 0), np.maximum(free / self.factor, 0)
        return Point(x, X, Y)

    def forward(self, point: Point) -> Point:
        X, Y = point.X.copy(), point.Y.copy()
        X[self.kept], Y[self.kept] = 0.0, Y[self.kept] + self.factor * Y[self.twins]
        return super().forward(Point(point.x, X, Y))


def merge_opposite_inequalities(program: Program) -> Rearrangement | None:
    entries = program.entries
    scalar = (program.layout.kinds == Kind.DIAGONAL)[entries.block]
    rows = program.rows[0][scalar]
    leader, factor = parallel_rows(rows, entries.matrix[scalar], entries.value[scalar], program.layout.rows)
    return _Equalities(program, leader, factor) if (factor < 0).any() else None


class _FreeVariables(Rearrangement):
    """x_i >= 0 and x_j >= 0 that appear only as x_i - x_j become one free x_i."""

    def __init__(self, program: Program, kept: I64, twins: I64, factor: F64, bound_row: I64) -> None:
        self.kept, self.twins, self.factor = kept, twins, factor
        bounds = bound_row[np.concatenate([kept, twins])]
        self.bounds = program.layout.diagonal[bounds]
        super().__init__(program, *without_rows(program.layout, bounds), np.delete(np.arange(program.m), twins))

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        free = x[self.kept]
        x[self.kept], x[self.twins] = np.maximum(free, 0), np.maximum(free / self.factor, 0)
        X[self.bounds] = self.original.combination(0.0, x)[self.bounds]
        return Point(x, X, Y)

    def forward(self, point: Point) -> Point:
        x = point.x.copy()
        x[self.kept] += self.factor * x[self.twins]
        return super().forward(point._replace(x=x))


def merge_split_variables(program: Program) -> Rearrangement | None:
    layout = program.layout
    entries = program.entries
    m = program.m
    row = program.rows[0]

    # Find the variables that have exactly one bound x_k >= 0, and are not in P.
    alone = (np.bincount(row, minlength=layout.rows) == 1) & (layout.row_kind == Kind.DIAGONAL)
    bound = alone[row] & (entries.matrix > 0) & (entries.value > 0)
    signed = sums(entries.matrix, bound, m + 1) == 1
    signed[1:] &= ~program.quadratic.support(m)
    if signed.sum() < 2:
        return None

    # Without that bound, and with its cost, one half of a free variable is a negative multiple of the other.
    rest = signed[entries.matrix] & ~bound
    costed = np.flatnonzero(signed[1:] & (program.c != 0))
    leader, factor = parallel_rows(
        np.concatenate([entries.matrix[rest] - 1, costed]),
        np.concatenate([program.places[0][rest], np.full(len(costed), layout.length)]),
        np.concatenate([entries.value[rest], program.c[costed]]),
        m,
    )
    kept, twins = opposite_pairs(leader, factor)
    bound_row = np.zeros(m, np.int64)
    bound_row[entries.matrix[bound] - 1] = row[bound]
    return _FreeVariables(program, kept, twins, factor[twins], bound_row) if len(kept) else None
