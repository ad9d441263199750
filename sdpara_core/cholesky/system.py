"""Builds and factors the SCM B, and solves with it.

If the Cholesky factorization fails, it is repeated in double precision, and then for B + δ diag(B) with a growing δ. So
a factor always exists, but may be inexact. The Newton system uses it only as a preconditioner.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..data.arrays import F64
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..schur.elements import Builder
from .base import BackEnd
from .long_terms import LongTerms

FIRST_SHIFT, SHIFT_GROWTH, LAST_SHIFT = 1e-15, 10.0, 1e-3
SINGLE_SHIFT = 3e-7
LONG_TERM_SHARE = 1e-9  # of the long terms' diagonal, kept in the sparse part so that it cannot be singular


class SchurSystem:
    def __init__(self, back_end: BackEnd, elements: Builder, team: Team, clock: Clock) -> None:
        self.back_end, self.elements, self.team, self.clock = back_end, elements, team, clock
        self.long_terms: LongTerms | None = None
        self.shift, self.solves = 0.0, 0

    def restart(self, single: bool) -> None:
        self.shift, self.solves = 0.0, 0
        self.back_end.single = single and self.back_end.offers_single and not self.elements.has_long_terms

    def load(self, left: F64, right: F64, term_sizes: Callable[[], F64]) -> None:
        """Set the scaling of this rank's blocks for the next factorization.

        `term_sizes` returns what the SCM's diagonal would be without cancellation, which gives a shift its scale.
        """
        self.term_sizes = cache(term_sizes)
        self.long_terms = None
        with self.clock.timing("elements"):
            self.elements.load(left, right)
            if outer := self.elements.terms_left_out():
                self.long_terms = LongTerms(outer, self.team)

    def _fill(self, batch: int, values: F64) -> None:
        single, storage = self.back_end.single, self.back_end.storage
        with self.clock.timing("elements"):
            self.elements.compute(batch, values, single)
        own = slice(*storage.batches[batch : batch + 2])
        stored = self.back_end.typed(values)
        places = self.elements.diagonal[own]
        diagonal = np.abs(stored[places]) * (1 + SINGLE_SHIFT * single)
        if self.shift and not single:  # each row by the size of its own rounding errors
            diagonal += self.shift * np.maximum(diagonal, self.term_sizes()[storage.columns[own]])
        if self.long_terms:
            diagonal += LONG_TERM_SHARE * self.long_terms.diagonal[storage.columns[own]]
        whole = diagonal[: self.back_end.whole_columns]
        whole[whole == 0] = 1.0
        stored[places] = diagonal

    def _factored(self) -> bool:
        if self.shift:
            self.term_sizes()  # all ranks together, before a back end has them compute their columns
        return self.back_end.factor(self._fill)

    def factor(self) -> bool:
        """Build and factor the SCM. After a failure, try double precision and then growing shifts.

        The precision and the shift that succeed are kept for later iterations.
        """
        with self.clock.timing("cholesky"):
            while not self._factored():
                if self.back_end.single:
                    self.back_end.single = False
                elif not self.raise_shift():
                    return False
            return not self.long_terms or self.long_terms.factor(self.back_end)

    def raise_shift(self) -> bool:
        self.shift = max(FIRST_SHIFT, self.shift * SHIFT_GROWTH)
        return self.shift <= LAST_SHIFT

    def solve(self, rhs: F64) -> F64:
        self.solves += 1
        with self.clock.timing("solve"):
            x = self.back_end.solve(rhs)
            return self.long_terms.corrected(x) if self.long_terms else x
