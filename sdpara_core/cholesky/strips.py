"""The right-looking Cholesky factorization of a dense SCM on a few ranks, in a one-dimensional block-cyclic layout.

The ranks own strips of columns in turn. The owner of strip K factors it and sends it to all, and each rank then updates
its later strips J by B_J ← B_J - L_K L_JK'. Columns are computed where they are factored, so nothing is redistributed.
Every rank receives the whole factor once, so this does not scale to many ranks.
"""

import numpy as np

from ..data.arrays import F64, aligned
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..runtime.rates import FLOP
from ..schur.panels import Storage, dense_panel
from ..schur.strip_layout import STRIPS_IN_FLIGHT, strip_columns, strip_owners, strip_width
from . import strip_kernels
from .base import BackEnd, Fill
from .lapack import lower_columns


class Strips(BackEnd):
    """The back end for a dense SCM on a few ranks.

    A *round* has one strip of each rank. All ranks keep its diagonal block, so a triangular solve needs only one
    exchange for each round.
    """

    offers_single = True

    def __init__(self, m: int, team: Team, threads: Threads) -> None:
        from scipy.linalg import blas

        self.m, self.team, self.threads = m, team, threads
        self.width = width = strip_width(m, team.size)
        self.owners: list[int] = strip_owners(m, team.size).tolist()
        self.own = [strip for strip, owner in enumerate(self.owners) if owner == team.rank]
        columns = strip_columns(m, team.rank, team.size)
        self.storage = Storage(dense_panel(m), columns, np.arange(len(columns)) * m, np.array([0, len(columns)]))
        self.values = lower_columns(m, columns)
        self.buffers = np.empty((STRIPS_IN_FLIGHT, m * width))
        self.work = aligned(strip_kernels.work_length(width))
        self.rounds = [slice(first, min(m, first + team.size * width)) for first in range(0, m, team.size * width)]
        self.squares = [np.zeros((span.stop - span.start,) * 2) for span in self.rounds]
        self.trsv = {False: blas.dtrsv, True: blas.strsv}
        self.nbytes = self.values.nbytes

    def _shape(self, strip: int) -> tuple[int, int]:
        """Return a strip's height, from the diagonal down, and its width."""
        height = self.m - strip * self.width
        return height, min(height, self.width)

    def _place(self, strip: int) -> strip_kernels.Strip:
        start = (strip // self.team.size * self.m + strip) * self.width
        return strip_kernels.Strip(self.values, self.single, start, *self._shape(strip), self.m)

    def _update(self, strip: int, earlier: int) -> None:
        strip_kernels.update_strip(self._place(strip), self.buffers[earlier % STRIPS_IN_FLIGHT], *self._shape(earlier))

    def _keep_diagonal(self, strip: int, packed: np.ndarray) -> None:
        height, width = self._shape(strip)
        block = self.diagonal[strip // self.team.size]
        first = strip % self.team.size * self.width
        block[first:, first : first + width] = packed.reshape(width, height).T[: len(block) - first]

    def clear(self) -> None:
        """Zero the lower triangle only, so that the pages above the diagonal never take memory."""
        columns = self.typed(self.values).reshape(-1, self.m)
        for number, strip in enumerate(self.own):
            columns[number * self.width : (number + 1) * self.width, strip * self.width :] = 0.0

    def factor(self, fill: Fill) -> bool:
        fill(0, self.values)
        count, definite = len(self.owners), True
        packed = [self.typed(self.buffers[k % STRIPS_IN_FLIGHT])[: np.prod(self._shape(k))] for k in range(count)]
        self.diagonal = [self.typed(square.ravel()).reshape(square.shape).T for square in self.squares]
        with self.team.relay(self.owners, packed) as relay, self.threads.in_blas(FLOP * self.m**3 / 3 / self.team.size):
            # Strip k is finished and sent before the others get their update from strip k - 1.
            for k in range(count):
                relay.wait(k - STRIPS_IN_FLIGHT)
                if self.owners[k] == self.team.rank:
                    if k:
                        self._update(k, k - 1)
                    strip_kernels.factor_strip(self._place(k), self.buffers[k % STRIPS_IN_FLIGHT], self.work)
                relay.start_next()
                for later in (strip for strip in self.own if strip > k > 0 and definite):
                    self._update(later, k - 1)
                    relay.advance()
                if self.owners[k] != self.team.rank:
                    relay.wait(k)
                definite = definite and bool(packed[k][0] > 0)
                self._keep_diagonal(k, packed[k])
        return not self.team.total(not definite)

    def _below(self, number: int) -> tuple[slice, np.ndarray]:
        """Return this rank's columns in a round, and their part of L below that round."""
        first = self.own[number] * self.width if number < len(self.own) else self.m
        columns = slice(first, min(self.m, first + self.width))
        L = self.typed(self.values).reshape(-1, self.m).T
        return columns, L[self.rounds[number].stop :, number * self.width :][:, : columns.stop - first]

    def solve(self, rhs: F64) -> F64:
        size = np.abs(rhs).max(initial=0.0) or 1.0  # keeps float32 within its range
        trsv = self.trsv[self.single]
        x = (rhs / size).astype(self.diagonal[0].dtype)
        sums = np.zeros(self.m)
        for number, span in enumerate(self.rounds):
            x[span] = trsv(self.diagonal[number], x[span] - self.team.sum(sums[span]), lower=True)
            columns, L = self._below(number)
            sums[span.stop :] += L @ x[columns]
        sums[:] = 0.0
        for number, span in reversed(list(enumerate(self.rounds))):
            columns, L = self._below(number)
            sums[columns] = x[span.stop :] @ L
            x[span] = trsv(self.diagonal[number], x[span] - self.team.sum(sums[span]), lower=True, trans=1)
        return self.team.broadcast_array(size * x.astype(np.float64))
