"""Positive semidefinite blocks, with the HRVW/KSH/M direction, called HKM for short.

It linearises XY = μI and takes the symmetric part, so the scaling is H(dX) = sym(X⁻¹ dX Y). That needs no
eigendecomposition, and keeps the sparsity of dX in the products.
"""

import numpy as np

from ...data.arrays import F64, I64
from ...data.layout import Kind, Layout
from ...runtime.parallel import tiles
from ...runtime.parallel.threads import Threads
from ...runtime.rates import block_product_seconds
from ..base import Centring, Cone
from . import block_kernels, sparse_kernels, step_kernels
from .tasks import Tasks

STEP_TOLERANCE, ROUGH_TOLERANCE = 3e-3, 4e-2


def are_definite(stack: F64) -> bool:
    if len(stack) == 1:  # without the transposed copies that NumPy makes
        from scipy.linalg import lapack

        L, info = lapack.dpotrf(stack[0].T, lower=True, clean=False)
        return info == 0 and bool(np.isfinite(L[-1, -1]))
    try:
        np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        return False
    return True


def _least_eigenvalue(stack: F64) -> float:
    """Return the smallest eigenvalue in a stack of matrices, or zero when Cholesky proves them all definite."""
    return 0.0 if are_definite(stack) else float(np.linalg.eigvalsh(stack)[:, 0].min())


class Semidefinite(Cone):
    """The PSD blocks. They add no terms d uu' to the SCM; ELEMENTS builds their part from X⁻¹ and Y."""

    code = Kind.PSD
    name = "psd"

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        self.layout = layout
        self.threads = threads
        self.degree = layout.rows
        self.tasks = Tasks(layout, touched, threads)
        self.sparse = self.tasks.sparse
        self.has_sparse = bool(self.sparse.chosen.any())
        self.sparse_sides = (self.sparse.chosen.astype(np.int64), np.zeros(layout.count, np.int64))
        self.X_factors, self.Y_factors = np.empty(layout.length), np.empty(layout.length)

    @staticmethod
    def violation(layout: Layout, blocks: I64, flat: F64, dual: bool) -> float:
        return -min(map(_least_eigenvalue, layout.stacks(flat)))

    @staticmethod
    def seconds(sizes: I64) -> F64:
        return block_product_seconds(sizes)

    def identity(self, out: F64) -> None:
        out[self.layout.diagonal] = 1.0

    def _invert_sparse_blocks(self, X: F64) -> bool:
        if not self.has_sparse:
            return True
        L, tasks = self.sparse, self.tasks
        arguments = (tasks.blocks, tasks.sparse_groups, L.gather(X), L.rows, L.columns, L.twin, L.pivots, tasks.work)
        if inside := all(self.threads.run(sparse_kernels.factor, *arguments)):
            self.tasks.over_column_blocks(sparse_kernels.invert, L.rows, L.columns, L.pivots, self.X_inverse)
        return inside

    def _factor_together(self, side: block_kernels.Side, block: int) -> bool:
        n, span = int(self.layout.sizes[block]), slice(*self.layout.starts[block : block + 2])
        if not tiles.beat_lapack(n, self.threads):
            with self.threads.in_blas():
                group = block_kernels.Group(1, np.array([block]))
                return block_kernels.factor_blocks(
                    self.tasks.blocks, group, False, side, side, self.tasks.work.values[0]
                )
        side.factors[span] = side.A[span]
        inside = tiles.factor(side.factors[span], n, self.threads)
        if inside and side.invert:
            tiles.invert(side.factors[span], n, self.threads, side.inverse[span])
        return inside

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        self.sides = (
            block_kernels.Side(X, self.X_factors, True, left),
            block_kernels.Side(Y, self.Y_factors, False, left),
        )
        self.X_inverse, self.Y = left, Y
        inside = self.tasks.factor(*self.sides)
        for side, blocks, results in zip(self.sides, self.tasks.large, inside):
            results += [self._factor_together(side, block) for block in blocks]  # fewer than two for each thread
        if self.tasks.hermitian_groups.values:
            self.threads.run(block_kernels.restore_real_form, self.tasks.blocks, self.tasks.hermitian_groups, left)
        return all(inside[0]) and self._invert_sparse_blocks(X), all(inside[1])

    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        L = self.sparse
        target, keep, extra, moves = centring
        has_extra = extra is not None
        job = block_kernels.ScalingJob(
            self.X_inverse, self.Y, dX, moves, self.Y if extra is None else extra, has_extra, target, keep, sampled, out
        )
        self.tasks.apply_scaling(job)
        if self.has_sparse:
            self.tasks.over_column_blocks(sparse_kernels.apply_scaling, L.gather(dX), L.rows, L.columns, L.pivots, job)
        if not sampled and self.tasks.unfinished.values:
            self.threads.run(
                block_kernels.finish, self.tasks.blocks, self.tasks.all_block_rows, self.tasks.unfinished, job
            )

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        self.tasks.multiply(dX, dY, out)
        if self.has_sparse:
            self.tasks.over_column_blocks(sparse_kernels.multiply, self.sparse.gather(dX), self.sparse.pivots, dY, out)

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        L = self.sparse
        tolerance = ROUGH_TOLERANCE if rough else STEP_TOLERANCE
        rays = [
            step_kernels.Ray(side.A, dA, side.factors, sparse, L.pivots.reciprocal, cap, tolerance)
            for side, dA, sparse in zip(self.sides, (dX, dY), self.sparse_sides)
        ]
        primal, dual = self.tasks.max_steps(*rays, L.gather(dX))
        return min(primal), min(dual)
