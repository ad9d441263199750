"""Solves the linearised optimality conditions by GMRES.

Its preconditioner is the same system with a D̂ in place of D that is never 0 or 1. There dz can be eliminated, which
leaves the matrix P + A'HA with H = (I - D̂) / D̂. D̂ is close to D in the cones for which that matrix stays affordable. In
the others it is ½, as in ADMM, and GMRES needs more steps.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from ...cones.jacobian import Jacobian
from ...data.arrays import F64, Mask, owners, ranges
from ...runtime.clock import Clock
from ...runtime.parallel.threads import Threads
from ..admm.data import Objective
from ..admm.linear_system import linear_system
from .scaling import Scaled

NEAREST = 1e-5  # that D̂ comes to 0 and to 1
PROXIMAL = 1e-9  # added to the preconditioner's diagonal, as x may have directions that nothing sees
# The operations for which the preconditioner is dense, and close to D in all cones: at once, and after a failure.
DENSE_AT_ONCE, DENSE_IF_NEEDED = 1e8, 5e10
LONGEST_EXACT = 120  # otherwise, the packed length of a cone in which it is close
TOLERANCE, ACCEPTABLE = 1e-8, 2e-6  # of the residual
FORCING, DAMPING = 1e-5, 1e-10  # of a Newton step, whose system may be singular and slightly inconsistent
FIRST_STEPS, MOST_STEPS, BASIS_BYTES, RESTARTS = 200, 1000, 5e8, 5


def _gmres(step: Callable[[F64], F64], rhs: F64, most: int, tolerance: float) -> F64:
    """Minimise ‖step(v) - rhs‖ over a Krylov space. SciPy's has a Python loop over the basis in each step."""
    basis, hessenberg = np.empty((most + 1, len(rhs))), np.zeros((most + 1, most))
    size = np.linalg.norm(rhs)
    basis[0], null = rhs / size, np.ones(most + 1)
    for k in range(1, most + 1):
        w = step(basis[k - 1])
        for _ in range(2):
            overlap = basis[:k] @ w
            hessenberg[:k, k - 1] += overlap
            w -= overlap @ basis[:k]
        hessenberg[k, k - 1] = length = np.linalg.norm(w)
        if not length > 1e-13 * np.abs(hessenberg[:k, k - 1]).max():
            break
        # The relative residual is 1 over the norm of the Hessenberg matrix's left null vector.
        basis[k], null[k] = w / length, -(null[:k] @ hessenberg[:k, k - 1]) / length
        if tolerance * np.linalg.norm(null[: k + 1]) > 1:
            break
    if not np.isfinite(hessenberg).all():
        return 0 * rhs
    weights = linalg.lstsq(
        hessenberg[: k + 1, :k], size * np.eye(1, k + 1)[0], lapack_driver="gelsy", check_finite=False
    )[0]
    return np.asarray(weights @ basis[:k])


