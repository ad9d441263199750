"""Proved bounds on the optimum (Jansson, Chaykin and Keil 2007).

Any feasible x bounds the optimum from above. By weak duality, any Y in the dual cone with F_k•Y = (c + Pw)_k, for some
w, bounds it from below by F_0•Y - w'Pw / 2. A computed point is only nearly feasible, so on each side:

1. It is projected onto the equalities. An exact solution of them then lies within a small, proved distance.
2. Every point within that distance is shown to be in the cone.
3. The objective is bounded over all those points.

All sums are in extended precision. Each bound on a rounding error is doubled, which covers its own rounding.
"""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from ..data.arrays import F64, I64
from ..data.layout import Kind
from ..precise.array import Vector, rounding_unit
from ..precise.operators import PreciseOperators
from ..precise.solution import joined
from .enclosure import Enclosure, NoProofError, distinct_rows, least_eigenvalue
from .membership import Membership

NEGLIGIBLE = 1e-300  # covers underflow


def _norm(values: F64) -> float:
    return float(np.linalg.norm(values))


class Side(ABC):
    """The proof of one bound. The data may be off by the share `uncertainty` of each number.

    With `merges`, equations whose doubles agree are the same equation.
    """

    dual: bool
    enclosure: Enclosure

    def __init__(self, operators: PreciseOperators, membership: Membership, uncertainty: float, merges: bool) -> None:
        self.operators, self.program, self.membership, self.merges = operators, operators.program, membership, merges
        terms = len(self.program.entries.value) + len(self.program.quadratic.value) + self.program.m + 8
        self.error = 2 * (terms * rounding_unit(operators.limbs) + uncertainty)  # of a sum, next to its terms' sizes

    def _equations(self, rows: Any) -> I64:
        """Choose among equations, given as the rows of all their data, those that imply the others."""
        return distinct_rows(rows) if self.merges else np.flatnonzero(np.diff(rows.indptr))

    @abstractmethod
    def _residual(self, u: Vector) -> Vector: ...

    @abstractmethod
    def _change(self, multipliers: F64) -> Vector:
        """Return A'λ, for the equalities Au = b of this side."""

    @abstractmethod
    def in_cone(self, u: Vector) -> tuple[Vector, float]:
        """Return what must be in the cone, and how far it can be from that of an exact solution of the equalities."""

    @abstractmethod
    def _objective(self, u: Vector) -> Fraction: ...

    def projected(self, u: Vector) -> Vector:
        """Refine x or Y against the equalities for as long as that gains digits."""
        last = np.inf
        while self.error * u.largest() < (size := (residual := self._residual(u)).largest()) < last / 2:
            u, last = u - self._change(self.enclosure.multipliers(residual.rounded())), size
        return u

    def _distance(self, u: Vector, term_sizes: F64) -> float:
        missed = self._residual(u).norm() + self.error * _norm(term_sizes)
        return 2 * missed / self.enclosure.least_singular_value + NEGLIGIBLE

    def bound(self, u: Vector) -> Fraction | None:
        """Return the bound that an x or a Y proves, if any. It leaves out the objective's constant."""
        return self._objective(u) if self.membership.holds(*self.in_cone(u), self.dual) else None


class UpperBound(Side):
    dual = False

    def __init__(self, operators: PreciseOperators, membership: Membership, uncertainty: float, merges: bool) -> None:
        super().__init__(operators, membership, uncertainty, merges)
        program, layout = self.program, self.program.layout
        own = np.flatnonzero(layout.kinds[program.entries.block] == Kind.ZERO)
        where = (program.rows[0][own], program.entries.matrix[own])
        rows = sparse.csr_array((program.entries.value[own], where), (layout.rows, program.m + 1))
        global_rows = self._equations(rows)
        self.places, self.A = layout.diagonal[global_rows], rows[global_rows][:, 1:]
        self.enclosure = Enclosure(self.A, "the equalities")

    def _residual(self, u: Vector) -> Vector:
        return Vector(self.operators.combination(-1, u)[self.places].words)

    def _change(self, multipliers: F64) -> Vector:
        return self.operators.vector(self.A.T @ multipliers)

    def _reach(self, x: Vector) -> tuple[float, float]:
        """Return how far x may be from a solution of the equalities, and the error of X at x itself."""
        sizes = self.program.combination(-1.0, x.rounded(), absolute=True)
        return self._distance(x, sizes[self.places]), self.error * _norm(sizes)

    def in_cone(self, u: Vector) -> tuple[Vector, float]:
        distance, rounding = self._reach(u)
        entries = self.program.entries
        return self.operators.combination(-1, u), rounding + 2 * _norm(entries.value[entries.matrix > 0]) * distance

    def _objective(self, u: Vector) -> Fraction:
        program, x, distance = self.program, np.abs(u.rounded()), self._reach(u)[0]
        slopes = np.abs(program.c) + program.quadratic.times(x, absolute=True)
        error = self.error * float(slopes @ x) + 2 * distance * (
            _norm(slopes) + _norm(program.quadratic.value) * distance
        )
        return Fraction(self.operators.c @ u + u @ (self.operators.quadratic @ u) / 2 + Fraction(error))


