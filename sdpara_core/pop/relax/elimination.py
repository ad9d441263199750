"""Uses equalities to remove variables, where that raises no degree and makes the relaxation no larger.

Substitution can cancel many digits, and the proofs allow only for the rounding of each coefficient that is left. So the
work is done in decimal arithmetic of high precision, and rounded once at the end.
"""

from collections import Counter, defaultdict
from decimal import Context, Decimal, localcontext
from itertools import compress
from typing import Any, NamedTuple

from ...data.arrays import F64
from ..algebra.polynomial import Terms
from ..algebra.special import Special
from ..algebra.statement import Statement
from ..algebra.system import System
from ..algebra.terms import degree, largest, substituted_cleanly, support
from .cliques import Size, cliques_of
from .frame import is_simple_bound

DIGITS = 60
CANCELLED = Decimal("1e-14")  # of its terms; a smaller coefficient is what the rounding of the user's own has left
PIVOT = 1e-3  # of the largest coefficient that could be one
FREELY_UP_TO = 150  # variables, in which removing all that can be is tried too


class Reduced(NamedTuple):
    """A problem with some variables removed, and their definitions. Each may use those that come after it."""

    statement: Statement
    definitions: list[tuple[int, System]]

    def completed(self, x: F64) -> F64:
        x = x.copy()
        for v, definition in reversed(self.definitions):
            x[v] = definition.values(x)[0]
        return x


def _as(number: Any, terms: Terms) -> Terms:
    return {monomial: number(value) for monomial, value in terms.items()}


class _Elimination:
    """Runs the elimination. Polynomial 0 is the objective. With `sparingly`, it links no variables that were not
    linked.
    """

    def __init__(self, statement: Statement, sparingly: bool) -> None:
        self.polynomials, self.sparingly = [_as(Decimal, terms) for terms in statement.polynomials], sparingly
        special = Special.of(statement)
        self.kept, self.complementary = set(special.two_valued), {v for pair in special.complementary for v in pair}
        self.uses: dict[int, set[int]] = defaultdict(set)
        self.partners: dict[int, set[int]] = defaultdict(set)  # in monomials above the first degree
        for number, terms in enumerate(self.polynomials):
            self._note(number, terms)
        self.in_objective: dict[int, Terms] = {}
        definitions = []
        first = 1 + len(statement.inequalities)
        for number in range(first, len(self.polynomials)):
            if (v := self._pivot(number)) is not None:
                definitions.append((v, System([_as(float, self._remove(v, number))], statement.count)))
        objective, *rules = self.polynomials
        while not self.in_objective.keys().isdisjoint(support(objective)):
            objective = substituted_cleanly(objective, self.in_objective, CANCELLED)
        objective, *rules = (_as(float, terms) for terms in (objective, *rules))
        inequalities, equalities = (list(filter(None, part)) for part in (rules[: first - 1], rules[first - 1 :]))
        self.reduced = Reduced(Statement(statement.count, objective, inequalities, equalities), definitions)

    def _note(self, number: int, terms: Terms) -> None:
        for monomial in terms:
            for v in monomial:
                self.uses[v].add(number)
                if len(monomial) > 1:
                    self.partners[v].update(monomial)

    def _stays_local(self, v: int, used: set[int]) -> bool:
        constraints = (support(self.polynomials[number]) for number in self.uses[v] if number)
        return len(used) <= 2 or (self.partners[v] <= used and all(map(used.issuperset, constraints)))

    def _pivot(self, number: int) -> int | None:
        """Return a variable that an equality can define. If it is not linear, the variable must be in no other
        constraint.
        """
        terms = self.polynomials[number]
        used, linear = set(support(terms)), degree(terms) == 1
        options = [v for v in sorted(used - self.kept) if (v,) in terms]
        if not linear:
            return next((v for v in options if not self.partners[v] and self.uses[v] <= {0, number}), None)
        if self.sparingly:
            options = [v for v in options if self._stays_local(v, used)]
        least = PIVOT * float(largest({(v,): terms[(v,)] for v in used}))
        options = [v for v in options if abs(terms[(v,)]) >= least or self.uses[v] <= {0, number}]
        return min(
            options, key=lambda v: (v in self.complementary, len(self.partners[v]), len(self.uses[v])), default=None
        )

    def _remove(self, v: int, number: int) -> Terms:
        terms = self.polynomials[number]
        image = {monomial: -value / terms[(v,)] for monomial, value in terms.items() if monomial != (v,)}
        self.polynomials[number] = {}
        for other in self.uses[v] - {number}:
            if other:
                self.polynomials[other] = substituted_cleanly(self.polynomials[other], {v: image}, CANCELLED)
            self._note(other, image)
        self.in_objective[v] = image  # all at once, as the objective may be long
        if self.partners[v]:
            for u in support(image):
                self.partners[u] |= self.partners[v].union(support(image)) - {v}
        return image


def _with_tight_epigraphs(statement: Statement) -> Statement:
    """Turn t >= f(x) into an equality where the objective rises with t, and nothing else has t."""
    uses = Counter(v for terms in statement.polynomials for monomial in terms for v in monomial)
    costs = statement.objective

    def is_tight(terms: Terms) -> bool:
        linear = (monomial for monomial in terms if len(monomial) == 1 and uses[monomial[0]] == 2)
        return not is_simple_bound(terms) and any(costs.get(each, 0.0) * terms[each] > 0 for each in linear)

    tight = list(map(is_tight, statement.inequalities))
    return statement._replace(
        inequalities=[terms for terms, is_so in zip(statement.inequalities, tight) if not is_so],
        equalities=[*statement.equalities, *compress(statement.inequalities, tight)],
    )


def eliminate(statement: Statement, dense: bool) -> Reduced:
    statement = _with_tight_epigraphs(statement)
    if not statement.equalities:
        return Reduced(statement, [])
    with localcontext(Context(prec=DIGITS)):
        options = [_Elimination(statement, sparingly=True).reduced]
        if statement.count > FREELY_UP_TO:
            return options[0]
        options.append(_Elimination(statement, sparingly=False).reduced)
    return min(options, key=lambda each: Size.of(cliques_of(each.statement, dense), 2, set()).flops)
