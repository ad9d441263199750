"""Polynomials and their derivatives at a point."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse

from ...data.arrays import F64, owners, sums
from .monomials import rows_of
from .polynomial import Terms

DENSE_UP_TO = 150  # variables


class System:
    """Several polynomials, evaluated together. Derivatives are sparse unless the variables are few."""

    def __init__(self, polynomials: list[Terms], count: int) -> None:
        self.count, self.rows = count, len(polynomials)
        self.factors = rows_of(polynomials).T.copy()
        self.coefficients = np.array([value for terms in polynomials for value in terms.values()], np.float64)
        self.owner = owners(np.array([len(terms) for terms in polynomials], np.int64))

    def _terms_without(self, factors: F64, *skipped: int) -> F64:
        terms = self.coefficients
        for place, factor in enumerate(factors):
            terms = terms if place in skipped else terms * factor
        return terms

    def _at(self, x: F64) -> F64:
        return np.concatenate([[1.0], x])[self.factors]

    def _matrix(self, rows: int, row: list[np.ndarray], col: list[np.ndarray], data: list[F64]) -> Any:
        """Add up entries. Column 0 belongs to the padding."""
        i, j, values = (np.concatenate([part[0][:0], *part]) for part in (row, col, data))
        if self.count > DENSE_UP_TO:
            return sparse.csr_array((values, (i, j)), (rows, self.count + 1))[:, 1:]
        return sums(i * (self.count + 1) + j, values, rows * (self.count + 1)).reshape(rows, self.count + 1)[:, 1:]

    def values(self, x: F64, absolute: bool = False) -> F64:
        terms = self._terms_without(self._at(x))
        return sums(self.owner, np.abs(terms) if absolute else terms, self.rows)

    def jacobian(self, x: F64) -> Any:
        factors = self._at(x)
        data = [self._terms_without(factors, place) for place in range(len(factors))]
        return self._matrix(self.rows, [self.owner] * len(data), list(self.factors), data)

    def hessian(self, x: F64, weights: F64) -> Any:
        """Return the Hessian of the weighted sum."""
        factors, pairs = self._at(x), list(itertools.combinations(range(len(self.factors)), 2))
        if not pairs:
            return self._matrix(self.count, [self.owner[:0]], [self.owner[:0]], [self.coefficients[:0]])
        data = [weights[self.owner] * self._terms_without(factors, *pair) for pair in pairs]
        row, col = ([self.factors[pair[side]] for pair in pairs] for side in (0, 1))
        half = self._matrix(self.count + 1, row, col, data)[1:]
        return half + half.T
