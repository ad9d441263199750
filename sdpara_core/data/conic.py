"""A program as cvxpy and PICOS hand it over: min x'Px / 2 + c'x + constant subject to b - Ax in a product of cones."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .arrays import F64, I64, Mask, offsets, owners
from .entries import Entries
from .layout import Kind, Layout
from .program import LINEAR, Program, Quadratic
from .tolerance import DIMACS, OWN_UNITS


def triangle_index(row: np.ndarray, col: np.ndarray) -> I64:
    """Return the place of (row, col), with row <= col, in an upper triangle listed column by column."""
    return col * (col + 1) // 2 + row


class Coordinates(NamedTuple):
    block: I64
    row: I64
    col: I64

    def take(self, which: I64) -> "Coordinates":
        row = self.row[which]
        return Coordinates(self.block[which], row, row if self.col is self.row else self.col[which])


@dataclass(frozen=True)
class Cones:
    """The blocks of a layout, with a PSD block as its upper triangle by columns, and √2 off the diagonal."""

    layout: Layout

    @cached_property
    def square(self) -> Mask:
        return self.layout.kinds == Kind.PSD

    @cached_property
    def lengths(self) -> I64:
        sizes = self.layout.sizes
        return np.where(self.square, sizes * (sizes + 1) // 2, sizes)

    @cached_property
    def starts(self) -> I64:
        return offsets(self.lengths)

    @cached_property
    def coordinates(self) -> Coordinates:
        block = owners(self.lengths)
        index = np.arange(len(block)) - self.starts[block]
        if not self.layout.has_squares:
            return Coordinates(block, index, index)
        col = np.where(self.square[block], ((np.sqrt(8 * index + 1) - 1) // 2).astype(np.int64), index)
        return Coordinates(block, np.where(self.square[block], index - col * (col + 1) // 2, index), col)

    @cached_property
    def weights(self) -> F64:
        return np.where(self.coordinates.row == self.coordinates.col, 1.0, np.sqrt(2))

    @cached_property
    def places(self) -> tuple[I64, I64]:
        block, row, col = self.coordinates
        return self.layout.place(block, row, col), self.layout.place(block, col, row)

    def rows_of(self, kind: Kind) -> Mask:
        return (self.layout.kinds == kind)[self.coordinates.block]

    def packed(self, flat: F64) -> F64:
        return flat[self.places[0]] * self.weights

    def unpacked(self, coordinates: F64) -> F64:
        flat = np.empty(self.layout.length)
        flat[self.places[0]] = flat[self.places[1]] = coordinates / self.weights
        return flat


class Conic(NamedTuple):
    """The problem of this module's docstring. Its dual has z in the dual cones, with Px + c + A'z = 0."""

    c: F64
    A: sparse.csr_array | sparse.csc_array
    b: F64
    cones: Cones
    quadratic: Quadratic = LINEAR
    constant: float = 0.0

    @classmethod
    def of(cls, program: Program) -> "Conic":
        cones = Cones(program.layout)
        matrix, block, row, col, value = program.entries
        index, value = program.rows[0], -value
        if program.layout.has_squares:
            index = cones.starts[block] + np.where(cones.square[block], triangle_index(row, col), row)
            value *= cones.weights[index]
        variable = matrix > 0
        b = np.zeros(cones.starts[-1])
        b[index[~variable]] = value[~variable]
        A = sparse.csr_array((value[variable], (index[variable], matrix[variable] - 1)), (len(b), program.m))
        return cls(program.c, A, b, cones, program.quadratic, program.constant)

    def program(self, form: str | None) -> Program:
        A = self.A.tocsc()
        constants = np.flatnonzero(self.b)
        index = np.concatenate([constants, A.indices])
        matrix = owners(np.append(len(constants), np.diff(A.indptr)))
        value = np.concatenate([self.b[constants], A.data])
        value /= (-self.cones.weights)[index]
        entries = Entries(matrix, *self.cones.coordinates.take(index), value)
        return Program(
            self.c,
            self.cones.layout,
            entries,
            self.quadratic,
            self.constant,
            form=form,
            tolerance=OWN_UNITS if form else DIMACS,
            is_rounded=True,
        )
