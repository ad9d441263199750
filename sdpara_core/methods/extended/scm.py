"""Builds and factors the SCM in extended precision. The ranks share ELEMENTS and CHOLESKY, but each stores the whole.

Long terms stay out of a sparse SCM. The rest may then be singular, and is shifted by the square root of the rounding
error. So such a solve has twice the limbs, of which half are left.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...data.arrays import F64, I64, balanced_cuts, offsets, owners, run_bounds, sums
from ...data.program import Program
from ...graphs.lists import stable_order
from ...precise.array import Vector, rounding_unit
from ...precise.limb_kernels import BASE
from ...precise.workers import Workers
from ...runtime.clock import Clock
from ...runtime.parallel.pool import ByWorker
from ...runtime.parallel.team import Team
from ...schur.terms import Terms
from . import element_kernels
from .element_kernels import Scratch, Submatrices
from .long_terms import with_long_terms
from .ownership import EliminationTree

SHIFTS = 4  # that are tried, each larger by a limb


def _by_column(variable: I64, m: int) -> tuple[I64, I64]:
    return offsets(np.bincount(variable, minlength=m)), stable_order(variable)


def _submatrices(program: Program, values: Vector, workers: Workers) -> tuple[Submatrices, F64]:
    """Return the submatrices, each with its cheaper formula, and the predicted seconds of each column."""
    layout, m = program.layout, program.m
    own = np.flatnonzero((program.entries.matrix > 0) & (layout.widths[program.entries.block] > 0))
    own = own[np.lexsort((program.entries.matrix[own], program.entries.block[own]))]
    (matrix, block, row, col, _), values = program.entries.take(own), values[own]
    entry_start = run_bounds(block * (m + 1) + matrix)
    variable, home = matrix[entry_start[:-1]] - 1, block[entry_start[:-1]]
    n, block_end = layout.sizes[home], np.searchsorted(home, home, side="right")

    # List both triangles, row by row.
    off_diagonal = np.flatnonzero(row != col)
    source = np.append(np.arange(len(own)), off_diagonal)
    owner, rows = owners(np.diff(entry_start))[source], np.append(row, col[off_diagonal])
    order = np.lexsort((rows, owner))
    element_start = run_bounds((owner * layout.rows + rows)[order])
    leading = order[element_start[:-1]]
    r, elements = (np.bincount(each, minlength=len(home)) for each in (owner[leading], owner))

    # Predict the time of each way to compute T, and S.
    alone, in_blas, rounding = workers.per_product, workers.per_product_in_blas, workers.per_result
    later = entry_start[block_end] - entry_start[:-1]
    by_rows, by_product = 1.0 * elements * n * alone / 2, 2.0 * r * n * n * in_blas
    F2, F1 = np.minimum(later, n * n / 2) * (2 * r * alone + rounding), n * n * (r * in_blas + 2 * rounding)
    seconds = np.minimum(by_rows, by_product) + r * n * rounding + np.minimum(F1, F2) + later * (alone / 2 + rounding)
    submatrices = Submatrices(
        variable,
        n,
        layout.starts[home],
        block_end,
        (F1 < F2).astype(np.int64),
        (by_product < by_rows).astype(np.int64),
        entry_start,
        row * layout.sizes[block] + col,
        (values * np.where(row == col, 0.5, 1.0)).words,
        offsets(r),
        rows[leading],
        element_start,
        np.append(col, row[off_diagonal])[order],
        values[source[order]].words,
        *_by_column(variable, m),
    )
    return submatrices, sums(variable, seconds, m)


class _Terms:
    """`schur.terms.Terms` in extended precision."""

    def __init__(self, program: Program, values: Vector, long_from: float) -> None:
        numbered = program.entries._replace(value=np.arange(len(values), dtype=np.float64))
        self.terms = terms = Terms(replace(program, entries=numbered))
        self.data = values[terms.data.astype(np.int64)]
        self.slots = _by_column(terms.slot, len(terms.term))
        self.is_long = terms.longer_than(long_from)
        own = np.arange(len(terms.term))
        ends = np.where(self.is_long[terms.term], own, terms.starts[terms.term + 1])  # a long term adds nothing
        self.pattern = (terms.constraint, terms.term, ends, *_by_column(terms.constraint, program.m))
        self.products_by_column = sums(terms.constraint, ends - own, program.m)

    def evaluate(self, left: Vector, right: Vector) -> element_kernels.Terms:
        terms = self.terms
        weight = terms.factor * right[terms.place]
        weight[terms.damped] *= left[terms.place[terms.damped]]
        data = self.data.copy()
        data[terms.scaled] *= left[terms.scaled_place]
        return element_kernels.Terms(*self.pattern, weight.words, data.sums(*self.slots).words)


class ExtendedScm:
    def __init__(
        self,
        program: Program,
        values: Vector,
        tree: EliminationTree,
        long_from: float,
        workers: Workers,
        team: Team,
        clock: Clock,
    ) -> None:
        self.workers, self.team, self.clock, self.solves = workers, team, clock, 0
        self.submatrices, seconds = _submatrices(program, values, workers)
        self.terms = _Terms(program, values, long_from)
        seconds += self.terms.products_by_column * (workers.per_product + workers.per_result)
        self.matrix = tree.divided_matrix(seconds, workers, team)
        panels = self.matrix.panels
        owner = self.matrix.owner[panels.of_column]
        owner[owner < 0] = owners(np.diff(balanced_cuts(seconds[owner < 0], team.size)))
        self.columns = np.flatnonzero(owner == team.rank)
        changes = np.diff(self.matrix.owner < 0, prepend=False, append=False)
        self.repeated_runs = panels.base[changes].reshape(-1, 2).tolist()
        self.tasks = workers.tasks(seconds[self.columns], per_thread=8)
        flops = float(np.diff(panels.first) @ (1.0 * panels.height**2))
        self.seconds = float(seconds.sum()) + flops * workers.per_product_in_blas / 2

        n = int(program.layout.widths.max(initial=0))
        rows = int((np.diff(self.submatrices.row_start) * self.submatrices.order).max(initial=0))
        zeros = partial(Vector.zeros, limbs=workers.limbs)
        scratch = (
            Scratch(zeros(3 * rows).words, zeros(n * n).words, np.empty(n * n, np.int64)) for _ in workers.work.values
        )
        self.scratch = ByWorker(list(scratch))
        self.diagonal = self.matrix.places(np.arange(program.m), np.arange(program.m))
        P = program.quadratic
        lower = P.row >= P.col
        self.curvature = (
            self.matrix.places(P.row[lower], P.col[lower]),
            Vector.of_doubles(P.value[lower], workers.limbs),
        )
        self.shift = rounding_unit(workers.limbs // 2 if self.terms.is_long.any() else workers.limbs)

    @property
    def nbytes(self) -> int:
        return self.matrix.values.words.nbytes

    def _build(self, left: Vector, right: Vector, terms: element_kernels.Terms) -> None:
        B = self.matrix.values
        B.words[:] = 0
        for scratch in self.scratch.values:
            scratch.stamp[:] = -1
        panels = self.matrix.panels
        arguments = (self.columns, self.submatrices, terms, left.words, right.words, panels, self.scratch, B.words)
        self.workers.run(element_kernels.add_columns, *self.tasks, *arguments)
        if self.team.size > 1:  # all ranks need the panels without an owner; each word is zero on all ranks but one
            for first, last in self.repeated_runs:
                words = B.words[first:last]
                words[:] = self.team.sum(words)  # type: ignore[arg-type]
        B[self.curvature[0]] += self.curvature[1]

    def factor(self, left: Vector, right: Vector) -> bool:
        """Factor B + δ diag(B). δ is about the rounding error, and lets the F_k be dependent."""
        terms = self.terms.evaluate(left, right)
        weights, values = Vector(terms.weight), Vector(terms.value)
        squares = values * values * (weights * (self.terms.is_long * 1.0 * weights.signs()))[terms.term]
        of_long_terms = squares.sums(terms.column_start, terms.of_column)
        for _ in range(SHIFTS):
            with self.clock.timing("elements"):
                self._build(left, right, terms)
            with self.clock.timing("cholesky"):
                diagonal = self.matrix.values[self.diagonal]
                sizes = diagonal + of_long_terms
                sizes[sizes.signs() == 0] = 1
                self.matrix.values[self.diagonal] = diagonal + self.shift * sizes
                if self.matrix.factor() and self._add_long_terms(terms):
                    return True
            self.shift *= BASE
        return False

    def _add_long_terms(self, terms: element_kernels.Terms) -> bool:
        """Add those with a positive weight first, so that every sum is definite."""
        self.inverse: Callable[[Vector], Vector] = self.matrix.solve
        weights, values = Vector(terms.weight), Vector(terms.value)
        for sign in (1, -1):
            chosen = self.terms.is_long & (weights.signs() == sign)
            if len(own := np.flatnonzero(chosen[terms.term])):
                term, m = np.cumsum(chosen)[terms.term[own]] - 1, len(self.diagonal)
                U, D = (terms.variable[own], term, values[own]), sign * weights[chosen]
                if not (inverse := with_long_terms(self.inverse, *U, sign, D, m, self.workers)):
                    return False
                self.inverse = inverse
        return True

    def solve(self, rhs: Vector) -> Vector:
        self.solves += 1
        with self.clock.timing("solve"):
            return self.inverse(rhs)
