"""The augmented Lagrangian on a rank's rows, with its Riemannian gradient and Hessian (Wang and Hu 2023).

f(R) = C•RR' + x'r + σ/2 r'r,        r_k = A_k•RR' - b_k,
S = C + Σ (x + σr)_k A_k - Λ,        where the manifold's multipliers Λ make SR tangent,
∇f / 2 = SR,                         ∇²f[V] / 2 = the tangent part of  SV + σ Σ (A_k•(RV' + VR')) A_k R.

With a *margin* δ, C is lowered by δ(I - QQ'), for some orthonormal columns Q.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...data.arrays import F64, balanced_cuts, offsets, sums
from ...operators.one_block import Products
from ...runtime.native.routines import LANES
from ...runtime.parallel.pool import ByTask, spans
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ...runtime.rates import FLOP, WORD
from . import kernels
from .kernels import GRADIENT, HESSIAN, SLACK, Units
from .statement import Part, padded, rows_of

DENSE_SHARED_FROM = 1e6  # elements
INTERPRETER = 1e5 * WORD / FLOP  # the operations that the calls around a product take


class State(NamedTuple):
    """The Lagrangian at one R. Arrays that a product gathers from have the ghost rows after the own ones."""

    R: F64
    gradient: F64  # SR
    gradient_squared: float
    value: float
    cost: float
    residual: F64
    x: F64  # the next multipliers, x + σr
    units: Units
    on_trace: float  # the multiplier of the trace
    along_terms: F64  # the products of the terms' vectors with R


class Lagrangian:
    def __init__(self, part: Part, team: Team, threads: Threads) -> None:
        self.part, self.team, self.threads, M = part, team, threads, part.matrices
        self.rows, self.m = len(M.start) - 1, len(part.b)
        self.with_ghosts, self.is_shared = self.rows + int(part.ghosts.sum()), team.total(int(part.ghosts.sum())) > 0
        self.products = Products(*part.upper, self.m, threads)
        self.trace, lengths = team.total(part.trace_rows), np.diff(M.cost_start) + 3 * np.diff(M.start) + 8
        cuts = balanced_cuts(lengths, threads.parts(4 * WORD * lengths.sum()))
        cuts -= np.where(cuts < part.unit_rows, cuts % (part.unit_shape[0] * part.unit_shape[1]), 0)
        self.sums = np.zeros((len(cuts) - 1, kernels.SUMS))
        self.tasks = (*spans(cuts.tolist()), ByTask(list(self.sums)))
        # Conjugate gradients need few digits, and many terms are most of their work.
        self.rough_vectors = part.vectors.astype(np.float32) if part.vectors.shape[1] > 10 * LANES else part.vectors
        self.x, self.sigma = np.zeros(self.m), 1.0
        self.margin, self.Q = 0.0, np.zeros((self.rows, 0))
        self.n, self.operations = team.total(self.rows), 0.0
        self.per_column = team.total(WORD / FLOP * lengths.sum() / 4 + 8 * part.vectors.size)

    def new(self, rank: int) -> F64:
        return padded(self.with_ghosts, rank)

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> list[float]:
        """Run a kernel on all rows, and return its two sums."""
        self.threads.run(kernel, *self.tasks, *arguments)
        return list(self.team.sum(self.sums[:, : 2 * LANES].reshape(-1, 2, LANES).sum(axis=(0, 2))).tolist())

    def inner(self, U: F64, V: F64, rows: int | None = None) -> float:
        rows = self.rows if rows is None else rows
        return self.team.total(float(np.vdot(U[:rows], V[:rows])))

    def gram(self, U: F64, V: F64) -> F64:
        return self.team.broadcast_array(self.team.sum(U[: self.rows].T @ V[: self.rows]))

    def _share(self, V: F64, vectors: np.ndarray) -> F64:
        """Fill in the ghost rows, and return the products with the terms' vectors."""
        if self.is_shared:
            ghosts = np.split(V[self.rows :].reshape(-1), offsets(self.part.ghosts)[1:-1] * V.shape[1])
            self.team.alltoall_arrays([rows_of(V, rows) for rows in self.part.sent], ghosts)
        if not len(self.part.term_weight):
            return V[:0]
        return self.team.sum(self._dense(vectors.T, V[: self.rows], np.empty((len(self.part.term_weight), V.shape[1]))))

    def _dense(self, A: np.ndarray, B: F64, out: F64) -> F64:
        """Write AB, on all threads if that pays."""
        count = self.threads.count if A.size > DENSE_SHARED_FROM else 1
        B = B.astype(A.dtype, copy=False)
        parts = [slice(len(A) * k // count, len(A) * (k + 1) // count) for k in range(count)]
        self.threads.each(lambda rows: np.matmul(A[rows], B, out=out[rows]), parts)
        return out

    def _equations(self, R: F64, V: F64, along_R: F64, along_V: F64) -> F64:
        """Return A_k•(RV' + VR') / 2."""
        if not self.m:
            return self.x
        in_terms = self.part.term_weight * np.vecdot(along_R, along_V)
        return self.team.sum(self.products(R, V)) + sums(self.part.term_equation + 1, in_terms, self.m + 1)[1:]

    def _weights(self, x: F64, of_cost: float) -> F64:
        return (self.part.term_weight * np.append(x, of_cost)[self.part.term_equation])[:, None]

    def _product(
        self, mode: int, units: Units, x: F64, dx: F64, R: F64, V: F64, shift: float, H: F64, terms: F64 | None
    ) -> list[float]:
        if terms is not None:
            self._dense(self.part.vectors if mode == GRADIENT else self.rough_vectors, terms, H[: self.rows])
        if self.margin:
            lowered = self.margin * (self.Q @ self.gram(self.Q, V) - V[: self.rows])
            H[: self.rows] = lowered if terms is None else lowered + H[: self.rows]
        self.operations += INTERPRETER + self.per_column * V.shape[1]
        adds = terms is not None or bool(self.margin)
        return self.run(kernels.product, self.part.matrices, units, mode, x, dx, V.shape[1], R, V, shift, H, adds)

    def _off_trace(self, R: F64, H: F64) -> float:
        rows = self.part.trace_rows
        multiplier = self.inner(R, H, rows) / self.trace
        H[:rows] -= multiplier * R[:rows]
        return multiplier

    def project(self, at: State, H: F64) -> None:
        self.threads.run(kernels.project, *self.tasks, at.units, H.shape[1], at.R, H)
        if self.trace:
            self._off_trace(at.R, H)

    def at(self, R: F64, gradient: F64 | None = None) -> State:
        """Move R onto the manifold, in place, and evaluate. `gradient` is room for the result."""
        part, (d, height) = self.part, self.part.unit_shape
        units = Units(part.unit_rows, d, height, np.empty(part.unit_rows * height * d))
        self.threads.run(kernels.retract, *self.tasks, units, R.shape[1], R)
        if self.trace:
            R[: part.trace_rows] *= np.sqrt(self.trace / self.inner(R, R, part.trace_rows))
        along, gradient = self._share(R, part.vectors), padded(self.rows, R.shape[1]) if gradient is None else gradient
        residual = self._equations(R, R, along, along) - part.b
        x = self.x + self.sigma * residual
        total, squared = self._product(
            GRADIENT, units, x, x, R, R, 0.0, gradient, self._weights(x, 1.0) * along if len(along) else None
        )
        on_trace = self._off_trace(R, gradient) if self.trace else 0.0
        cost = total - float(x @ (residual + part.b))
        value = cost + float((self.x + x) @ residual) / 2
        squared = self.inner(gradient, gradient) if self.trace else squared
        return State(R, gradient, squared, *self.team.broadcast((value, cost)), residual, x, units, on_trace, along)

    def times(self, at: State, V: F64, H: F64, shift: float | None = None) -> float:
        """Write half the Hessian times V or, given a shift, (S + shift I) V. Return V•H."""
        along, is_hessian = self._share(V, self.rough_vectors), shift is None
        dx = 2 * self.sigma * self._equations(at.R, V, at.along_terms, along) if is_hessian else at.x
        terms = None
        if len(along):
            terms = self._weights(at.x, 1.0) * along + (self._weights(dx, 0.0) * at.along_terms if is_hessian else 0.0)
        curvature = self._product(
            HESSIAN if is_hessian else SLACK, at.units, at.x, dx, at.R, V, shift or 0.0, H, terms
        )[0]
        if not self.trace:
            return curvature
        H[: self.part.trace_rows] -= at.on_trace * V[: self.part.trace_rows]
        if is_hessian:
            self._off_trace(at.R, H)
        return self.inner(V, H)