class LowerBound(Side):
    """Its point is Y followed by w."""

    dual = True

    def __init__(self, operators: PreciseOperators, membership: Membership, uncertainty: float, merges: bool) -> None:
        super().__init__(operators, membership, uncertainty, merges)
        program, (upper, lower), m = self.program, self.program.places, self.program.m
        places, column = np.unique(upper, return_inverse=True)
        F = sparse.csr_array((program.entries.value, (program.entries.matrix, column)), (m + 1, len(places)))[1:]
        P = sparse.csr_array((program.quadratic.value, program.quadratic[:2]), (m, m))
        self.variables = self._equations(sparse.hstack([F, P, sparse.csr_array(program.c[:, None])], format="csr"))
        weights = np.ones(len(places))
        weights[column[upper != lower]] = 2**0.5  # so that a row's norm is the Frobenius norm of F_k
        A = sparse.hstack([F * weights, P], format="csr")[self.variables]
        self.enclosure = Enclosure(A, "the matrices F_k of the variables")
        self._check_convex(P)

    def _check_convex(self, P: Any) -> None:
        coupled = np.flatnonzero(np.diff(P.indptr) > (P.diagonal() != 0))
        error = 2 * self.error * _norm(P.data)
        if (P.diagonal() < 0).any() or (len(coupled) and not least_eigenvalue(P[coupled][:, coupled], error)):
            raise NoProofError("the quadratic objective is singular, so rounding may have made it non-convex")

    def _parts(self, u: Vector) -> tuple[Vector, Vector]:
        return u[: self.program.layout.length], u[self.program.layout.length :]

    def _residual(self, u: Vector) -> Vector:
        (Y, w), operators = self._parts(u), self.operators
        return Vector((operators.products(Y)[1:] - operators.c - operators.quadratic @ w)[self.variables].words)

    def _change(self, multipliers: F64) -> Vector:
        x = Vector.zeros(self.program.m, self.operators.limbs)
        x[self.variables] = multipliers
        return Vector(joined(self.operators.combination(0, x), -(self.operators.quadratic @ x)))

    def _term_sizes(self, u: Vector) -> tuple[F64, F64]:
        """Return the sums of the sizes of the terms in each F_k•Y, and in Pw."""
        Y, w = (part.rounded() for part in self._parts(u))
        return self.program.products(Y, absolute=True), self.program.quadratic.times(w, absolute=True)

    def in_cone(self, u: Vector) -> tuple[Vector, float]:
        products, slopes = self._term_sizes(u)
        return self._parts(u)[0], self._distance(u, (products[1:] + slopes + np.abs(self.program.c))[self.variables])

    def _objective(self, u: Vector) -> Fraction:
        (Y, w), (products, slopes), distance = self._parts(u), self._term_sizes(u), self.in_cone(u)[1]
        entries, P = self.program.entries, self.program.quadratic
        rounding = self.error * float(products[0] + slopes @ np.abs(w.rounded()))
        slope = _norm(entries.value[entries.matrix == 0]) + _norm(slopes) + _norm(P.value) * distance
        value = self.operators.products(Y)[0] - w @ (self.operators.quadratic @ w) / 2
        return Fraction(value - Fraction(rounding + 2 * slope * distance))
