"""The operators x ↦ Σ x_k F_k and Y ↦ (F_k•Y) on a rank's part of the problem, and arithmetic on its vectors.

X and Y are flat, and hold only the rank's own blocks. `Variables` says which elements of x the rank holds.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..data.arrays import F64, I64, balanced_cuts, distinct, run_bounds, sums
from ..data.layout import Kind, Layout
from ..data.program import Point, Program
from ..graphs.lists import stable_order
from ..runtime.parallel.bound_kernel import BoundKernel
from ..runtime.parallel.pool import spans
from ..runtime.parallel.threads import Threads, parts_of_sum
from ..runtime.rates import WORD
from . import vector_kernels
from .dense_data import DenseData, at_full_places
from .variables import Variables
from .vector_kernels import Rows

SPARSE = 0.03  # of the places
SHORT = 2000  # elements, below which NumPy answers sooner than a kernel


def _rows(row: I64, index: I64, value: F64) -> tuple[Rows, I64]:
    """Return a matrix by rows, and the order of its entries."""
    order = stable_order(row)
    row = row[order]
    start = run_bounds(row)
    return Rows(row[start[:-1]], start, index[order], value[order]), order


def _rows_from(rows: Rows, target: int) -> Rows:
    """Return the rows from a target on, which becomes the first."""
    first = np.searchsorted(rows.target, target)
    return rows._replace(target=rows.target[first:] - target, start=rows.start[first:])


def _whole(rows: Rows) -> tuple:
    """Return the arguments of one task for all rows."""
    return *spans([0, len(rows.target)]), rows


def _sparse_pattern(layout: Layout, touched: I64) -> I64 | None:
    """Return the places at which X, dX and their residual can differ from zero, if those are few."""
    if layout.length < SHORT or len(touched) + layout.rows > SPARSE * layout.length:
        return None
    return distinct(np.concatenate([touched, layout.diagonal]), layout.length)


class Operators:
    # Extended precision has other scalars. There `exact` gives one whose arithmetic does not round.
    exact: Callable[[Any], Any] = float
    root: Callable[[Any], Any] = staticmethod(np.sqrt)

    def __init__(self, program: Program, variables: Variables, threads: Threads) -> None:
        self.m = program.m
        self.variables = variables
        self.team = variables.team
        self.threads = threads
        self.layout = layout = program.layout
        matrix, block, row, col, value = program.entries
        place = layout.place(block, row, col)
        mirror = layout.mirror(block, row, col) if layout.has_squares else place
        halved = np.where(place == mirror, value / 2, value)
        self._load_sizes_and_objective(program, halved)

        # Places that most F_k share are stored as a dense matrix.
        self.dense = None
        in_cones = int(layout.lengths[layout.kinds != Kind.ZERO].sum())  # the equalities come last
        if (full := at_full_places(place, self.m, in_cones)) is not None:
            self.dense = DenseData(matrix[full], place[full], mirror[full], halved[full], self.m, threads)
            rest = np.flatnonzero(~full)
            matrix, place, mirror, value, halved = matrix[rest], place[rest], mirror[rest], value[rest], halved[rest]

        # The other entries are stored twice: by matrix for F_k•Y, and by place for Σ x_k F_k.
        self.by_matrix, order = _rows(matrix, place, halved)
        self.entry_mirror = mirror[order]
        self.by_place, order = _rows(place, matrix, value)
        self.place_mirror = mirror[order[self.by_place.start[:-1]]]
        self.quadratic = _rows(*program.quadratic)[0]
        touched = [self.by_place.target, self.place_mirror]
        touched += [self.dense.places, self.dense.mirrors] if self.dense else []
        self.touched = distinct(np.concatenate(touched), layout.length)
        self.pattern = _sparse_pattern(layout, self.touched)
        self.equalities = slice(in_cones, layout.length)
        self.has_equalities = self.team.total(layout.length - in_cones) > 0  # on any rank
        self._bind_kernels()

    def _load_sizes_and_objective(self, program: Program, halved: F64) -> None:
        variables, team, layout, entries = self.variables, self.team, self.layout, program.entries
        squares = sums(entries.matrix, 2 * halved * entries.value, self.m + 1)
        self.norms = np.sqrt(variables.assembled(squares))  # of F_0 to F_m
        self.c, self.constant = program.c, program.constant
        self.quadratic_diagonal = variables.assembled(program.quadratic.diagonal(self.m))
        softness = np.zeros(layout.rows) if program.softness is None else program.softness
        self.softness = softness[layout.row_kind == Kind.ZERO]
        self.is_soft = bool(team.total(bool(softness.any())))
        self.is_quadratic = self.is_soft or bool(team.total(len(program.quadratic.value)))

    def reload(self, program: Program) -> bool:
        """Take the numbers of a program with the same pattern. Return False if they need a new object."""
        if self.dense:
            return False
        (matrix, block, row, col, value), P = program.entries, program.quadratic
        halved = np.where(row == col, value / 2, value)
        self.by_matrix.value[:] = halved[stable_order(matrix)]
        self.by_place.value[:] = value[stable_order(self.layout.place(block, row, col))]
        self.quadratic.value[:] = P.value[stable_order(P.row)]
        self._load_sizes_and_objective(program, halved)
        return True

    def _bind_kernels(self) -> None:
        threads, layout = self.threads, self.layout
        flat_parts = parts_of_sum(1.5 * WORD * layout.length)
        flat_cuts = spans(np.linspace(0, layout.length, flat_parts + 1).astype(int).tolist())
        row_cuts = spans(balanced_cuts(np.diff(layout.row_starts) + 2, flat_parts).tolist())
        matrix_cuts, place_cuts = (
            spans(balanced_cuts(np.diff(start) + 2, threads.parts(3 * WORD * start[-1], per_thread=4)).tolist())
            for start in (self.by_matrix.start, self.by_place.start)
        )
        by_matrix = (*matrix_cuts, self.by_matrix, self.entry_mirror)
        by_place = (*place_cuts, self.by_place, self.place_mirror)
        in_equalities = _whole(_rows_from(self.by_place, self.equalities.start))
        self._combine = BoundKernel(threads, vector_kernels.combine, flat_cuts)
        self._zero = BoundKernel(threads, vector_kernels.zero, flat_cuts)
        self._inner = BoundKernel(threads, vector_kernels.inner, flat_cuts)
        self._weighted_squares = BoundKernel(threads, vector_kernels.weighted_squares, (*row_cuts, layout.row_starts))
        self._add_products = BoundKernel(threads, vector_kernels.add_inner_products, by_matrix)
        self.add_weighted_squares = BoundKernel(threads, vector_kernels.add_weighted_squares, by_matrix)
        self._add_combination = BoundKernel(threads, vector_kernels.add_symmetric_product, by_place)
        self._add_slope = BoundKernel(threads, vector_kernels.add_product, _whole(self.quadratic))
        self._add_by_equality = BoundKernel(threads, vector_kernels.add_product, in_equalities)
        self.add_equality_products = BoundKernel(threads, vector_kernels.add_transposed_product, in_equalities)

    def combine(self, a: float, u: F64, b: float, v: F64, out: F64 | None = None) -> F64:
        """Return a u + b v, for flat vectors."""
        out = np.empty_like(u) if out is None else out
        self._combine(a, u, b, v, out)
        return out

    def combine_primal(self, a: float, U: F64, b: float, V: F64, out: F64 | None = None) -> F64:
        """Return a U + b V, for vectors that are zero outside the pattern of X."""
        if self.pattern is None:
            return self.combine(a, U, b, V, out)
        out = self.zeros() if out is None else out
        out[self.pattern] = a * U[self.pattern] + b * V[self.pattern]
        return out

    def zeros(self) -> F64:
        """Return a flat vector whose parts are in the caches of the threads that will use them."""
        self._zero(out := np.empty(self.layout.length))
        return out

    def inner(self, U: F64, V: F64) -> float:
        if len(U) < SHORT:
            return self.team.total(float(U.dot(V)))
        return self.team.total(sum(self._inner(U, V)))

    def pairing(self, X: F64, V: F64) -> float:
        """Return X•V, where X is zero outside its pattern."""
        if self.pattern is None:
            return self.inner(X, V)
        return self.team.total(float(X[self.pattern] @ V[self.pattern]))

    def weighted_norm(self, U: F64, row_weights: F64) -> float:
        squares = sum(self._weighted_squares(row_weights, U))
        return math.sqrt(self.team.total(squares))

    def products(self, Y: F64) -> F64:
        """Return F_k•Y for k from 0 to m."""
        out = np.zeros(self.m + 1)
        self._add_products(Y, out)
        if self.dense:
            self.dense.add_products(Y, out)
        return self.variables.assembled(out)

    def slope(self, x: F64) -> F64:
        """Return Px."""
        out = np.zeros(self.m)
        self._add_slope(False, x, out)
        return self.variables.assembled(out) if self.is_quadratic else out

    def soft_residual(self, Y: F64) -> F64:
        """Return δ Y for this rank's soft equalities: the residual that each may have, given its multiplier."""
        return self.softness * Y[self.equalities]

    def gathered(self, point: Point) -> Point:
        """Return the whole point on the leader."""
        return Point(self.variables.collected(point.x), self.team.gather(point.X), self.team.gather(point.Y))

    def equality_products(self, y: F64) -> F64:
        """Return the part of F_k•Y that comes from the equalities, whose multipliers are y."""
        self.add_equality_products(False, y, out := np.zeros(self.m + 1))
        return self.variables.assembled(out)

    def equality_squares(self, weights: F64) -> F64:
        """Return for each equality the sum of its squared coefficients, each times its variable's weight."""
        self._add_by_equality(True, np.concatenate([[0.0], weights]), out := np.zeros(len(self.softness)))
        return out

    def add_combination(self, out: F64, x: F64, constant: float = 0.0) -> F64:
        """Add constant F_0 + Σ x_k F_k to `out`, and return it."""
        weights = np.empty(self.m + 1)
        weights[0], weights[1:] = constant, x
        self._add_combination(weights, out)
        if self.dense:
            self.dense.add_combination(weights, out)
        return out
