"""A sparse factor in extended precision, of which each rank works on some subtrees and all repeat the top.

A subtree's panels update only each other and the top. So the ranks need one sum over the top for a factorization, and
one for a solve.
"""

import numpy as np

from ..data.arrays import I64, ranges
from ..runtime.parallel.team import Team
from .array import Vector
from .factor import SupernodalMatrix
from .factor_kernels import Panels
from .workers import Workers


class SubtreeMatrix(SupernodalMatrix):
    """`owner` gives each panel's rank, or -1 in the top. All ranks must fill in the top alike."""

    def __init__(self, panels: Panels, workers: Workers, owner: I64, ranks: Team) -> None:
        super().__init__(panels, workers)
        self.owner, self.ranks = owner, ranks
        self.own, self.top = np.flatnonzero(owner == ranks.rank), np.flatnonzero(owner < 0)
        self.top_values = ranges(panels.base[self.top], np.diff(panels.base)[self.top])
        self.top_columns = np.flatnonzero(owner[panels.of_column] < 0)
        self.is_foreign = np.where(owner < 0, 0, owner)[panels.of_column] != ranks.rank

    def _add_up(self, vector: Vector, places: I64) -> None:
        parts = [Vector(words) for words in self.ranks.allgather(vector[places].words)]
        vector[places] = sum(parts[1:], parts[0])

    def factor(self) -> bool:
        if not self.ranks.leads:
            self.values[self.top_values] = 0
        if self.ranks.total(not self.factor_some(self.own)):
            return False
        self._add_up(self.values, self.top_values)
        return self.factor_some(self.top)

    def solve(self, rhs: Vector) -> Vector:
        x = rhs.copy()
        x[self.is_foreign] = 0
        self.forward(self.own, x)
        self._add_up(x, self.top_columns)
        self.forward(self.top, x)
        self.backward(self.top, x)
        self.backward(self.own, x)
        x[self.is_foreign] = 0
        return Vector(self.ranks.sum(x.words))  # type: ignore[arg-type]  # each word is zero on all ranks but one
