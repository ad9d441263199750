"""The sparse Lasserre relaxation. Its x are the moments, and its blocks the moment and localizing matrices."""

import itertools
import math
import numbers
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..data.arrays import F64, I64, scramble, sums
from ..data.entries import Entries
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..errors import InputError
from ..graphs.chordal import CliqueTree, chordal_cliques
from ..planning.footprint import PER_ENTRY
from ..problem import Problem, problem_of, program_of
from ..runtime.memory import require
from .polynomial import Terms
from .scaling import Box, bounding_box, in_box
from .statement import Statement, Translator, degree, support


@cache
def _basis(size: int, order: int) -> I64:
    """List the monomials up to `order` in `size` variables, lowest first. Variable 0 stands for the constant 1."""
    return np.array(list(itertools.combinations_with_replacement(range(size + 1), order)), np.int64)


@cache
def _triangle(size: int) -> tuple[I64, ...]:
    return np.triu_indices(size)


def _checked_order(statement: Statement, order: int | None) -> int:
    highest = max(map(degree, (statement.objective, *statement.inequalities, *statement.equalities)))
    lowest = max(1, math.ceil(highest / 2))
    if order is not None and not isinstance(order, numbers.Integral):
        raise InputError(f"order must be a whole number, not {order!r}")
    if order is not None and order < lowest:
        raise InputError(
            f"order {order} is too low: the problem has degree {highest}, so it needs order {lowest} or more"
        )
    return lowest if order is None else int(order)


def _cliques(statement: Statement, dense: bool) -> CliqueTree:
    """Variables are linked if they share a monomial of the objective, or a constraint. Unused ones are left out."""
    groups = {frozenset(monomial) for monomial in statement.objective}
    groups |= {frozenset(support(terms)) for terms in (*statement.inequalities, *statement.equalities)}
    used = set().union(*groups)
    if dense:
        return CliqueTree([sorted(used)], [0], [0] * statement.count, [0] * statement.count)
    tree = chordal_cliques(statement.count, map(tuple, groups))
    return tree._replace(cliques=[clique if clique[0] in used else [] for clique in tree.cliques])


def _check_size(tree: CliqueTree, order: int, limit: int | None) -> None:
    moments, scm, entries = 0, 0, 0
    for clique, shared in zip(tree.cliques, tree.shared):
        own = math.comb(len(clique) + 2 * order, 2 * order)
        old = math.comb(shared + 2 * order, 2 * order)
        moments = moments + own - old
        scm = scm + (own * own - old * old) // 2
        entries += math.comb(len(clique) + order, order) ** 2 // 2
    widest = max(map(len, tree.cliques), default=0)
    what = (
        f"the relaxation of order {order} (m = {moments:,}, {len(tree.cliques):,} moment matrices, "
        f"the largest of order {math.comb(widest + order, order):,} on {widest:,} variables)"
    )
    need = min(8 * scm + (PER_ENTRY + 300) * entries, 10**300)
    require(need, limit, what, "lower the order, or state the problem with fewer variables in each term and constraint")


