"""The origin and the units in which a relaxation is built, so that its moments are all of one size."""

from itertools import filterfalse
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ...data.arrays import F64, Mask, owners
from ..algebra.intervals import Interval
from ..algebra.polynomial import Terms
from ..algebra.special import Special, without_squares
from ..algebra.statement import Statement
from ..algebra.terms import (
    ROUNDING,
    degree,
    largest,
    magnitude,
    normalised,
    plus,
    substituted,
    substituted_cleanly,
    support,
    times,
)

NEAR_ONE = 3.0  # bits; units this near to the user's are left alone
SAYS_NOTHING = 1e-7  # a coefficient that has cancelled this far, such as the gradient at a minimum
POINT = 1e-12  # an interval this narrow, for its place, holds one value
BLURRED = 1e-10  # the rounding, in a scaled constraint, from which it is allowed for
WORTH_MOVING, FINEST = 1e-2, 1e-4  # of a natural radius: the least change of origin, and the least radius there
CHANGED = 2.0  # in radii, or as their ratio


class Frame(NamedTuple):
    """x = centre + radius z, where z lies between `low` and `high`. For the variables in `signs` it is ±1."""

    centre: F64
    radius: F64
    low: F64
    high: F64
    signs: set[int]
    natural: F64 | float = 1.0  # the size, in z, at which the terms of the user's polynomials balance

    @property
    def reach(self) -> F64:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    def images(self) -> dict[int, Terms]:
        moved = np.flatnonzero((self.centre != 0) | (self.radius != 1)).tolist()
        pairs = ((v, {(v,): float(self.radius[v]), (): float(self.centre[v])}) for v in moved)
        return {v: {monomial: value for monomial, value in image.items() if value} for v, image in pairs}

    def z_of(self, x: F64) -> F64:
        return (x - self.centre) / np.where(self.radius > 0, self.radius, np.inf)

    def differs_from(self, other: "Frame") -> bool:
        larger, smaller = np.maximum(self.radius, other.radius), np.minimum(self.radius, other.radius)
        moved = np.abs(self.centre - other.centre) > CHANGED * smaller
        return bool((moved | (larger > CHANGED * smaller) | (np.isinf(self.reach) != np.isinf(other.reach))).any())

    def sides(self, v: int) -> list[Terms]:
        """Return a variable's bounds as polynomials that are not negative."""
        if v in self.signs or not self.radius[v]:
            return []
        ends = ((1.0, float(self.low[v])), (-1.0, float(self.high[v])))
        return [normalised({(v,): sign, (): -sign * end}) for sign, end in ends if np.isfinite(end)]


class Noise(NamedTuple):
    """By how much the rounding in a change of frame may have moved the objective, and any scaled constraint."""

    objective: float
    constraints: float


def is_simple_bound(terms: Terms) -> bool:
    return degree(terms) == len(support(terms)) == 1


def _natural_radii(statement: Statement, frame: Frame, free: Mask) -> F64:
    """Return the factors on some radii that bring each polynomial's coefficients nearest to one size."""
    images = frame.images()
    telling = [statement.objective, *filterfalse(is_simple_bound, statement.inequalities), *statement.equalities]
    polynomials = [substituted_cleanly(terms, images, SAYS_NOTHING) if images else terms for terms in telling]
    polynomials[0] = {monomial: value for monomial, value in polynomials[0].items() if monomial}
    monomials = [monomial for terms in polynomials for monomial in terms]
    if not monomials:
        return np.ones(statement.count)

    # Fit log|coefficient| + Σ log radius + (a level for its polynomial) to zero, by least squares.
    term = owners(np.array(list(map(len, monomials))))
    variable = np.array([v for monomial in monomials for v in monomial], np.int64)
    powers = sparse.csr_array((1.0 * free[variable], (term, variable)), (len(monomials), statement.count))
    owner = owners(np.array(list(map(len, polynomials))))
    levels = sparse.csr_array((np.full(len(owner), 100.0), (np.arange(len(owner)), owner)))
    sizes = np.log2(np.abs([value for terms in polynomials for value in terms.values()]))
    bits = lsqr(sparse.hstack([powers, levels]), -sizes, damp=0.05, atol=1e-9, btol=1e-9)[0][: statement.count]
    return np.exp2(np.round(bits) * (np.abs(bits) > NEAR_ONE))