class System:
    def __init__(self, data: Scaled, D: Jacobian, threads: Threads) -> None:
        self.packing, self.P, self.A, self.At = data.packing, data.P, data.A, sparse.csr_array(data.A.T)
        self.m, self.D, self.threads, layout = len(data.c), D, threads, data.packing.layout
        self.times_D = D.function(lambda d, _: d)
        length, m = self.A.shape
        self.dense_operations = m * (m * (length + m / 3) + 8 * float((layout.widths**3.0).sum()) + 200 * length)
        self._factor(dense=self.dense_operations < DENSE_AT_ONCE)

    def _choose(self, is_close: Mask) -> Callable[[F64], F64]:
        """Make D̂ close to D in the marked cones. Return the product with √H."""

        def function(f: Callable[[F64], F64]) -> Callable[[F64], F64]:
            return self.D.function(lambda d, _: f(np.clip(d, NEAREST, 1 - NEAREST)), is_close)

        self.times_H, self.over_D = function(lambda d: (1 - d) / d), function(np.reciprocal)
        return function(lambda d: np.sqrt((1 - d) / d))

    def _factor(self, dense: bool) -> None:
        layout, (length, m), self.is_dense = self.packing.layout, self.A.shape, dense
        self.is_close = True  # whether D̂ is close to D in all cones
        if dense:
            rows = self._choose(np.ones(length, bool))(self.At.toarray())
            matrix = rows @ rows.T + self.P.toarray()
            matrix[np.diag_indices(m)] += PROXIMAL + 1e-14 * matrix.diagonal()
            factor = linalg.cho_factor(matrix, check_finite=False)
            self.solve_x: Callable[[F64], F64] = lambda rhs: linalg.cho_solve(factor, rhs, check_finite=False)
            return

        # One product gives column k of √H in every cone at once.
        is_scalar, lengths = layout.row_is_scalar[layout.first_row[:-1]], np.diff(self.packing.starts)
        block = owners(lengths)
        is_close = (is_scalar | (lengths <= LONGEST_EXACT))[block]
        self.is_close = bool(is_close.all())
        is_alone = is_scalar[block] | ~is_close
        first, width = (
            np.where(is_alone, np.arange(length), self.packing.starts[block]),
            np.where(is_alone, 1, lengths[block]),
        )
        columns = self._choose(is_close)(1.0 * (np.arange(length) - first == np.arange(width.max(initial=1))[:, None]))
        row, k = owners(width), ranges(0 * width, width)
        weighted = sparse.csr_array((columns[k, row], (row, first[row] + k)), (length, length)) @ self.A
        curvature = sparse.csr_array(self.P + PROXIMAL * sparse.eye_array(m))
        system = linear_system(weighted, Objective(np.zeros(m), curvature, sparse.csr_array((0, m)), np.zeros(0), 0.0))
        system.factor(1.0, self.threads, Clock())
        self.solve_x = system.solve

    def _times(self, v: F64) -> F64:
        dx, dz = v[: self.m], v[self.m :]
        ds = self.times_D(dz)
        return np.concatenate([self.P @ dx + self.At @ (ds - dz), self.A @ dx + ds])

    def _transposed_times(self, v: F64) -> F64:
        u, w = v[: self.m], v[self.m :]
        image = self.A @ u
        return np.concatenate([self.P @ u + self.At @ w, self.times_D(image + w) - image])

    def _preconditioned(self, r: F64) -> F64:
        dx = self.solve_x(r[: self.m] + self.At @ self.times_H(r[self.m :]))
        return np.concatenate([dx, self.over_D(r[self.m :] - self.A @ dx)])

    def _iterated(self, times: Callable[[F64], F64], rhs: F64, goal: float) -> tuple[F64, F64]:
        """Restart GMRES until the residual is this share of the right-hand side, or stops shrinking. Return both."""
        v, residual, size = np.zeros(len(rhs)), rhs, np.linalg.norm(rhs)
        most = int(np.clip(BASIS_BYTES / (8 * len(rhs) + 8), 20, min(MOST_STEPS, len(rhs) + 20)))
        for _ in range(RESTARTS):
            if not (before := np.linalg.norm(residual)) > goal * size:
                break
            has_fallback = not self.is_close and self.dense_operations < DENSE_IF_NEEDED
            steps, tolerance = min(most, FIRST_STEPS) if has_fallback else most, max(TOLERANCE, goal * size / before)
            better = v + self._preconditioned(
                _gmres(lambda r: times(self._preconditioned(r)), residual, steps, tolerance)
            )
            if (after := np.linalg.norm(new := rhs - times(better))) < before:
                v, residual = better, new
            if has_fallback and not after <= max(goal, ACCEPTABLE) * size:
                self._factor(dense=True)
            elif not after < before / 2:
                break
        return v, residual

    def newton_step(self, residual: F64) -> F64:
        return self._iterated(lambda v: self._times(v) + DAMPING * v, residual, FORCING)[0]

    def solve(self, rhs: F64, largest_gain: float) -> tuple[F64, bool]:
        """Return (dx, dz), and whether it solves the system. If not, it is the least-squares answer."""
        # Where steps are cheap they go on to the rounding error, so that rows of small terms are met too.
        v, residual = self._iterated(self._times, rhs, 1e-15 if self.is_close else TOLERANCE)
        size = np.linalg.norm(rhs)
        is_solved = np.linalg.norm(residual) <= ACCEPTABLE * size and np.linalg.norm(v) <= largest_gain * size
        if self.is_close:
            noise = 1e-12 * np.abs(v).max(initial=0.0)
            is_solved &= (np.abs(residual) <= 1e-3 * np.abs(rhs) + noise)[rhs != 0].all()
        if is_solved:
            return v, True
        system = LinearOperator((len(rhs), len(rhs)), self._times, self._transposed_times, dtype=np.float64)
        return lsmr(system, rhs, atol=1e-10, btol=1e-10, conlim=1e7, maxiter=10 * MOST_STEPS)[0], False
