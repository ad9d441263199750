"""Bounds on the variables that the constraints imply, by interval arithmetic that allows for its own rounding."""

import math
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from .polynomial import Monomial, Terms
from .statement import Statement
from .terms import ROUNDING, times

TERM_VISITS, MOST_ROUNDS = 30_000, 30
PROGRESS = 0.02  # of an interval's width

Interval = tuple[float, float]
Univariate = list[float]  # from the highest power down


def _at(p: Univariate, t: float) -> float:
    """Return an upper bound on p(t)."""
    value = size = 0.0
    for coefficient in p:
        value, size = value * t + coefficient, size * abs(t) + abs(coefficient)
    return value + ROUNDING * size if size < math.inf else math.inf


def _roots(p: Univariate) -> list[float]:
    """Return their real parts, as a double root may come out as a complex pair."""
    if len(p) == 2:
        return [-p[1] / p[0]]
    return list(np.roots(p).real.tolist()) if all(math.isfinite(each / p[0]) for each in p) else []


def _turning_points(p: Univariate) -> list[float]:
    return _roots([value * (len(p) - 1 - k) for k, value in enumerate(p[:-1])]) if len(p) > 2 else []


def _at_end(p: Univariate, t: float) -> float:
    return _at(p, t) if math.isfinite(t) else math.copysign(math.inf, p[0] * t ** (len(p) - 1))


def _peak(p: Univariate, low: float, high: float) -> float:
    return max(_at_end(p, t) for t in (low, high, *(t for t in _turning_points(p) if low < t < high)))


def _first_not_negative(p: Univariate, low: float, high: float) -> float:
    """Return a number below which p is negative in the interval, or infinity if it is so throughout."""
    if _at_end(p, low) >= 0:
        return low
    roots = _roots(p)
    if not roots:
        return low
    points = sorted(t for t in {*roots, *_turning_points(p), high} if low < t <= high)
    for before, t in pairwise([low, *points]):
        if math.isfinite(before) and (_at(p, (before + t) / 2) if t < math.inf else p[0]) >= 0:
            return before
        if math.isfinite(t) and _at(p, t) >= 0:
            step = 1e-15 * abs(t) + 1e-100
            while t - step > low and _at(p, t - step) >= 0:
                step *= 4
            return max(low, t - step)
    return math.inf


def _where_not_negative(p: Univariate, low: float, high: float) -> Interval:
    if len(p) == 2:
        return (max(low, -p[1] / p[0]), high) if p[0] > 0 else (low, min(high, -p[1] / p[0]))
    mirrored = [value * (-1) ** (len(p) - 1 - k) for k, value in enumerate(p)]
    return _first_not_negative(p, low, high), -_first_not_negative(mirrored, -high, -low)


def _monomial_peak(monomial: Monomial, value: float, bounds: list[Interval]) -> float:
    least = most = value
    for v, run in groupby(monomial):
        (low, high), power = bounds[v], len(list(run))
        ends = [math.prod([end] * power) for end in (low, high)] + [0.0] * (low < 0 < high)
        corners = [a * b if a and b else 0.0 for a in (least, most) for b in ends]
        least, most = min(corners), max(corners)
    return most


class _Rule(NamedTuple):
    """constant + Σ pure[v](x_v) + the mixed terms >= 0"""

    constant: float
    pure: dict[int, Univariate]
    mixed: Terms

    @classmethod
    def of(cls, terms: Terms) -> "_Rule":
        powers: dict[int, dict[int, float]] = {}
        mixed = {monomial: value for monomial, value in terms.items() if monomial and monomial[0] != monomial[-1]}
        for monomial, value in terms.items():
            if monomial and monomial not in mixed:
                powers.setdefault(monomial[0], {})[len(monomial)] = value
        pure = {v: [own.get(power, 0.0) for power in range(max(own), -1, -1)] for v, own in powers.items()}
        return cls(terms.get((), 0.0), pure, mixed)

    def tighten(self, bounds: list[Interval]) -> bool:
        """Return whether that was progress. Raise `Empty` if the rule cannot hold."""
        parts = [self.constant, *(_monomial_peak(*term, bounds) for term in self.mixed.items())]
        if math.inf in parts:
            return False
        peaks = {v: _peak(p, *bounds[v]) for v, p in self.pure.items()}
        endless = [v for v, peak in peaks.items() if peak == math.inf]
        parts += [peak for peak in peaks.values() if peak < math.inf]
        total = math.fsum(parts) + ROUNDING * sum(map(abs, parts))
        if total < 0 and not endless:
            raise Empty
        progress = False
        for v in [] if len(endless) > 1 else endless or self.pure:
            alone = len(self.pure) == 1 and not self.mixed
            rest = self.constant if alone else total - (0.0 if endless else peaks[v])
            before = bounds[v]
            low, high = _where_not_negative([*self.pure[v][:-1], rest], *before)
            if low - high > ROUNDING * min(abs(low), abs(high)) or low == math.inf or high == -math.inf:
                raise Empty
            bounds[v] = (min(low, high), max(low, high))
            progress |= high - low < (1 - PROGRESS) * (before[1] - before[0])
            progress |= math.isinf(low) + math.isinf(high) < sum(map(math.isinf, before))
        return progress


class Empty(Exception):
    """No point satisfies the constraints."""


class Propagation:
    def __init__(self, *statements: Statement) -> None:
        distinct = {id(terms): terms for each in statements for terms in (*each.inequalities, *each.equalities)}
        equalities = {id(terms): terms for each in statements for terms in each.equalities}
        polynomials = [*distinct.values(), *(times(terms, -1.0) for terms in equalities.values())]
        self.rules = [_Rule.of(terms) for terms in sorted(polynomials, key=len)]
        self.visits = sum(map(len, polynomials))

    def tightened(self, bounds: list[Interval], *more: Terms) -> list[Interval]:
        """`more` are further polynomials that are not negative."""
        bounds, rules = list(bounds), [*self.rules, *map(_Rule.of, more)]
        for _ in range(min(MOST_ROUNDS, 1 + TERM_VISITS // (1 + self.visits + sum(map(len, more))))):
            if not sum(rule.tighten(bounds) for rule in rules):
                break
        return bounds
