"""Singleton and doubleton equalities: a x_i = f fixes a variable, and a x_i + b x_j = f ties one to another.

The ties are the edges of a graph on the variables. In a spanning forest of it, each variable is α times its root plus
β, so all but the roots can be substituted, and the data gain no entries. A tie that closes a cycle stays as an
equality. The multipliers of the forest's ties follow by back-substitution, from the leaves to the roots.
"""

from dataclasses import replace

import numpy as np

from ...data.arrays import I64, offsets, sums
from ...data.entries import CANCELLATION, Entries, summed
from ...data.layout import Kind
from ...data.program import Point, Program
from ...data.selection import without_rows
from ...graphs.lists import stable_order
from ..rearrange import Rearrangement
from .definitions import squared_residuals
from .tie_kernels import Forest, Ties, back_substitute, grow_forest


def _ties_of(program: Program) -> Ties | None:
    """Return the graph of the ties, each listed from both its ends, or None if there is no tie.

    Vertex k is x_k. An equality that fixes a variable ties it to vertex 0.
    """
    layout, entries, row = program.layout, program.entries, program.rows[0]
    in_equality = np.flatnonzero((layout.kinds == Kind.ZERO)[entries.block])
    matrix, row, value = entries.matrix[in_equality], row[in_equality], entries.value[in_equality]
    squared = np.append(False, squared_residuals(program))  # multiplying their squares out would lose digits
    short = sums(row, (matrix > 0) + 2 * squared[matrix], layout.rows) <= 2
    terms = np.flatnonzero(short[row] & (matrix > 0))
    if not len(terms):
        return None

    # Each short equality has a first and a last term, which are the same if it has only one.
    constant = sums(row, value * (matrix == 0), layout.rows)
    terms = terms[stable_order(row[terms])]
    matrix, row, value = matrix[terms], row[terms], value[terms]
    first = np.flatnonzero(np.append(True, row[1:] != row[:-1]))
    last = np.append(first[1:], len(row)) - 1
    double = last > first
    ends = np.stack([matrix[first], matrix[last] * double])
    coefficients = np.stack([value[first], value[last] * double])

    # List each tie from both its ends, sorted by vertex.
    order = stable_order(ends.ravel())
    rows = np.tile(row[first], 2)[order]
    start = offsets(np.bincount(ends.ravel(), minlength=program.m + 1))
    near, far = coefficients.ravel()[order], coefficients[::-1].ravel()[order]
    return Ties(start, ends[::-1].ravel()[order], near, far, constant[rows], rows)


def _substituted(program: Program, forest: Forest, used: I64) -> Program:
    """Replace each variable by its root. The `used` equalities then say nothing, and are emptied."""
    entries, count = program.entries, program.m + 1
    is_child = forest.tie >= 0
    changes = is_child | (np.bincount(forest.root[is_child], minlength=count) > 0)
    changes[0] = True

    # With x_k = slope x_root + offset, an entry of F_k moves to the root's matrix, and to F_0.
    stays = np.bincount(used, minlength=program.layout.rows)[program.rows[0]] == 0
    moved = entries.take(stays & changes[entries.matrix])
    on_root = moved._replace(matrix=forest.root[moved.matrix], value=moved.value * forest.slope[moved.matrix])
    on_root.value[moved.matrix == 0] = moved.value[moved.matrix == 0]
    shifts = moved._replace(matrix=0 * moved.matrix, value=-moved.value * forest.offset[moved.matrix])
    merged = summed(Entries.joined([on_root.take(on_root.value != 0), shifts.take(shifts.value != 0)]), program.layout)

    # The costs move likewise.
    offset, P = forest.offset[1:], program.quadratic
    costs = np.append(0.0, program.c + P.times(offset))
    c = sums(forest.root, costs * forest.slope, count)[1:]
    c[np.abs(c) <= CANCELLATION * sums(forest.root, np.abs(costs * forest.slope), count)[1:]] = 0.0
    entries = Entries.joined([merged, entries.take(stays & ~changes[entries.matrix])])
    entries = entries.take(stable_order(entries.matrix))
    quadratic = P.substituted(forest.root[1:] - 1, forest.slope[1:], program.m)
    return replace(program, c=c, entries=entries, quadratic=quadratic, constant=program.objective(offset))


class _Tied(Rearrangement):
    def __init__(self, program: Program, ties: Ties, forest: Forest) -> None:
        self.stated, self.ties, self.forest = program, ties, forest
        self.children = np.flatnonzero(forest.tie >= 0)
        self.used = ties.row[forest.tie[self.children]]
        substituted = _substituted(program, forest, self.used)
        layout = program.layout
        empty = (layout.row_kind == Kind.ZERO) & (np.bincount(substituted.rows[0], minlength=layout.rows) == 0)
        self.emptied = layout.diagonal[empty]
        super().__init__(substituted, *without_rows(layout, empty), np.flatnonzero(forest.tie[1:] < 0))

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        stated, forest = self.stated, self.forest
        x = (forest.slope * np.append(0.0, x)[forest.root] + (0.0 if ray else forest.offset))[1:]
        residual = np.append(0.0, 0 * x if ray else stated.c + stated.quadratic.times(x)) - stated.products(Y)
        multipliers = np.zeros(stated.m + 1)
        back_substitute(stated.m + 1, self.ties, forest, residual, multipliers)
        X[self.emptied] = 0.0
        Y[stated.layout.diagonal[self.used]] = multipliers[self.children]
        return Point(x, X, Y)


def eliminate_ties(program: Program) -> Rearrangement | None:
    if not (program.layout.kinds == Kind.ZERO).any() or not (ties := _ties_of(program)):
        return None
    count = program.m + 1
    root, parent, tie, order = np.full((4, count), -1)
    forest = Forest(root, parent, tie, order, np.zeros(count), np.zeros(count))
    grow_forest(count, ties, forest)
    return _Tied(program, ties, forest) if (tie >= 0).any() else None