class _Blocks:
    """Collects entries. A monomial's key is the sum of its variables' hashes, so a product's key is a sum of keys."""

    def __init__(self, count: int) -> None:
        self.hashes = np.concatenate([np.zeros(1, np.uint64), scramble(np.arange(count))])
        self.as_integers = self.hashes[1:].tolist()
        self.kinds = [Kind.DIAGONAL, Kind.ZERO]
        self.sizes = [0, 0]
        self.parts: list[tuple[np.ndarray, ...]] = [(self.hashes[:0], *np.zeros((3, 0), np.int64), np.zeros(0))]

    def keys(self, terms: Terms) -> tuple[np.ndarray, F64]:
        keys = (sum(map(self.as_integers.__getitem__, monomial)) % 2**64 for monomial in terms)
        return np.fromiter(keys, np.uint64, len(terms)), np.fromiter(terms.values(), np.float64, len(terms))

    def basis(self, clique: list[int], order: int) -> np.ndarray:
        return self.hashes[np.array([-1, *clique]) + 1][_basis(len(clique), order)].sum(axis=1, dtype=np.uint64)

    def _add(self, terms: Terms, shifts: np.ndarray, block: int, row: I64, col: I64) -> None:
        keys, values = self.keys(terms)
        spread = (np.repeat(index, len(keys)) for index in (np.full(len(row), block), row, col))
        self.parts.append(((shifts[:, None] + keys).ravel(), *spread, np.tile(values, len(row))))

    def add_scalars(self, terms: Terms, shifts: np.ndarray, kind: Kind) -> None:
        block = self.kinds.index(kind)
        lines = self.sizes[block] + np.arange(len(shifts))
        self.sizes[block] += len(shifts)
        self._add(terms, shifts, block, lines, lines)

    def add_matrix(self, terms: Terms, basis: np.ndarray) -> None:
        if len(basis) == 1:
            return self.add_scalars(terms, basis, Kind.DIAGONAL)
        row, col = _triangle(len(basis))
        self._add(terms, basis[row] + basis[col], len(self.sizes), row, col)
        self.kinds.append(Kind.PSD)
        self.sizes.append(len(basis))

    def finish(self, objective: Terms) -> tuple[Problem, np.ndarray]:
        """Return the problem, and the sorted keys of the constant and of its moments."""
        keys, block, row, col, value = map(np.concatenate, zip(*self.parts))
        known, matrix = np.unique(np.append(keys, self.hashes[0]), return_inverse=True)
        order = np.flatnonzero(np.roll(self.sizes, -2))  # matrices first, and no empty block
        order = (order + 2) % len(self.sizes)
        number = np.zeros(len(self.sizes), np.int64)
        number[order] = np.arange(len(order))
        layout = Layout(np.array(self.kinds)[order], np.array(self.sizes)[order])
        entries = Entries(matrix[:-1], number[block], row, col, np.where(matrix[:-1] == 0, -value, value))
        costs, weights = self.keys(objective)
        c = sums(np.searchsorted(known, costs), weights, len(known))[1:]
        return problem_of(Program(c, layout, entries)), known


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The optimum of `problem` plus `constant` is a lower bound. `cliques` lists each moment matrix's variables."""

    problem: Problem
    constant: float
    order: int
    cliques: list[list[int]]


class Moments:
    """A relaxation, with the way back from its moments to the variables."""

    def __init__(
        self, statement: Statement, order: int | None, dense: bool, scale: bool, limit: int | None = None
    ) -> None:
        self.order = _checked_order(statement, order)
        tree = _cliques(statement, dense)
        _check_size(tree, self.order, limit)
        self.cliques = [clique for clique in tree.cliques if clique]
        self.box = bounding_box(statement) if scale else Box.unit(statement.count)
        self.statement = scaled = in_box(statement, self.box)
        self.constant = scaled.objective.get((), 0.0)

        def home(terms: Terms) -> list[int]:
            return tree.cliques[tree.containing(used)] if (used := support(terms)) else []

        blocks = _Blocks(statement.count)
        for clique in self.cliques:
            blocks.add_matrix({(): 1.0}, blocks.basis(clique, self.order))
        for terms in scaled.inequalities:
            blocks.add_matrix(terms, blocks.basis(home(terms), self.order - math.ceil(degree(terms) / 2)))
        for terms in scaled.equalities:
            blocks.add_scalars(terms, blocks.basis(home(terms), 2 * self.order - degree(terms)), Kind.ZERO)
        self.problem, known = blocks.finish(scaled.objective)
        self._used = np.flatnonzero(np.isin(blocks.hashes[1:], known))
        keys = blocks.hashes[1:][self._used]
        self._first = np.searchsorted(known, keys) - 1
        self._second = np.searchsorted(known, keys + keys) - 1

    def mean_and_spread(self, moments: F64) -> tuple[F64, F64]:
        """Return the mean and the standard deviation of each scaled variable."""
        mean, spread = np.zeros((2, self.statement.count))
        mean[self._used] = moments[self._first]
        spread[self._used] = np.sqrt(np.maximum(moments[self._second] - moments[self._first] ** 2, 0.0))
        return mean, spread

    def tilted(self, gradient: F64) -> Problem:
        """Return the problem with a linear term added to its objective."""
        c = self.problem.c.copy()
        c[self._first] += gradient[self._used]
        return problem_of(replace(program_of(self.problem), c=c))


def relax(
    objective: Any, constraints: Any = (), order: int | None = None, *, dense: bool = False, scale: bool = True
) -> Relaxation:
    """Build the relaxation without solving it. The arguments are those of `minimize`."""
    moments = Moments(Translator(objective, constraints).statement, order, dense, scale)
    return Relaxation(moments.problem, moments.constant, moments.order, moments.cliques)
