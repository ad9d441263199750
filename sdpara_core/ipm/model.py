"""A rank's part of the problem. X and Y hold only the rank's own blocks, and x what `Variables` says."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..cones import ProductCone
from ..data.arrays import F64, I64, balanced_cuts, offsets, run_bounds, sums
from ..data.layout import Kind
from ..data.program import Program
from ..runtime.parallel.pool import ByTask, spans
from ..runtime.parallel.threads import Threads, parts_of_sum
from ..runtime.rates import WORD
from . import vector_kernels
from .variables import Variables
from .vector_kernels import Rows


def _rows(row: I64, index: I64, value: F64) -> Rows:
    order = np.argsort(row, kind="stable")
    start = run_bounds(row[order])
    return Rows(row[order[start[:-1]]], start, index[order], value[order])


class Model:
    def __init__(self, program: Program, blocks: slice, variables: Variables, threads: Threads) -> None:
        self.c = program.c
        self.m = program.m
        self.variables = variables
        self.team = team = variables.team
        self.threads = threads
        whole, entries = program.layout, program.entries
        self.layout = layout = whole.take(blocks)
        self.lines = slice(whole.first_line[blocks.start], whole.first_line[blocks.stop])
        if layout.count < whole.count:
            entries = entries.take((entries.block >= blocks.start) & (entries.block < blocks.stop))
        matrix, block, row, col, value = entries._replace(block=entries.block - blocks.start)
        off = row != col
        place = np.concatenate([layout.place(block, row, col), layout.place(block[off], col[off], row[off])])
        matrix, value = np.concatenate([matrix, matrix[off]]), np.concatenate([value, value[off]])
        self.by_matrix, self.by_place = _rows(matrix, place, value), _rows(place, matrix, value)
        self.norms = np.sqrt(variables.assembled(sums(matrix, value * value, self.m + 1)))  # of F_0 to F_m
        self.cone = ProductCone(layout, self.by_place.target, team, threads)
        self.equalities = self.cone.spans[Kind.ZERO]
        self.constant = program.constant
        self.quadratic_diagonal = variables.from_data(program.quadratic.diagonal(self.m))
        self.quadratic = _rows(*program.quadratic)
        softness = np.zeros(whole.lines) if program.softness is None else program.softness
        self.softness = softness[self.lines][layout.line_kind == Kind.ZERO]
        self.is_soft = bool(team.total(bool(softness.any())))
        self.is_quadratic = self.is_soft or bool(team.total(len(program.quadratic.value)))
        self.line_starts = offsets(np.maximum(layout.widths[layout.line_block], 1))
        flat_parts = parts_of_sum(1.5 * WORD * layout.length)
        self.flat_cuts = spans(np.linspace(0, layout.length, flat_parts + 1).astype(int).tolist())
        self.line_cuts = spans(balanced_cuts(np.diff(self.line_starts) + 2, flat_parts).tolist())
        self.matrix_cuts, self.place_cuts = (
            spans(balanced_cuts(np.diff(start) + 2, threads.parts(3 * WORD * start[-1], per_thread=4)).tolist())
            for start in (self.by_matrix.start, self.by_place.start)
        )

    def _share(self, cuts: tuple[ByTask, ByTask], kernel: Callable[..., Any], *arguments: Any) -> float:
        return sum(self.threads.run(kernel, *cuts, *arguments))

    def combine(self, a: float, u: F64, b: float, v: F64, out: F64 | None = None) -> F64:
        """Return a u + b v, for flat vectors."""
        out = np.empty_like(u) if out is None else out
        self._share(self.flat_cuts, vector_kernels.combine, a, u, b, v, out)
        return out

    def zeros(self) -> F64:
        """Return a flat vector whose parts are in the caches of the threads that will use them."""
        self._share(self.flat_cuts, vector_kernels.zero, out := np.empty(self.layout.length))
        return out

    def inner(self, U: F64, V: F64) -> float:
        return self.team.total(self._share(self.flat_cuts, vector_kernels.inner, U, V))

    def weighted_norm(self, U: F64, line_weights: F64) -> float:
        squares = self._share(self.line_cuts, vector_kernels.weighted_squares, self.line_starts, line_weights, U)
        return float(np.sqrt(self.team.total(squares)))

    def products(self, Y: F64) -> F64:
        """Return F_k•Y for k from 0 to m."""
        out = np.zeros(self.m + 1)
        self._share(self.matrix_cuts, vector_kernels.add_product, self.by_matrix, Y, out)
        return self.variables.assembled(out)

    def slope(self, x: F64) -> F64:
        """Return Px."""
        out = np.zeros(self.m)
        vector_kernels.add_product(0, len(self.quadratic.target), self.quadratic, x, out)
        return self.variables.from_data(out)

    def give(self, Y: F64) -> F64:
        """Return by how much each of this rank's equalities may be missed, given its multiplier."""
        return self.softness * Y[self.equalities]

    def on_pattern(self, X: F64) -> F64:
        """Return X without the entries off the diagonal that no F_k has. The cones rely on their being zero."""
        kept = np.zeros_like(X)
        places = np.concatenate([self.by_place.target, self.layout.diagonal])
        kept[places] = X[places]
        kept[self.equalities] = 0.0
        return kept

    def equality_products(self, Y: F64) -> F64:
        """Return the part of F_k•Y that comes from the equalities."""
        out = np.zeros(self.m + 1)
        rows = self.by_place
        first = np.searchsorted(rows.target, self.equalities.start)
        if first < len(rows.target):
            own = slice(rows.start[first], None)
            weights = np.repeat(Y[rows.target[first:]], np.diff(rows.start[first:]))
            out = sums(rows.column[own], rows.value[own] * weights, self.m + 1)
        return self.variables.assembled(out)

    def add_combination(self, out: F64, x: F64, constant: float = 0.0) -> F64:
        """Add constant F_0 + Σ x_k F_k to `out`, and return it."""
        self._share(self.place_cuts, vector_kernels.add_product, self.by_place, np.concatenate([[constant], x]), out)
        return out

    @cached_property
    def _variable_entries(self) -> tuple[I64, I64, F64]:
        """The constraint, place and value of this rank's entries in F_1 to F_m."""
        matrix = np.repeat(self.by_matrix.target, np.diff(self.by_matrix.start))
        return matrix[matrix > 0] - 1, self.by_matrix.column[matrix > 0], self.by_matrix.value[matrix > 0]

    @cached_property
    def equality_entries(self) -> tuple[I64, I64, F64]:
        """The equality, constraint and value of each entry of this rank's equalities."""
        k, place, value = self._variable_entries
        own = place >= self.equalities.start
        return place[own] - self.equalities.start, k[own], value[own]

    @cached_property
    def _diagonal_recipe(self) -> tuple[I64, F64, I64, I64]:
        k, place, value = (part[self._variable_entries[1] < self.equalities.start] for part in self._variable_entries)
        block, row, col = self.layout.locate(place)
        return k, value * value, self.layout.place(block, row, row), self.layout.place(block, col, col)

    def scm_diagonal(self) -> F64:
        """Estimate the diagonal of the SCM, without the hard equalities, from the diagonals of X⁻¹ and Y."""
        k, squares, row, col = self._diagonal_recipe
        own = sums(k, squares * self.cone.diagonal_weights(row, col), self.m)
        if self.is_soft:
            equality, k, value = self.equality_entries
            own += sums(k, value * value / np.where(self.softness > 0, self.softness, np.inf)[equality], self.m)
        return self.variables.assembled(own) + self.quadratic_diagonal
