"""Constraints that the others imply, but that a relaxation does not."""

from enum import IntEnum
from itertools import combinations, product
from typing import NamedTuple

from ...graphs.chordal import CliqueTree
from ..algebra import polynomial
from ..algebra import terms as algebra
from ..algebra.polynomial import Terms
from ..algebra.statement import Statement
from .frame import Frame

MOST_TERMS = 200_000  # in the products of one kind


class Strength(IntEnum):
    """How many implied constraints are added. Each level includes those before it."""

    NONE = 0
    BOUNDS = 1  # products of the bounds of variables that are multiplied, and bounds on the moments
    PRODUCTS = 2  # of any two linear inequalities in a clique; triangle inequalities for signs
    MATRICES = 3  # those products with localizing matrices


class Cuts(NamedTuple):
    """Polynomials that are not negative."""

    localized: list[Terms]
    scalar: list[Terms]


def _times(left: Terms, right: Terms) -> Terms:
    return algebra.normalised(polynomial.multiplied(left, right))


def _linear_products(linear: list[Terms], cliques: list[list[int]]) -> list[Terms]:
    supports = [set(algebra.support(terms)) for terms in linear]
    starting_at: dict[int, list[int]] = {}
    for number, used in enumerate(supports):
        starting_at.setdefault(min(used), []).append(number)
    pairs: set[tuple[int, int]] = set()
    for clique in cliques:
        inside = [number for v in clique for number in starting_at.get(v, []) if supports[number].issubset(clique)]
        pairs.update(combinations(sorted(inside), 2))
    products, room = [], MOST_TERMS
    for a, b in sorted(pairs, key=lambda pair: (len(linear[pair[0]]) * len(linear[pair[1]]), pair)):
        if (room := room - len(linear[a]) * len(linear[b])) < 0:
            break
        if len(supports[a] | supports[b]) > 1:
            products.append(_times(linear[a], linear[b]))
    return products


def _triangles(signs: set[int], cliques: list[list[int]]) -> list[Terms]:
    """Return the triangle inequalities of ±1 variables, which say that two of any three are equal. 1 counts as one."""
    cuts: list[Terms] = []
    seen = set()
    for clique in cliques:
        for a, b, c in combinations([(), *((v,) for v in clique if v in signs)], 3):
            if 4 * len(cuts) > MOST_TERMS:
                return cuts
            if (a, b, c) not in seen:
                seen.add((a, b, c))
                cuts += [{(): 1.0, a + b: s, a + c: t, b + c: s * t} for s, t in product((1.0, -1.0), repeat=2)]
    return cuts


def cuts_for(statement: Statement, frame: Frame, tree: CliqueTree, strength: Strength) -> Cuts:
    """Return the frame's bounds on the variables, and what `strength` adds."""
    cuts = Cuts([], [])
    if strength == Strength.NONE:
        return cuts
    sides = {v: own for v in sorted({v for clique in tree.cliques for v in clique}) if (own := frame.sides(v))}
    monomials = {each for terms in statement.polynomials for each in terms if len(each) > 1} if sides else set()
    multiplied = {v for monomial in monomials for v in monomial}
    for v, own in sides.items():  # the product of two bounds implies both
        cuts.localized.extend([_times(*own)] if len(own) == 2 and v in multiplied else own)
    if strength == Strength.BOUNDS:
        for u, v in sorted({pair for each in monomials for pair in combinations(sorted(set(each) & sides.keys()), 2)}):
            cuts.scalar.extend(_times(left, right) for left, right in product(sides[u], sides[v]))
        return cuts
    linear = [terms for own in sides.values() for terms in own]
    linear += [terms for terms in statement.inequalities if algebra.degree(terms) == 1]
    (cuts.scalar if strength == Strength.PRODUCTS else cuts.localized).extend(_linear_products(linear, tree.cliques))
    cuts.scalar.extend(_triangles(frame.signs, tree.cliques))
    return cuts
