"""The dual form of a model whose PSD blocks are plain matrix variables, made in a few passes over the data.

Each such block becomes a block of Y. Its variables are the coordinates of Y's projection onto their F_k, which is Y
itself, or for a Hermitian variable the nearest real form. Each scalar constraint becomes an equation. An inequality
gets a slack in Y, and the other variables are free there.
"""

import numpy as np

from ...data.arrays import F64, I64, inverse, offsets, ranges, sums
from ...data.entries import Entries
from ...data.layout import Kind, Layout
from ...data.program import Point, Program
from ...data.structure import hermitian_blocks
from ...graphs.lists import stable_order
from ..base import Reduction, Weights


def has_matrix_variables(program: Program) -> bool:
    layout, (matrix, block, *_) = program.layout, program.entries
    is_matrix, n = layout.widths > 0, layout.widths
    counts = np.bincount(block, minlength=layout.count) * is_matrix
    is_real = counts == n * (n + 1) // 2
    if not (is_real | (counts == n * n // 2)).all():
        return False
    own = is_matrix[block]
    uses = np.bincount(matrix[own], minlength=program.m + 1)
    if uses[0] or (uses[matrix[own]] != np.where(is_real, 1, 2)[block[own]]).any():
        return False
    is_filled = np.zeros(layout.length, bool)
    is_filled[program.places[0][own]] = True
    return is_filled.sum() == counts.sum() and bool((is_real | hermitian_blocks(program, ~is_real)).all())


def is_in_standard_form(program: Program) -> bool:
    """Return whether all variables are those of such blocks, and all other constraints are scalar."""
    layout, entries = program.layout, program.entries
    if len(program.quadratic.value) or not (layout.row_is_scalar | (layout.row_kind == Kind.PSD)).all():
        return False
    in_matrices = np.bincount(entries.matrix[(layout.widths > 0)[entries.block]], minlength=program.m + 1)
    return bool(in_matrices[1:].all()) and has_matrix_variables(program)


class MatrixVariables(Reduction):
    """The blocks of `reduced` are the PSD blocks, the slacks, and the free variables."""

    def __init__(self, program: Program) -> None:
        self.original, layout, entries, m = program, program.layout, program.entries, program.m
        is_matrix = layout.widths > 0
        self.scalars, self.matrices = np.flatnonzero(layout.row_is_scalar), np.flatnonzero(is_matrix)
        self.inside = inside = entries.take(is_matrix[entries.block])
        self.squares = sums(inside.matrix, inside.value**2 * (1 + (inside.row != inside.col)), m + 1)
        self.free = np.flatnonzero(self.squares[1:] == 0) + 1
        self.slacks = np.flatnonzero(layout.row_kind[self.scalars] == Kind.DIAGONAL)

        # List the coefficients of the objective, as equation 0, and of the scalar constraints.
        own, costed = np.flatnonzero(~is_matrix[entries.block]), np.flatnonzero(program.c)
        equation = np.append(
            0 * costed, 1 + inverse(self.scalars, layout.rows)[layout.first_row[entries.block[own]] + entries.row[own]]
        )
        variable, value = np.append(costed + 1, entries.matrix[own]), np.append(-program.c[costed], entries.value[own])
        c = sums(equation, value * (variable == 0), len(self.scalars) + 1)[1:]

        # A coefficient on a matrix's variable goes to each of that variable's elements.
        counts = np.bincount(inside.matrix, minlength=m + 1)
        term = np.repeat(np.arange(len(variable)), counts[variable])
        elements = inside.take(stable_order(inside.matrix)[ranges(offsets(counts)[variable], counts[variable])])
        on_elements = value[term] * elements.value / self.squares[elements.matrix]
        parts = [(equation[term], inverse(self.matrices, layout.count)[elements.block], *elements[2:4], on_elements)]
        index, count = np.arange(len(self.slacks)), len(self.matrices)
        parts.append((self.slacks + 1, count + 0 * index, index, index, -np.ones(len(index))))
        term = np.flatnonzero((counts[variable] == 0) & (variable > 0))
        index = np.searchsorted(self.free, variable[term])
        parts.append((equation[term], count + bool(len(self.slacks)) + 0 * index, index, index, value[term]))

        vectors = Layout(np.array([Kind.DIAGONAL, Kind.ZERO]), np.array([len(self.slacks), len(self.free)]))
        self.reduced = Program(
            c,
            layout.take(self.matrices).followed_by(vectors.take(vectors.sizes > 0)),
            Entries.joined(parts),
            constant=-program.constant,
            swapped=not program.swapped,
            form=program.form,
            tolerance=program.tolerance,
            is_rounded=True,
        )

    def in_model(self, x: F64, Y: F64) -> Point:
        """Return the model's point without its X, given the dual form's x and its flat Y."""
        program, new, (matrix, block, row, col, value) = self.original, self.reduced.layout, self.inside
        layout, count = program.layout, len(self.matrices)
        starts = np.zeros(layout.count, np.int64)
        starts[self.matrices] = new.starts[:count]
        terms = value * (1 + (row != col)) * Y[starts[block] + row * layout.widths[block] + col]
        variables = sums(matrix, terms, program.m + 1) / np.where(self.squares > 0, self.squares, 1.0)
        variables[self.free] = Y[len(Y) - len(self.free) :]
        duals = np.empty(layout.length)
        duals[layout.spread(layout.widths > 0)] = self.reduced.combination(-1.0, x)[: new.starts[count]]
        duals[layout.diagonal[self.scalars]] = -x
        return Point(variables[1:], duals[:0], duals)

    def _places(self) -> I64:
        """Return the model's flat place for each in the cones of the dual form."""
        layout = self.original.layout
        in_matrices = ranges(layout.starts[self.matrices], layout.lengths[self.matrices])
        return np.append(in_matrices, layout.diagonal[self.scalars[self.slacks]])

    def undo(self, point: Point, ray: bool) -> Point:
        (x, _, Y), layout, places = self.in_model(point.x, point.Y), self.original.layout, self._places()
        X = self.original.combination(0.0 if ray else -1.0, x)
        X[layout.diagonal[self.scalars]] = 0.0
        X[layout.diagonal[self.scalars[self.slacks]]] = point.Y[len(places) - len(self.slacks) : len(places)]
        Y[places] = point.X[: len(places)]
        return Point(x, X, Y)

    def forward(self, point: Point) -> Point:
        places, x = self._places(), -point.Y[self.original.layout.diagonal[self.scalars]]
        return Point(x, np.append(point.Y[places], 0 * self.free), np.append(point.X[places], point.x[self.free - 1]))

    def carry(self, weights: Weights) -> Weights:
        return weights.exchanged(self.reduced)
