"""A positive semidefinite block that is spread over the ranks."""

from ...data.arrays import F64, I64
from ..base import Centring
from ..psd.block_kernels import Response
from ..psd.cone import ROUGH_TOLERANCE, STEP_TOLERANCE, Semidefinite, response_to
from . import slab_kernels
from .factor import InverseFactor
from .slab import Slab
from .sparse import SparseSlab, is_sparse
from .steps import Lanczos


class SpreadSemidefinite(Semidefinite):
    def __init__(self, slab: Slab, touched: I64) -> None:
        self.slab, self.degree = slab, slab.height
        self.sparse_X = SparseSlab(slab, touched) if is_sparse(slab, touched) else None
        self.X_factor = self.sparse_X if self.sparse_X and self.sparse_X.has_factor else InverseFactor(slab)
        self.Y_factor = InverseFactor(slab)
        dense = [each.M for each in (self.X_factor, self.Y_factor) if isinstance(each, InverseFactor)]
        self.lanczos = Lanczos(slab, dense)

    def identity(self, out: F64) -> None:
        out[self.slab.diagonal] = 1.0

    def diagonal_weights(self, left: F64, right: F64, row: I64, col: I64) -> F64:
        slab = self.slab
        return left[slab.diagonal][row // slab.n] * slab.whole_vector(right[slab.diagonal])[col % slab.n]

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        self.X_inverse, self.Y = left, Y
        return self.X_factor.invert(X, left), self.Y_factor.factor(Y)

    def _times_direction(self, job: Response) -> None:
        """out = Y dX + extra"""
        if self.sparse_X:
            self.sparse_X.product(job, solves=False)
            return
        if job.has_extra or not job.has_dX:
            job.out[:] = job.extra if job.has_extra else 0.0
        if job.has_dX:
            self.slab.multiply(job.Y, job.dX, job.out, adds=bool(job.has_extra))

    def respond(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        slab, sparse = self.slab, self.sparse_X
        job = response_to(centring, self.X_inverse, self.Y, dX, sampled, out)
        if sparse and (sparse.samples_by_solve if sampled else sparse.has_factor):
            sparse.product(job, solves=True)
        else:
            self._times_direction(job._replace(out=slab.spare))
            (sparse.sample if sparse and sampled else slab.multiply)(slab.spare, self.X_inverse, out)
        if sparse and sampled:
            own = sparse.own
            out[own] = job.target * job.X_inverse[own] - job.keep * job.Y[own] - out[own]
        else:
            columns = out if sampled else slab.own_columns(out)
            slab.threads.run(slab_kernels.finish, *slab.by_rows, slab.rows, columns, job)

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        self._times_direction(response_to(Centring(0.0, 0.0), dY, dY, dX, False, out))

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        tolerance = ROUGH_TOLERANCE if rough else STEP_TOLERANCE
        if isinstance(self.X_factor, SparseSlab):
            return self.X_factor.max_step(dX, cap, tolerance), self.lanczos.max_steps([dY], cap, tolerance)[0]
        primal, dual = self.lanczos.max_steps([dX, dY], cap, tolerance)
        return primal, dual
