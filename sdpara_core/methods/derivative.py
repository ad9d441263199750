"""The derivative of a solution, from the linearised optimality conditions (Agrawal and others 2019).

The problem is min x'Px / 2 + c'x subject to s = b - Ax in the cone, with the dual y. With z = s - y, the solution has
s = Π(z) and y = Π(z) - z. Let D be the Jacobian of the projection Π. Then changes δc and δb of the data give

    P dx + A'(D - I) dz = -δc,    A dx + D dz = δb,    dy = (D - I) dz.

The map from (-δc, δb) to (dx, dy) is symmetric, so it serves the adjoint too. It is built on the model as it was
stated, and so does not depend on the method, the form or presolve.

GMRES solves the system. Its preconditioner is the same system with a D̂ in place of D that is never 0 or 1. There
dz can be eliminated, which leaves the matrix P + A'HA with H = (I - D̂) / D̂. D̂ is close to D in the cones for which that
matrix stays affordable. In the others it is ½, as in ADMM, and GMRES needs more steps.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from ..cones.jacobian import Jacobian
from ..cones.packing import Packing
from ..data.arrays import F64, Mask, owners, ranges
from ..presolve.dual_form.conic import Conic
from ..presolve.equilibrate import equilibrate
from ..runtime.clock import Clock
from ..runtime.parallel.threads import Threads
from .admm.data import Objective
from .admm.linear_system import linear_system

NEAREST = 1e-5  # that D̂ comes to 0 and to 1
PROXIMAL = 1e-9  # added to the preconditioner's diagonal, as x may have directions that nothing sees
# The operations for which the preconditioner is dense, and close to D in all cones: at once, and after a failure.
DENSE_AT_ONCE, DENSE_IF_NEEDED = 1e8, 5e10
LONGEST_EXACT = 120  # otherwise, the packed length of a cone in which it is close
TOLERANCE, ACCEPTABLE = 1e-7, 2e-6  # of the residual
FIRST_STEPS, MOST_STEPS, BASIS_BYTES, RESTARTS = 200, 1000, 5e8, 5
LARGEST_GAIN = 1e8  # from the equilibrated data to the solution; more means that the system is singular
BLUR = 3.0  # times √μ; an eigenvalue of z below that cannot be told from zero
AT_KINK = 1e-3  # of dz


def _gmres(step: Callable[[F64], F64], rhs: F64, most: int) -> F64:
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
        if TOLERANCE * np.linalg.norm(null[: k + 1]) > 1:
            break
    weights = linalg.lstsq(
        hessenberg[: k + 1, :k], size * np.eye(1, k + 1)[0], lapack_driver="gelsy", check_finite=False
    )[0]
    return np.asarray(weights @ basis[:k])


class Linearisation:
    """The system above, in equilibrated units in which s and y are of one size."""

    def __init__(self, conic: Conic, x: F64, y: F64, threads: Threads) -> None:
        layout, self.m, self.threads = conic.cones.layout, len(x), threads
        self.packing = Packing(layout, np.zeros(layout.count, bool))
        scaling = equilibrate(conic.program(None))
        self.row, self.column = scaling.line[self.packing.lines()], scaling.constraint
        s, y = self.row * (conic.b - conic.A @ x), y / self.row
        sizes = (
            np.linalg.norm(s) + np.linalg.norm(x / self.column),
            np.linalg.norm(y) + np.linalg.norm(conic.c * self.column),
        )
        self.cost = float(sizes[0] / sizes[1]) if min(sizes) > 0 else 1.0
        y *= self.cost

        A = sparse.coo_array(conic.A)
        self.A = sparse.csr_array((A.data * self.row[A.row] * self.column[A.col], (A.row, A.col)), A.shape)
        self.At = sparse.csr_array(self.A.T)
        row, col, value = conic.quadratic
        self.P = sparse.csr_array(
            (self.cost * value * self.column[row] * self.column[col], (row, col)), (self.m, self.m)
        )
        mu = abs(s @ y) / max(layout.lines, 1)
        self.D = Jacobian(self.packing, s - y, BLUR * np.sqrt(mu) + 1e-9 * np.abs(s - y).max(initial=0.0), threads)
        self.times_D = self.D.function(lambda d, _: d)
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
        if dense:
            rows = self._choose(np.ones(length, bool))(self.At.toarray())
            matrix = rows @ rows.T + self.P.toarray()
            matrix[np.diag_indices(m)] += PROXIMAL + 1e-14 * matrix.diagonal()
            factor = linalg.cho_factor(matrix, check_finite=False)
            self.solve_x: Callable[[F64], F64] = lambda rhs: linalg.cho_solve(factor, rhs, check_finite=False)
            return

        # One product gives column k of √H in every cone at once.
        is_scalar, lengths = layout.line_is_scalar[layout.first_line[:-1]], np.diff(self.packing.starts)
        block = owners(lengths)
        is_close = (is_scalar | (lengths <= LONGEST_EXACT))[block]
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

    def _solved(self, rhs: F64) -> tuple[F64, bool]:
        """Return (dx, dz), and whether it solves the system. If not, it is the least-squares answer."""
        v, residual, size = np.zeros(len(rhs)), rhs, np.linalg.norm(rhs)
        most = int(np.clip(BASIS_BYTES / (8 * len(rhs)), 20, min(MOST_STEPS, len(rhs) + 20)))
        for _ in range(RESTARTS):
            if (before := np.linalg.norm(residual)) <= ACCEPTABLE * size:
                break
            has_fallback = not self.is_dense and self.dense_operations < DENSE_IF_NEEDED
            steps = min(most, FIRST_STEPS) if has_fallback else most
            v = v + self._preconditioned(_gmres(lambda r: self._times(self._preconditioned(r)), residual, steps))
            residual = rhs - self._times(v)
            if has_fallback and not np.linalg.norm(residual) <= ACCEPTABLE * size:
                self._factor(dense=True)
            elif not np.linalg.norm(residual) < before / 2:
                break
        if np.linalg.norm(residual) <= ACCEPTABLE * size and np.linalg.norm(v) <= LARGEST_GAIN * size:
            return v, True
        system = LinearOperator((len(rhs), len(rhs)), self._times, self._transposed_times, dtype=np.float64)
        return lsmr(system, rhs, atol=1e-10, btol=1e-10, conlim=1e7, maxiter=10 * MOST_STEPS)[0], False

    def solve(self, for_x: F64, for_y: F64) -> tuple[F64, F64]:
        """Return dx and dy, given -δc and δb. Warn if the solution is not differentiable in that direction."""
        rhs = np.concatenate([self.cost * self.column * for_x, self.row * for_y])
        v, is_solved = self._solved(rhs)
        dx, dz = v[: self.m], v[self.m :]
        at_kink = np.linalg.norm(self.D.function(lambda _, kink: kink)(dz)) > AT_KINK * np.linalg.norm(v)
        if at_kink or not is_solved:
            cause = (
                "a constraint is active with a zero multiplier"
                if is_solved
                else "it is not unique, or is ill-conditioned"
            )
            message = f"the solution is not differentiable, as {cause}; the derivative is a least-squares answer"
            warnings.warn(message, stacklevel=2)
        return self.column * dx, self.row * (self.times_D(dz) - dz) / self.cost


def solve_linearised(conic: Conic, x: F64, y: F64, for_x: F64, for_y: F64) -> tuple[F64, F64]:
    """Apply the derivative at the solution (x, y), or its adjoint."""
    with Threads(1) as threads:
        return Linearisation(conic, x, y, threads).solve(for_x, for_y)
