"""Maps bounded variables to [-1, 1], so that their moments are all of one size."""

import math
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64
from .polynomial import Polynomial, Terms, terms_of
from .statement import Statement, degree, support


class Box(NamedTuple):
    """x = centre + radius z"""

    centre: F64
    radius: F64

    @classmethod
    def unit(cls, count: int) -> "Box":
        return cls(np.zeros(count), np.ones(count))


def _intervals(terms: Terms) -> dict[int, tuple[float, float]]:
    """Return the bounds that `terms >= 0` implies, if it is linear in one variable or a concave sum of parabolas."""
    used = support(terms)
    if len(used) == 1 and degree(terms) == 1:
        root = -terms.get((), 0.0) / terms[(used[0],)]
        return {used[0]: (root, math.inf) if terms[(used[0],)] > 0 else (-math.inf, root)}
    if (
        degree(terms) != 2
        or any(len(set(monomial)) > 1 for monomial in terms)
        or any(terms.get((v, v), 0) >= 0 for v in used)
    ):
        return {}
    peaks = {v: -terms.get((v,), 0.0) / (2 * terms[v, v]) for v in used}
    height = max(0.0, terms.get((), 0.0) - sum(terms[v, v] * peaks[v] ** 2 for v in used))
    return {v: (peaks[v] - (reach := math.sqrt(-height / terms[v, v])), peaks[v] + reach) for v in used}


def bounding_box(statement: Statement) -> Box:
    low = np.full(statement.count, -np.inf)
    high = np.full(statement.count, np.inf)
    negated = [{monomial: -value for monomial, value in terms.items()} for terms in statement.equalities]
    for terms in (*statement.inequalities, *statement.equalities, *negated):
        for v, (lower, upper) in _intervals(terms).items():
            low[v], high[v] = max(low[v], lower), min(high[v], upper)
    box = Box.unit(statement.count)
    bounded = np.isfinite(low) & np.isfinite(high) & (low < high)
    box.centre[bounded], box.radius[bounded] = (low[bounded] + high[bounded]) / 2, (high[bounded] - low[bounded]) / 2
    return box


def in_box(statement: Statement, box: Box) -> Statement:
    """Return the problem in z, with each constraint's largest coefficient 1."""
    moved = np.flatnonzero((box.centre != 0) | (box.radius != 1)).tolist()
    images = {v: Polynomial({(v,): float(box.radius[v])}) + float(box.centre[v]) for v in moved}

    def substituted(terms: Terms) -> Terms:
        if not images:
            return terms
        total = Polynomial()
        for monomial, value in terms.items():
            kept = Polynomial({tuple(v for v in monomial if v not in images): value})
            total += math.prod((images[v] for v in monomial if v in images), start=kept)
        return terms_of(total)

    def normalised(terms: Terms) -> Terms:
        size = max(map(abs, terms.values()), default=1.0)
        return {monomial: value / size for monomial, value in terms.items()}

    rules = (
        [normalised(substituted(terms)) for terms in kind] for kind in (statement.inequalities, statement.equalities)
    )
    return Statement(statement.count, substituted(statement.objective), *rules)