def frame_for(
    statement: Statement, bounds: list[Interval], origin: F64 | None, boxed: bool = True, fit: bool = True
) -> Frame:
    """With `boxed`, bounded variables span [-1, 1]. The others start from `origin`, in units that `fit` the data.

    Variables whose product vanishes keep their zero.
    """
    # A variable with two values spans them, unless its bounds rule one out.
    special = Special.of(statement)
    low, high = np.array(bounds, np.float64).reshape(-1, 2).T.copy()
    signs = set()
    for v, values in special.two_valued.items():
        slack = 1e-6 * (values[1] - values[0])
        possible = [value for value in values if low[v] - slack <= value <= high[v] + slack] or list(values)
        low[v], high[v] = possible[0], possible[-1]
        signs |= {v} if len(possible) == 2 else set()

    # Map the intervals that are to be spanned onto [-1, 1].
    fixed = np.isfinite(high - low) & (high - low <= POINT * np.abs(low))
    spanned = np.isfinite(high - low) & (boxed | fixed | np.isin(np.arange(len(low)), list(signs)))
    with np.errstate(invalid="ignore"):
        centre = np.where(spanned, (low + high) / 2, 0.0)
        radius = np.where(spanned, (high - low) / 2 * ~fixed, 1.0)
    zeroed = [v for pair in special.complementary for v in pair if not fixed[v]]
    centre[zeroed], radius[zeroed] = 0.0, np.where(spanned, np.maximum(-low, high), 1.0)[zeroed]

    # Fit the other units to the coefficients, and again if the origin moves.
    natural = radius
    if fit and not spanned.all():
        natural = radius * _natural_radii(statement, Frame(centre, radius, low, high, signs), ~spanned)
        moved = ~spanned & (np.abs(0.0 if origin is None else origin) > WORTH_MOVING * natural)
        moved[zeroed] = False
        if origin is not None and moved.any():
            centre[moved] = origin[moved]
            radius = radius * _natural_radii(statement, Frame(centre, radius, low, high, signs), ~spanned)
            radius = np.clip(radius, FINEST * natural, natural / FINEST)
        else:
            radius = natural
        radius = np.where(spanned, radius, np.minimum(radius, high - low))
    unit = np.where(radius > 0, radius, np.inf)
    return Frame(centre, radius, (low - centre) / unit, (high - centre) / unit, signs, natural / unit)


def in_frame(statement: Statement, frame: Frame, cautious: bool) -> tuple[Statement, Noise]:
    """Return the problem in z without its simple bounds, and the rounding that this has caused.

    Each constraint's largest coefficient is 1. If `cautious`, one that rounding has blurred is loosened by as much.
    """
    images, sizes = frame.images(), (np.abs(frame.centre) + frame.radius).tolist()

    def moved(terms: Terms) -> Terms:
        terms = substituted(terms, images)
        return without_squares(terms, frame.signs) if frame.signs else terms

    inequalities: list[Terms] = []
    equalities: list[Terms] = []
    noise_loss = 0.0
    for is_equality, rules in enumerate((statement.inequalities, statement.equalities)):
        for terms in rules:
            if not is_equality and is_simple_bound(terms) and frame.sides(support(terms)[0]):
                continue
            noise, terms = ROUNDING * magnitude(terms, sizes), moved(terms)
            if largest(terms) <= (noise if degree(terms) else noise * POINT / ROUNDING):
                continue
            if cautious and noise > BLURRED * largest(terms):
                inequalities += [normalised(plus(times(terms, sign), noise)) for sign in (1.0, -1.0)[: 1 + is_equality]]
            else:
                (equalities if is_equality else inequalities).append(normalised(terms))
                noise_loss = max(noise_loss, noise / largest(terms))
    noise = ROUNDING * magnitude(statement.objective, sizes) if images else 0.0
    return Statement(statement.count, moved(statement.objective), inequalities, equalities), Noise(noise, noise_loss)
