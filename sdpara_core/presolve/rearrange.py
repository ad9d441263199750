"""Selecting and regrouping rows and constraints: the mechanism under most reductions."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ..data.arrays import I64, ranges
from ..data.layout import Kind, Layout
from ..data.program import Point, Program
from ..data.selection import keeps_blocks, selected
from .base import Reduction, Weights


class Rearrangement(Reduction):
    """Keeps some rows and variables, in a new order and new blocks.

    Row i of `layout` is the original's rows[i], and variable k is its constraints[k]. Undoing sets the dropped parts
    of x and Y to zero, and computes those of X from x.
    """

    def __init__(self, original: Program, layout: Layout, rows: I64, constraints: I64) -> None:
        self.original, self.rows, self.constraints = original, rows, constraints
        self.same_blocks = keeps_blocks(original.layout, layout, rows)
        self.reduced = selected(original, layout, rows, constraints)

    @cached_property
    def sources(self) -> tuple[I64, I64]:
        """The index in the original of each entry of the reduced F_k, and of the reduced P."""
        entries, P = self.original.entries, self.original.quadratic
        entries, P = (part._replace(value=np.arange(len(part.value), dtype=np.float64)) for part in (entries, P))  # type: ignore[assignment]
        moved = selected(
            replace(self.original, entries=entries, quadratic=P), self.reduced.layout, self.rows, self.constraints
        )
        return moved.entries.value.astype(np.int64), moved.quadratic.value.astype(np.int64)

    def moved(self, program: Program) -> Self:
        """Return this rearrangement of a program with the same pattern."""
        (in_entries, in_P), old, new = self.sources, self.reduced, copy(self)
        new.original = program
        new.reduced = replace(
            program,
            c=program.c[self.constraints],
            layout=old.layout,
            entries=old.entries._replace(value=program.entries.value[in_entries]),
            quadratic=old.quadratic._replace(value=program.quadratic.value[in_P]),
            softness=None if program.softness is None else program.softness[self.rows],
        )
        old.lend_positions(new.reduced)
        return new

    def again(self, program: Program) -> Reduction | None:
        """A subclass has numbers of its own, so its rule is run again."""
        return self.moved(program) if type(self) is Rearrangement else super().again(program)

    def carry(self, weights: Weights) -> Weights:
        return Weights(weights.constraint[self.constraints], weights.row[self.rows], weights.objective)

    def places(self) -> I64 | slice:
        """Return the original flat place of each new one."""
        if self.same_blocks:
            return slice(None)
        old, new = self.original.layout, self.reduced.layout
        column = old.row_index[self.rows]
        square = new.row_kind == Kind.PSD
        counts = np.where(square, new.sizes[new.row_block], 1)
        partners = ranges(np.where(square, new.first_row[new.row_block], np.arange(new.rows)), counts)
        return np.repeat(old.diagonal[self.rows] - column, counts) + column[partners]

    def undo(self, point: Point, ray: bool) -> Point:
        x = np.zeros(self.original.m)
        layout = self.original.layout
        x[self.constraints] = point.x
        if self.same_blocks:
            return Point(x, point.X, point.Y)
        dropped = len(self.rows) < layout.rows
        X = self.original.combination(0.0 if ray else -1.0, x) if dropped else np.zeros(layout.length)
        Y = np.zeros(layout.length)
        places = self.places()
        X[places], Y[places] = point.X, point.Y
        return Point(x, X, Y)

    def forward(self, point: Point) -> Point:
        places = self.places()
        return Point(point.x[self.constraints], point.X[places], point.Y[places])
