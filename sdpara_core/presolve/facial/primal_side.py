"""Facial reduction of X. If v'X(x)v = 0 for every x, then a semidefinite X(x) has X(x)v = 0.

The candidates are v = e_j, a zero on the diagonal, and v = e_j - αe_i, a singular 2×2 principal minor. Both show at a
generic x, once the equalities that cause them have been substituted. In a basis that holds v, row j leaves its block
and its elements become equalities. Undoing adds enough of vv' to Y to make it PSD, which changes no F_k•Y.
"""

from dataclasses import replace

import numpy as np

from ...cones.entropy.geometry import without_tangents
from ...cones.geometry import cone_violation
from ...data.arrays import I64, Mask, generic, numbered, sums
from ...data.entries import Entries
from ...data.layout import Kind, Layout
from ...data.program import Point, Program
from ...data.selection import without_rows
from ...verdict.dimacs import ROUNDING
from ..base import Reduction, Weights
from ..rearrange import Rearrangement
from .congruence import Congruence, RowMatrix
from .lifting import VIOLATION, least_lift

SINGULAR = 1e-13  # a determinant this small, next to its terms, is zero
IN_ANOTHER_BASIS = 1e-7  # the violation left in Y; there a larger lift would round away more than it gains


class PrimalFace(Reduction):
    """The diagonal of X is zero in the `dropped` rows, so the other elements of those rows must be zero too."""

    def __init__(self, program: Program, dropped: Mask, violation: float = VIOLATION) -> None:
        self.original, self.dropped, self.violation = program, dropped, violation
        layout, entries, (row, col) = program.layout, program.entries, program.rows
        self.rest = Rearrangement(program, *without_rows(layout, dropped), np.arange(program.m))
        self.diagonal = layout.diagonal[dropped]
        moved = np.flatnonzero(dropped[row] | dropped[col])
        self.places, equality = numbered(program.places[0][moved])
        self.mirrors = layout.mirror(*layout.locate(self.places))
        rest = self.rest.reduced
        block = np.full(len(moved), rest.layout.count)
        self.reduced = replace(
            rest,
            layout=rest.layout.followed_by(Layout(np.array([Kind.ZERO]), np.array([len(self.places)]))),
            entries=Entries.joined(
                [rest.entries, (entries.matrix[moved], block, equality, equality, entries.value[moved])]
            ),
        )

    def again(self, program: Program) -> "PrimalFace":
        return PrimalFace(program, self.dropped, self.violation)

    def undo(self, point: Point, ray: bool) -> Point:
        layout, length = self.original.layout, self.rest.reduced.layout.length
        x, X, Y = self.rest.undo(Point(point.x, point.X[:length], point.Y[:length]), ray)
        X[self.places] = X[self.mirrors] = 0.0
        Y[self.places] = Y[self.mirrors] = point.Y[length:] / 2
        Z, reduced = np.zeros(layout.length), self.reduced.layout
        Z[self.diagonal] = 1.0
        size = float(np.abs(Y[self.places]).max())  # of the elements that the lift must outweigh
        allowed = self.violation * size + 2 * cone_violation(
            reduced, without_tangents(reduced, point.Y, point.X, True), True
        )
        allowed += 4 * ROUNDING * float(np.abs(point.Y).max())  # an earlier lift may have made Y large
        Y[self.diagonal] = least_lift(layout, Y, Z, allowed, noise=0.0) if size else 0.0
        return Point(x, X, Y)

    def forward(self, point: Point) -> Point:
        x, X, Y = self.rest.forward(point)
        return Point(x, np.append(X, np.zeros(len(self.places))), np.append(Y, 2 * point.Y[self.places]))

    def carry(self, weights: Weights) -> Weights:
        block, row, _ = self.original.layout.locate(self.places)
        rest = self.rest.carry(weights)
        return rest._replace(row=np.append(rest.row, weights.row[self.original.layout.first_row[block] + row]))


def _zero_diagonals(program: Program) -> Mask:
    """Mark the rows that have entries, but none on the diagonal."""
    row, col = program.rows
    rows = program.layout.rows
    has_entries = (np.bincount(row, minlength=rows) > 0) | (np.bincount(col, minlength=rows) > 0)
    return has_entries & (np.bincount(row[row == col], minlength=rows) == 0)


def _singular_minors(program: Program) -> RowMatrix:
    """Return -α at (i, j) for the minors [[a, αa], [αa, α²a]]. No row is both an i and a j, or a j twice."""
    layout, (row, col), matrix = program.layout, program.rows, program.entries.matrix
    # The three elements of such a minor are multiples of one another, so they have entries of the same matrices.
    weights = generic(program.m + 1) / np.where(program.peaks.matrix > 0, program.peaks.matrix, 1.0)
    terms = program.entries.value * weights[matrix]
    on = row == col
    diagonal, marks = (
        sums(row[on], part[on], layout.rows) for part in (terms, weights[matrix] * program.peaks.matrix[matrix])
    )
    alike = np.flatnonzero(~on & (np.abs(marks[row] - marks[col]) <= SINGULAR * marks[row]))

    # Test the determinants at a generic x.
    places, slot = numbered(program.places[0][alike])
    between = sums(slot, terms[alike], len(places))
    block, i, j = layout.locate(places)
    i, j = i + layout.first_row[block], j + layout.first_row[block]
    singular = (np.abs(between**2 - diagonal[i] * diagonal[j]) <= SINGULAR * between**2) & (between != 0)
    i, j, between = i[singular], j[singular], between[singular]

    # Keep a set of minors whose changes of basis do not interfere.
    usable: I64 = np.flatnonzero(~np.isin(i, j))
    usable = usable[np.unique(j[usable], return_index=True)[1]]
    return RowMatrix(i[usable], j[usable], -between[usable] / diagonal[i[usable]])


def primal_face(program: Program) -> list[Reduction]:
    """Return one round of the reduction, which is empty if no candidate serves."""
    if not program.layout.widths.any():
        return []
    if (dropped := _zero_diagonals(program)).any():
        return [PrimalFace(program, dropped)]
    if not len((U := _singular_minors(program)).value):
        return []
    basis = Congruence(program, U)
    return (
        [basis, PrimalFace(basis.reduced, dropped, IN_ANOTHER_BASIS)]
        if (dropped := _zero_diagonals(basis.reduced)).any()
        else []
    )
