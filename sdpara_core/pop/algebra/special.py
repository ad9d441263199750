"""Equalities that remove monomials: variables with two values, and products that vanish."""

import math
from fractions import Fraction
from typing import NamedTuple

from .polynomial import Terms
from .statement import Statement
from .terms import degree, support


def _two_roots(terms: Terms, v: int) -> tuple[float, float] | None:
    """Return the real roots of a quadratic, if they are well apart. No step cancels, so both have all their digits."""
    middle = -Fraction(terms.get((v,), 0.0)) / (2 * Fraction(terms[v, v]))
    product = Fraction(terms.get((), 0.0)) / Fraction(terms[v, v])
    square = middle**2 - product
    if not middle**2 / 10**12 < square < 10**300 or not float(square):
        return None
    larger = float(middle) + math.copysign(math.sqrt(square), middle)
    smaller = float(product / Fraction(larger))
    return min(smaller, larger), max(smaller, larger)


class Special(NamedTuple):
    two_valued: dict[int, tuple[float, float]]  # such as 0 and 1, or -1 and 1
    complementary: list[tuple[int, int]]

    @classmethod
    def of(cls, statement: Statement) -> "Special":
        two_valued = {}
        for terms in statement.equalities:
            if degree(terms) == 2 and len(used := support(terms)) == 1 and (roots := _two_roots(terms, used[0])):
                two_valued[used[0]] = roots
        products = (next(iter(terms)) for terms in statement.equalities if len(terms) == 1)
        pairs = {(each[0], each[1]) for each in products if len(each) == len(set(each)) == 2}
        return cls(two_valued, sorted(pair for pair in pairs if not two_valued.keys() & pair))


def without_squares(terms: Terms, signs: set[int]) -> Terms:
    """Return the terms with z² replaced by 1 for some variables."""
    total: Terms = {}
    for monomial, value in terms.items():
        odd = [v for v in set(monomial) & signs if monomial.count(v) % 2]
        reduced = tuple(sorted([v for v in monomial if v not in signs] + odd))
        total[reduced] = total.get(reduced, 0.0) + value
    return {monomial: value for monomial, value in total.items() if value}
