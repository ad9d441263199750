"""Restates a program around a point x̂ that an earlier attempt has found.

With x = x̂ + d, the constant F_0 becomes F_0 - Σ x̂_k F_k. A solution that is far from the origin then loses no digits
to it.
"""

from dataclasses import replace

import numpy as np

from ...cones.geometry import scales_of
from ...data.arrays import F64, maxima
from ...data.entries import Entries
from ...data.layout import Kind
from ...data.program import Point, Program
from ..base import Reduction
from .equilibrate import Scaling, equilibrate, row_factors

LIFT = 1e-2  # of a typical element, added to all, as those that tend to zero say nothing about units


class Recentring(Reduction):
    """Moves the origin of x, and of the multipliers of the equalities, to a point."""

    def __init__(self, program: Program, centre: Point) -> None:
        layout, entries = program.layout, program.entries
        self.original = program
        self.x = centre.x
        self.Y = centre.Y * layout.spread(layout.kinds == Kind.ZERO)
        F0 = -program.combination(-1.0, self.x)
        places = np.unique(program.places[0])
        constants = Entries(0 * places, *layout.locate(places), F0[places]).take(F0[places] != 0)
        self.reduced = replace(
            program,
            c=program.c + program.quadratic.times(self.x) - program.products(self.Y)[1:],
            entries=Entries.joined([constants, entries.take(entries.matrix > 0)]),
            constant=program.objective(self.x) + float(F0 @ self.Y),
        )

    def undo(self, point: Point, ray: bool) -> Point:
        return point if ray else Point(point.x + self.x, point.X, point.Y + self.Y)

    def forward(self, point: Point) -> Point:
        return Point(point.x - self.x, point.X, point.Y - self.Y)


def _lifted(sizes: F64, others: F64) -> F64:
    """Return `sizes` plus a small share of their typical size, taken where they outweigh the complementary `others`."""
    excess = sizes * np.sqrt((others @ others) / (sizes @ sizes)) - others
    leading = excess >= min(0.0, excess.max())  # if the two are parallel, rounding could leave none
    return sizes + LIFT * np.median(sizes[leading])


def balanced_at(program: Program, point: Point) -> Scaling:
    """Scale each row so that X and Y are of one size there."""
    layout = program.layout
    scales = scales_of(program.layout)
    carriers = scales.carriers[layout.row_kind[scales.carriers] != Kind.ZERO]
    units = np.ones(layout.rows)
    X, Y = (scales.sizes(flat)[carriers] for flat in (point.X, point.Y))
    if X.any() and Y.any():
        units[carriers] = np.sqrt(_lifted(X, Y) / _lifted(Y, X))
    global_row = row_factors(program, units, even_within=0.0)
    entries = program.entries
    row, col = program.rows
    # Equalities have no X, so they follow their variables.
    in_equality = (layout.row_kind == Kind.ZERO)[row]
    size = np.abs(entries.value)
    peaks = maxima(entries.matrix, size * scales.of_entries(global_row, row, col) * ~in_equality, program.m + 1)
    known = in_equality & (entries.matrix > 0) & (peaks[entries.matrix] > 0)
    peak = maxima(row[known], size[known] / peaks[entries.matrix[known]], layout.rows)
    global_row[peak > 0] = np.exp2(-np.round(np.log2(peak[peak > 0])))
    return equilibrate(program, global_row)


class WithoutObjective(Reduction):
    """Sets the objective to zero, so that any feasible point is a solution."""

    def __init__(self, program: Program) -> None:
        self.original = program
        self.reduced = replace(program.without_objective(), constant=0.0)

    def undo(self, point: Point, ray: bool) -> Point:
        return point

    def forward(self, point: Point) -> Point:
        return point
