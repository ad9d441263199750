"""Removes variables that one equality defines, such as a residual that was given a name.

If q t + a'x = f is the only equality with t, then t = (f - a'x) / q is put into the objective and into its other uses.
If t is only squared in the objective, the equality stays and becomes *soft*: it may be missed, at that quadratic cost.
"""

from dataclasses import replace

import numpy as np

from ...data.arrays import F64, I64, Mask, maxima, offsets, ranges, sums
from ...data.entries import CANCELLATION, Entries, summed
from ...data.layout import Kind
from ...data.program import Point, Program
from ...data.selection import without_rows
from ..rearrange import Rearrangement

MAX_USES = 2  # entries of a variable outside its equality; each becomes a copy of that equality
PIVOT_THRESHOLD = 1e-3  # of the equality's largest coefficient
JOINED_FREELY = 100  # variables that may enter a block, besides as many as it has; they all meet in the SCM


def _definitions(program: Program, eligible: Mask) -> I64:
    """Return the pivots: entries of eligible variables that are in one equality only. Each equality gets one."""
    layout = program.layout
    matrix, _, _, _, value = program.entries
    row = program.rows[0]
    in_equality = (layout.row_kind == Kind.ZERO)[row] & (matrix > 0)
    eligible = np.append(False, eligible) & (np.bincount(matrix[in_equality], minlength=program.m + 1) == 1)
    peak = maxima(row[in_equality], np.abs(value[in_equality]), layout.rows)
    found = np.flatnonzero(in_equality & eligible[matrix] & (np.abs(value) >= PIVOT_THRESHOLD * peak[row]))
    found = found[np.argsort(-np.abs(value[found]), kind="stable")]
    return found[np.unique(row[found], return_index=True)[1]]


class _Defined(Rearrangement):
    """Drops the defined variables and their equalities, given the `program` into which they have been substituted.

    Equality defining[i] has the coefficient pivot[i] on the variable defined[i].
    """

    def __init__(self, original: Program, pivots: I64, program: Program) -> None:
        self.defined = original.entries.matrix[pivots] - 1
        self.defining = original.rows[0][pivots]
        self.pivot: F64 = original.entries.value[pivots]
        self.equalities = original.layout.diagonal[self.defining]
        remaining = np.delete(np.arange(original.m), self.defined)
        super().__init__(program, *without_rows(original.layout, self.defining), remaining)
        self.stated = original

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        stated = self.stated
        x[self.defined] = -stated.combination(0.0 if ray else -1.0, x)[self.equalities] / self.pivot
        costs = 0.0 if ray else stated.c[self.defined]
        X[self.equalities] = 0.0
        Y[self.equalities] = (costs - stated.products(Y)[1:][self.defined]) / self.pivot
        return Point(x, X, Y)


def _substituted(program: Program, pivots: I64) -> Program:
    """Subtract multiples of the defining equalities from the objective and from the other uses of their variables."""
    entries = program.entries
    row = program.rows[0]
    count = program.m + 1

    # Each defined variable has the row of its equality, and its coefficient there.
    definition = np.full(count, -1)
    pivot = np.ones(count)
    definition[entries.matrix[pivots]], pivot[entries.matrix[pivots]] = row[pivots], entries.value[pivots]

    # Sort the other terms of those equalities by row.
    defining = np.isin(row, row[pivots], kind="table")
    rest = np.flatnonzero(defining & (definition[entries.matrix] < 0))
    rest = rest[np.argsort(row[rest], kind="stable")]
    lengths = np.bincount(row[rest], minlength=program.layout.rows)

    # Each other use of a defined variable becomes a copy of those terms.
    uses = np.flatnonzero(~defining & (definition[entries.matrix] >= 0))
    used = definition[entries.matrix[uses]]
    source = rest[ranges(offsets(lengths)[used], lengths[used])]
    use = np.repeat(uses, lengths[used])
    value = -entries.value[use] / pivot[entries.matrix[use]] * entries.value[source]
    copies = entries.take(use)._replace(matrix=entries.matrix[source], value=value)

    # Its cost moves to the other variables of its equality, and to the constant.
    multiplier = sums(row[pivots], program.c[entries.matrix[pivots] - 1] / entries.value[pivots], program.layout.rows)
    terms = multiplier[row[rest]] * entries.value[rest]
    shift, size = (sums(entries.matrix[rest], part, count) for part in (terms, np.abs(terms)))
    c = program.c - shift[1:]
    c[np.abs(c) <= CANCELLATION * size[1:]] = 0.0

    # The defining equalities and the defined variables keep no entries.
    kept = entries.take(~defining & (definition[entries.matrix] < 0))
    entries = summed(Entries.joined([kept, copies]), program.layout)
    return replace(program, c=c, entries=entries, constant=program.constant + float(shift[0]))


