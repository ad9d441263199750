"""The Cholesky factor of S + shift I, as in SE-Sync (Rosen and others 2019). Grids and pose graphs crawl without it."""

import numpy as np
from scipy import sparse

from ...cholesky.sparse_matrix import SparseCholesky
from ...data.arrays import F64, inverse
from ...runtime.parallel.threads import Threads
from .lagrangian import State
from .statement import Part, padded

SHIFT_GROWTH = 4.0


class SlackFactor:
    """It needs all rows on one rank, and no equations but the manifold's."""

    def __init__(self, part: Part, threads: Threads) -> None:
        assert part.factor
        self.order, panels, parent = part.factor
        M, (d, height), n = part.matrices, part.unit_shape, len(self.order)
        self.cholesky, self.place = SparseCholesky(panels, parent, threads), inverse(self.order)
        self.cost = self.cholesky.elements_of(
            sparse.csr_array((M.cost, M.cost_column, M.cost_start), (n, n))[self.order][:, self.order]
        )
        self.diagonal = self.cholesky.places(self.place, self.place)
        rows, vector = self.place[: part.unit_rows].reshape(-1, d * height), np.arange(d * height) // height
        row, col = np.broadcast_arrays(rows[:, :, None], rows[:, None])
        is_stored = (row == col) | ((row > col) & (vector[:, None] != vector))
        self.in_units, self.multiplier = self.cholesky.places(row[is_stored], col[is_stored]), np.flatnonzero(is_stored)
        self.shift, self.work = 0.0, padded(n, 1)
        self.nbytes = self.cholesky.back_end.nbytes

    def factor(self, at: State, least_shift: float) -> None:
        """Take the least shift of a ladder that makes the matrix definite."""
        self.shift, multipliers = max(least_shift, self.shift / SHIFT_GROWTH), -at.units.multipliers[self.multiplier]
        while (
            not self.cholesky.factor(self.cost, (self.in_units, multipliers), (self.diagonal, self.shift))
            and self.shift < np.inf
        ):
            self.shift *= SHIFT_GROWTH

    def __call__(self, residual: F64, out: F64) -> None:
        self.work = self.work if self.work.shape == residual.shape else padded(*residual.shape)
        residual.take(self.order, axis=0, out=self.work, mode="clip")
        self.cholesky.solve(self.work)
        self.work.take(self.place, axis=0, out=out, mode="clip")
