"""The sparse Lasserre relaxation. Its x are the moments, and its blocks the moment and localizing matrices."""

import math
from dataclasses import replace

import numpy as np

from ...data.arrays import F64, I64, offsets, owners, ranges, sums, upper_pairs
from ...data.entries import Entries
from ...data.layout import Kind, Layout
from ...data.program import Program
from ...graphs.chordal import CliqueTree
from ...presolve.facial.dual_side import shrink_to_diagonal_face
from ...presolve.rearrange import Rearrangement
from ..algebra.monomials import Monomials, rows_of
from ..algebra.polynomial import Terms
from ..algebra.special import Special
from ..algebra.statement import Statement
from ..algebra.terms import degree, support
from .frame import Frame
from .strengthening import Strength, cuts_for

MOST_PRUNINGS = 30
ALL = slice(None)


def lowest_order(statement: Statement) -> int:
    return max(1, math.ceil(max(map(degree, statement.polynomials)) / 2))


class Moments:
    """A relaxation of a `statement` in its frame.

    Variable k is the moment of the monomial rows[k], and row i of a moment matrix belongs to the monomial basis[i].
    """

    def __init__(
        self,
        statement: Statement,
        frame: Frame,
        tree: CliqueTree,
        order: int,
        strength: Strength,
        least_pruning: float = 0.0,
    ) -> None:
        """Moments that cannot appear are removed, if they are at least the share `least_pruning` of all."""
        self.statement, self.frame, self.order, self.strength = statement, frame, order, strength
        self.cliques = [clique for clique in tree.cliques if clique]
        self.constant = statement.objective.get((), 0.0)
        self.monomials = Monomials(
            statement.count, frame.signs, Special.of(statement).complementary if strength else []
        )
        cuts = cuts_for(statement, frame, tree, strength)
        localized = [*statement.inequalities, *cuts.localized]
        rules = [*localized, *cuts.scalar, *statement.equalities]
        homes = [tree.cliques[tree.containing(used)] if (used := support(terms)) else [] for terms in rules]
        orders = [order] * len(self.cliques) + [order - math.ceil(degree(terms) / 2) for terms in localized]
        orders += [0] * len(cuts.scalar) + [2 * order - degree(terms) for terms in statement.equalities]
        basis, sizes = self.monomials.bases(self.cliques + homes, orders)
        one: Terms = {(): 1.0}
        self._build([one] * len(self.cliques) + rules, basis, sizes, len(statement.equalities))
        if strength:
            self._prune(least_pruning)
            self._bound_moments()

    def _build(self, polynomials: list[Terms], basis: I64, sizes: I64, equalities: int) -> None:
        """Build the program. Each polynomial is multiplied by pairs of its basis monomials, or an equality by single
        ones.
        """
        # Each polynomial gets a PSD block. Scalar inequalities share one block, and so do equalities.
        is_equality = np.arange(len(sizes)) >= len(sizes) - equalities
        is_matrix = ~is_equality & ((sizes > 1) | (np.arange(len(sizes)) < len(self.cliques)))
        kinds = np.select([is_matrix, is_equality], [Kind.PSD, Kind.ZERO], Kind.DIAGONAL)
        owner = owners(sizes)
        labels = np.where(is_matrix, np.arange(len(sizes)), len(sizes) + is_equality)[owner]
        rows = np.argsort(labels, kind="stable")
        _, first, counts = np.unique(labels[rows], return_index=True, return_counts=True)
        layout = Layout(kinds[owner[rows[first]]], counts)
        owner, basis = (
            owner[rows],
            np.vstack([basis[rows], 0 * basis[:1]]) if len(basis) else np.zeros((1, 1), np.int64),
        )

        # There is an entry for each element of a block and each term of its polynomial.
        row, col = upper_pairs(
            np.concatenate([counts[layout.kinds == Kind.PSD], np.ones(layout.row_is_scalar.sum(), int)])
        )
        lengths = np.array(list(map(len, polynomials)), np.int64)
        term = ranges(offsets(lengths)[owner[row]], lengths[owner[row]])
        row, col = (np.repeat(index, lengths[owner[row]]) for index in (row, col))
        partner = np.where(is_equality[owner[row]], len(basis) - 1, col)

        # The monomial of an entry is the product of three. Each distinct one, other than 1, is a variable.
        terms, costs = rows_of(polynomials), rows_of([self.statement.objective])
        keys = self.monomials.keys((basis, row), (basis, partner), (terms, term))
        self.keys, matrix = np.unique(np.append(keys, np.uint64(0)), return_inverse=True)
        matrix, sample = matrix[:-1], np.zeros(len(self.keys), np.int64)
        sample[matrix] = np.arange(len(matrix))
        sample, self.keys = sample[1:], self.keys[1:]
        self.rows: I64 = np.hstack([basis[row[sample]], basis[partner[sample]], terms[term[sample]]])
        self.basis, self.in_moment_matrix = basis[:-1], owner < len(self.cliques)

        # The monomial 1 goes into F_0, with the opposite sign.
        value = np.array([value for each in polynomials for value in each.values()])[term]
        where = (layout.row_block[row], layout.row_index[row], layout.row_index[col])
        entries = Entries(matrix, *where, np.where(matrix == 0, -value, value))
        costed = self._find(costs)
        c = sums(costed + 1, np.array(list(self.statement.objective.values())), len(self.keys) + 1)[1:]
        self.program = Program(c, layout, entries)
        if (zero := self.monomials.vanish(self.rows)).any():
            self._keep(Rearrangement(self.program, layout, np.arange(layout.rows), np.flatnonzero(~zero)))

    def _keep(self, step: Rearrangement) -> None:
        self.program = step.reduced
        self.keys, self.rows = self.keys[step.constraints], self.rows[step.constraints]
        self.basis, self.in_moment_matrix = self.basis[step.rows], self.in_moment_matrix[step.rows]

    def _prune(self, least_share: float) -> None:
        """Drop each basis monomial whose square no term can cancel, as no sum of squares has it (Kojima, Kim and Waki
        2005).
        """
        steps: list[Rearrangement] = []
        program = self.program
        while len(steps) < MOST_PRUNINGS and (face := shrink_to_diagonal_face(program)):
            steps.append(face)
            program = face.reduced
        used = np.flatnonzero((np.bincount(program.entries.matrix, minlength=program.m + 1)[1:] > 0) | (program.c != 0))
        if self.program.m - len(used) > least_share * self.program.m:
            for step in (*steps, Rearrangement(program, program.layout, np.arange(program.layout.rows), used)):
                self._keep(step)

    def _bound_moments(self) -> None:
        """Add the bounds that the unit box implies for each moment. Those of ±1 variables follow from the moment
        matrix.
        """
        frame, program = self.frame, self.program
        boxed = np.append(True, frame.reach <= 1 + 1e-9)
        if not (boxed & ~self.monomials.is_sign)[1:].any():
            return
        own = np.flatnonzero(
            boxed[self.rows].all(axis=1) & ~(self.monomials.is_sign[self.rows] | (self.rows == 0)).all(axis=1)
        )

        # Each gets two rows: top - y >= 0, and y >= 0 if all its variables are, or else y + top >= 0.
        top = self.sizes(frame.reach, self.rows[own])
        positive = np.append(True, frame.low >= 0)[self.rows[own]].all(axis=1)
        row = np.tile(np.arange(2 * len(own)), 2)
        matrix = np.concatenate([own + 1, own + 1, 0 * own, 0 * own])
        value = np.concatenate([-np.ones(len(own)), np.ones(len(own)), -top, -top * ~positive])
        bounds = Entries(matrix, np.full(len(row), program.layout.count), row, row, value).take(value != 0)
        if len(own):
            layout = program.layout.followed_by(Layout(np.array([Kind.DIAGONAL]), np.array([2 * len(own)])))
            self.program = replace(program, layout=layout, entries=Entries.joined([program.entries, bounds]))
            self.in_moment_matrix = np.append(self.in_moment_matrix, np.zeros(2 * len(own), bool))
            self.basis = np.vstack([self.basis, np.zeros((2 * len(own), self.basis.shape[1]), np.int64)])

    @staticmethod
    def sizes(reach: F64, rows: I64) -> F64:
        """Return the largest value of each monomial."""
        return np.asarray(np.append(1.0, np.maximum(reach, 1e-30))[rows].prod(axis=-1))

    def _find(self, rows: I64) -> I64:
        """Return the number of each monomial's moment, or -1."""
        keys = self.monomials.keys((rows, ALL))
        if not len(self.keys):
            return np.full(len(keys), -1)
        found = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[found] == keys, found, -1)

    def values(self, x: F64, *factors: I64) -> F64:
        """Return the moments of products of monomials, which broadcast; NaN for those that the relaxation lacks."""
        shape = np.broadcast_shapes(*(rows.shape[:-1] for rows in factors))
        rows = np.concatenate([np.broadcast_to(each, (*shape, each.shape[-1])) for each in factors], axis=-1)
        rows = rows.reshape(-1, rows.shape[-1])
        values = np.append(x, np.nan)[self._find(rows)]
        values[self.monomials.keys((rows, ALL)) == 0] = 1.0
        values[self.monomials.vanish(rows)] = 0.0
        return values.reshape(shape)