def _keeps_blocks_apart(program: Program, pivots: I64) -> Mask:
    """Mark the pivots whose substitution would not bring many new variables into a PSD block, and so fill the SCM."""
    layout = program.layout
    entries = program.entries
    row = program.rows[0]
    count = program.m + 1

    # A defined variable's PSD block is the target of all variables in its equality.
    in_matrix = np.flatnonzero((layout.kinds == Kind.PSD)[entries.block] & (entries.matrix > 0))
    home = np.full(count, -1)
    home[entries.matrix[in_matrix]] = entries.block[in_matrix]
    target = np.full(layout.rows, -1)
    target[row[pivots]] = home[entries.matrix[pivots]]

    # Count the variables that would be new to each block, against those that it has.
    entering = np.flatnonzero((target[row] >= 0) & (target[row] != home[entries.matrix]))
    arrivals = np.unique(target[row[entering]] * count + entries.matrix[entering]) // count
    residents = np.bincount(home[home >= 0], minlength=layout.count)
    crowded = np.bincount(arrivals, minlength=layout.count) > JOINED_FREELY + residents
    return ~np.append(crowded, False)[target[row[pivots]]]


def eliminate_defined_variables(program: Program) -> Rearrangement | None:
    if not (program.layout.kinds == Kind.ZERO).any():
        return None
    uses = np.bincount(program.entries.matrix, minlength=program.m + 1)[1:] - 1
    curved = program.quadratic.support(program.m)
    pivots = _definitions(program, (uses <= MAX_USES) & ~curved)
    squared = program.rows[0][_squares(program)]  # these equalities are better left to `soften`
    pivots = pivots[~np.isin(program.rows[0][pivots], squared)]
    pivots = pivots[_keeps_blocks_apart(program, pivots)]
    return _Defined(program, pivots, _substituted(program, pivots)) if len(pivots) else None


def squared_residuals(program: Program) -> Mask:
    """Mark the variables that have one entry, and a square of their own in the objective."""
    P, m = program.quadratic, program.m
    alone = (np.bincount(P.row, minlength=m) == 1) & (P.diagonal(m) > 0)
    return alone & (np.bincount(program.entries.matrix, minlength=m + 1)[1:] == 1)


def _squares(program: Program) -> I64:
    return _definitions(program, squared_residuals(program)) if len(program.quadratic.value) else np.zeros(0, np.int64)


class _Softened(Rearrangement):
    """With a'x + q t = f and the cost p t² / 2 + c t, the equality a'x = f + q c / p gets the softness q² / p."""

    def __init__(self, program: Program, pivots: I64) -> None:
        entries = program.entries
        layout = program.layout
        row = program.rows[0][pivots]
        self.defined = entries.matrix[pivots] - 1
        self.equalities = layout.diagonal[row]
        self.pivot = entries.value[pivots]
        self.curvature = program.quadratic.diagonal(program.m)[self.defined]
        self.cost = program.c[self.defined]
        shifts = entries.take(pivots)._replace(matrix=0 * pivots, value=self.pivot * self.cost / self.curvature)
        soft = replace(
            program,
            entries=summed(Entries.joined([entries, shifts]), layout) if self.cost.any() else entries,
            constant=program.constant - float(self.cost @ (self.cost / self.curvature)) / 2,
            softness=sums(row, self.pivot**2 / self.curvature, layout.rows),
        )
        super().__init__(soft, layout, np.arange(layout.rows), np.delete(np.arange(program.m), self.defined))

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        x[self.defined] = 0.0 if ray else (self.pivot * Y[self.equalities] - self.cost) / self.curvature
        return Point(x, X, Y)


def soften(program: Program) -> Rearrangement | None:
    """Remove the variables that only stand for a squared residual, which is how cvxpy states least squares.

    Their equalities become soft. Multiplying the squares out would lose digits and sparsity.
    """
    return _Softened(program, pivots) if len(pivots := _squares(program)) else None
