"""Brings the long terms back into solves with a sparse SCM M that lacks them, by the Woodbury formula:

    (M + U S U')⁻¹ r = y - M⁻¹U (S + U'M⁻¹U)⁻¹ U'y,    y = M⁻¹r.

S holds the signs of the terms' weights. Each rank has only its own columns of U. The formula loses digits if M is
nearly singular, which refinement then has to win back.
"""

import numpy as np

from ..data.arrays import F64, offsets
from ..runtime.parallel.team import Team
from ..schur.terms import Outer
from .base import BackEnd


class Woodbury:
    """Solves with M + U S U', where S holds the signs of the weights."""

    def __init__(self, outer: Outer, team: Team) -> None:
        self.team, self.signs = team, np.where(outer.weights < 0, -1.0, 1.0)
        self.U = np.multiply(outer.U, np.sqrt(np.abs(outer.weights)), out=outer.U)
        self.diagonal = team.sum(np.einsum("ik,ik,k->i", self.U, self.U, np.maximum(self.signs, 0.0)))
        self.first = offsets(np.array(team.allgather(len(self.signs))))
        self.own = slice(*self.first[team.rank : team.rank + 2])

    def factor(self, back_end: BackEnd) -> bool:
        """Form and factor the capacitance matrix S + U'M⁻¹U. The back end must hold the factor of M."""
        from scipy.linalg import lapack

        team, m = self.team, len(self.U)
        capacitance = np.zeros((self.first[-1], self.first[-1]))
        capacitance[self.own, self.own] = np.diag(self.signs)
        self.solved = np.zeros((0, m))
        for rank in np.flatnonzero(np.diff(self.first)):
            first, last = self.first[rank : rank + 2]
            solved = team.sum(self.U.T.copy() if rank == team.rank else np.zeros((last - first, m)))
            back_end.solve_rows(solved)
            capacitance[first:last, self.own] += solved @ self.U
            if rank == team.rank:
                self.solved = solved
        self.lu, self.pivots, info = lapack.dgetrf(team.sum(capacitance))
        self.substitute = lapack.dgetrs
        return team.broadcast(info == 0)

    def corrected(self, x: F64) -> F64:
        """Given y = M⁻¹r, return the solution with M + U S U'."""
        along = np.zeros(self.first[-1])
        along[self.own] = x @ self.U
        # Ranks with different processors would round this ill-conditioned solve differently.
        amounts = self.team.broadcast_array(self.substitute(self.lu, self.pivots, self.team.sum(along))[0])
        return self.team.broadcast_array(x - self.team.sum(amounts[self.own] @ self.solved))
