"""A second-order cone that is spread over the ranks."""

import numpy as np

from ...data.arrays import F64, I64
from ...runtime.parallel.team import Team
from ..soc import SecondOrder


class SpreadSecondOrder(SecondOrder):
    """The leader has the head."""

    def __init__(self, cuts: I64, team: Team) -> None:
        self.team = team
        self.lay_out(np.zeros(int(team.leads), np.int64), np.zeros(np.diff(cuts)[team.rank], np.int64))

    def _head(self, u: F64) -> F64:
        return np.array([self.team.total(float(u[self.heads].sum()))])

    def _dots(self, u: F64, v: F64) -> F64:
        return np.array([self.team.total(float(u @ v))])

    def spread_terms(self) -> list[tuple[float, F64]]:
        eta = float(self.eta[0])
        return [(2 * eta, self.w), (-2 * eta, 1 - self.tails)]
