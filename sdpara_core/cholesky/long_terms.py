"""Brings the long terms U S U' back into solves with a sparse SCM M that lacks them, by the formula in `woodbury`.

S holds the signs of the terms' weights. Each rank has only its own columns of U.
"""

import numpy as np

from ..data.arrays import F64, offsets
from ..runtime.parallel.team import Team
from ..schur.terms import Outer
from .base import BackEnd
from .woodbury import Woodbury, factored_capacitance


class LongTerms:
    def __init__(self, outer: Outer, team: Team) -> None:
        self.team, self.signs = team, np.where(outer.weights < 0, -1.0, 1.0)
        self.U = np.multiply(outer.U, np.sqrt(np.abs(outer.weights)), out=outer.U)
        self.diagonal = team.sum(np.einsum("ik,ik,k->i", self.U, self.U, np.maximum(self.signs, 0.0)))
        self.first = offsets(np.array(team.allgather(len(self.signs))))
        self.own = slice(*self.first[team.rank : team.rank + 2])

    def factor(self, back_end: BackEnd) -> bool:
        """Form and factor the capacitance matrix S + U'M⁻¹U. The back end must hold the factor of M."""
        team, U, own, m = self.team, self.U, self.own, len(self.U)
        capacitance = np.zeros((self.first[-1], self.first[-1]))
        capacitance[own, own] = np.diag(self.signs)
        own_solved = np.zeros((0, m))
        for rank in np.flatnonzero(np.diff(self.first)):
            first, last = self.first[rank : rank + 2]
            solved = team.sum(U.T.copy() if rank == team.rank else np.zeros((last - first, m)))
            back_end.solve_rows(solved)
            capacitance[first:last, own] += solved @ U
            if rank == team.rank:
                own_solved = solved
        inverse, is_regular = factored_capacitance(team.sum(capacitance))
        before, after = np.zeros(own.start), np.zeros(len(capacitance) - own.stop)
        # Ranks with different processors would round this ill-conditioned solve differently.
        self.formula = Woodbury(
            transposed=lambda y: team.sum(np.concatenate([before, y @ U, after])),
            inverse_capacitance=lambda rhs: team.broadcast_array(inverse(rhs)),
            solved=lambda amounts: team.sum(amounts[own] @ own_solved),
        )
        return team.broadcast(is_regular)

    def corrected(self, y: F64) -> F64:
        return self.team.broadcast_array(self.formula.corrected(y))
