"""Algebra on a polynomial's terms."""

import math
from collections.abc import Sequence
from typing import Any

from .polynomial import Terms, multiplied

ROUNDING = 4 * 2.0**-52  # of the sum of a polynomial's terms


def degree(terms: Terms) -> int:
    return max(map(len, terms), default=0)


def support(terms: Terms) -> list[int]:
    return sorted({v for monomial in terms for v in monomial})


def times(terms: Terms, factor: float) -> Terms:
    return {monomial: factor * value for monomial, value in terms.items()}


def plus(terms: Terms, constant: float) -> Terms:
    return terms | {(): terms.get((), 0.0) + constant}


def largest(terms: Terms) -> float:
    return max(map(abs, terms.values()), default=0.0)


def normalised(terms: Terms) -> Terms:
    size = largest(terms)
    return {monomial: value / size for monomial, value in terms.items() if value}


def magnitude(terms: Terms, sizes: Sequence[float]) -> float:
    """Return the sum of the terms' sizes, given the variables'."""
    return sum(abs(value) * math.prod(sizes[v] for v in monomial) for monomial, value in terms.items())


def substituted(terms: Terms, images: dict[int, Terms]) -> Terms:
    if not any(v in images for monomial in terms for v in monomial):
        return terms
    total: Terms = {}
    for monomial, value in terms.items():
        parts = {tuple(v for v in monomial if v not in images): value}
        for image in (images[v] for v in monomial if v in images):
            parts = multiplied(parts, image)
        for part, share in parts.items():
            total[part] = total.get(part, 0) + share
    return {monomial: value for monomial, value in total.items() if value}


def substituted_cleanly(terms: Terms, images: dict[int, Terms], cancelled: Any) -> Terms:
    """Leave out each coefficient that is less than this share of what was added up for it."""

    def absolute(each: Terms) -> Terms:
        return {monomial: abs(value) for monomial, value in each.items()}

    own = {v: images[v] for v in support(terms) if v in images}
    sizes = substituted(absolute(terms), {v: absolute(image) for v, image in own.items()})
    return {
        monomial: value
        for monomial, value in substituted(terms, own).items()
        if abs(value) > cancelled * sizes[monomial]
    }
