"""A change of basis in the PSD blocks: F_k becomes T'F_k T, X becomes T'XT, and Y becomes T⁻¹YT⁻ᵀ.

T = I + U, where no row is both a row and a column of U's entries. So U² = 0, and T⁻¹ = I - U.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64, I64, offsets, owners, ranges, run_bounds, windows
from ...data.entries import Entries
from ...data.program import Point, Program
from ...graphs.lists import stable_order
from ..base import Reduction

CANCELLED = 1e-13  # an entry this small, next to its terms, is zero


class RowMatrix(NamedTuple):
    """The non-zeros of a matrix whose rows and columns are the rows of a layout."""

    row: I64
    col: I64
    value: F64


def terms_in_congruence(program: Program, U: RowMatrix) -> float:
    """Return how many products it takes to change the basis of all F_k."""
    counts = 1.0 + np.bincount(U.row, minlength=program.layout.rows)
    return float(counts[program.rows[0]] @ counts[program.rows[1]])


def _transformed(program: Program, U: RowMatrix) -> Entries:
    layout, entries = program.layout, program.entries

    # List the rows of T = I + U.
    every = np.arange(layout.rows)
    order = stable_order(np.append(every, U.row))
    image, weight = np.append(every, U.col)[order], np.append(np.ones(layout.rows), U.value)[order]
    counts = 1 + np.bincount(U.row, minlength=layout.rows)
    start = offsets(counts)
    changes = (np.bincount(layout.row_block[U.row], minlength=layout.count) > 0)[entries.block]
    matrix, _, _, _, value = entries.take(changes)
    row, col = (global_row[changes] for global_row in program.rows)

    # An entry at (row, col) gives a term for each element of T's row `row` with each element of its row `col`.
    source = owners(counts[row] * counts[col])
    a, b = np.divmod(ranges(0 * row, counts[row] * counts[col]), counts[col[source]])
    once = np.flatnonzero((row != col)[source] | (a <= b))
    source = source[once]
    a, b = start[row[source]] + a[once], start[col[source]] + b[once]
    i, j = image[a], image[b]
    meets_its_mirror = (i == j) & (row != col)[source]
    terms = value[source] * weight[a] * weight[b] * (1.0 + meets_its_mirror)

    # Add up the terms at each place, and drop the sums that cancel.
    places = layout.place(layout.row_block[i], *(layout.row_index[end] for end in (np.minimum(i, j), np.maximum(i, j))))
    keys = matrix[source] * layout.length + places
    order = stable_order(keys)
    keys, terms = keys[order], terms[order]
    first = run_bounds(keys)[:-1]
    total = np.add.reduceat(terms, first)
    real = np.abs(total) > CANCELLED * np.add.reduceat(np.abs(terms), first)
    matrix, places = np.divmod(keys[first[real]], layout.length)
    return Entries.joined([entries.take(~changes), Entries(matrix, *layout.locate(places), total[real])])


class Congruence(Reduction):
    rounds_data = True

    def __init__(self, program: Program, U: RowMatrix) -> None:
        self.original, self.U = program, U
        self.reduced = replace(program, entries=_transformed(program, U))

    def again(self, program: Program) -> "Congruence":
        return Congruence(program, self.U)

    def _mapped(self, flat: F64, V: RowMatrix) -> F64:
        """Return (I + V) M (I + V)' for each block M of a flat vector."""
        from scipy import sparse

        layout, flat = self.original.layout, flat.copy()
        matrix = sparse.csr_array((V.value, (V.row, V.col)), (layout.rows, layout.rows))
        changed = np.unique(layout.row_block[V.row])
        for n in np.unique(layout.sizes[changed]).tolist():
            blocks = changed[layout.sizes[changed] == n]
            global_rows = np.add.outer(layout.first_row[blocks], np.arange(n)).ravel()
            runs = windows(flat, n * n)
            own, stack = matrix[global_rows][:, global_rows], runs[layout.starts[blocks]].reshape(-1, n, n)
            for _ in range(2):
                rows = stack.reshape(-1, n)
                stack = (rows + own @ rows).reshape(-1, n, n).transpose(0, 2, 1)
            runs[layout.starts[blocks]] = (stack + stack.transpose(0, 2, 1)).reshape(-1, n * n) / 2
        return flat

    def _both(self, point: Point, sign: float) -> Point:
        row, col, value = self.U
        X = self._mapped(point.X, RowMatrix(col, row, sign * value))
        return Point(point.x, X, self._mapped(point.Y, RowMatrix(row, col, -sign * value)))

    def undo(self, point: Point, ray: bool) -> Point:
        return self._both(point, -1.0)

    def forward(self, point: Point) -> Point:
        return self._both(point, 1.0)
