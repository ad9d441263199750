"""Which variables share a moment matrix, and what a relaxation on them would cost."""

import math
from functools import cache
from typing import NamedTuple

from ...graphs.chordal import CliqueTree, chordal_cliques
from ...methods.ipm.memory import PER_ENTRY
from ...runtime.memory import require
from ...runtime.rates import FLOP, WORD
from ..algebra.statement import Statement
from ..algebra.terms import support

BYTES_TO_BUILD, WORDS_TO_BUILD = 300, 600  # for each entry


def cliques_of(statement: Statement, dense: bool) -> CliqueTree:
    """Variables are linked if they share a monomial of the objective, or a constraint. Unused ones are left out."""
    groups = {frozenset(monomial) for monomial in statement.objective}
    groups |= {frozenset(support(terms)) for terms in (*statement.inequalities, *statement.equalities)}
    used = set().union(*groups)
    if dense:
        return CliqueTree([sorted(used)], [0], [0] * statement.count, [0] * statement.count)
    tree = chordal_cliques(statement.count, map(tuple, groups))
    return tree._replace(cliques=[clique if clique[0] in used else [] for clique in tree.cliques])


@cache
def _monomials(variables: int, signs: int, degree: int) -> int:
    """Count those up to a degree, in variables of which some have no squares."""
    others = variables - signs
    return sum(math.comb(signs, j) * math.comb(others + degree - j, others) for j in range(min(signs, degree) + 1))


class Size(NamedTuple):
    moments: int
    scm_entries: int
    entries: int
    flops: int

    @classmethod
    def of(cls, tree: CliqueTree, order: int, signs: set[int]) -> "Size":
        moments = scm = entries = flops = 0
        for clique, shared in zip(tree.cliques, tree.shared):
            without_square = len(signs.intersection(clique))
            own = _monomials(len(clique), without_square, 2 * order)
            old = min(own, _monomials(shared, min(shared, without_square), 2 * order))
            moments += own - old
            scm += (own * own - old * old) // 2
            flops += (own**3 - old**3) // 3
            entries += _monomials(len(clique), without_square, order) ** 2 // 2
        return cls(moments, scm, entries, flops)

    @property
    def iteration_seconds(self) -> float:
        return FLOP * min(self.flops, 10**300) + 10 * WORD * min(self.scm_entries, 10**300)

    @property
    def building_seconds(self) -> float:
        return WORDS_TO_BUILD * WORD * min(self.entries, 10**300)

    def check(self, tree: CliqueTree, order: int, limit: int | None) -> None:
        widest = max(map(len, tree.cliques), default=0)
        what = (
            f"the relaxation of order {order} (m = {self.moments:,}, {len(tree.cliques):,} moment matrices, "
            f"the largest of order {math.comb(widest + order, order):,} on {widest:,} variables)"
        )
        need = min(8 * self.scm_entries + (PER_ENTRY + BYTES_TO_BUILD) * self.entries, 10**300)
        require(
            need, limit, what, "lower the order, or state the problem with fewer variables in each term and constraint"
        )
