"""Shows that a large slack S, sparse but for terms of low rank, has no eigenvalue below -δ.

A Cholesky factorization of S + δI shows it up to rounding. Where that costs too much, the Lanczos method does, from a
random unit vector v (van Dorsselaer, Hochstenbach and van der Vorst 2000). Its vector number j is p_j(S) v, of length
1. So an eigenvector q with the eigenvalue λ has |q'v| |p_j(λ)| <= 1. The chance that |q'v| < t is below t √(2n / π).
Once p_j has no root up to γ and |p_j(γ)| > 1 / t, an eigenvalue below γ is as unlikely as that.

The eigenvalues near zero belong to the range Q of the factor, and make that slow. With Θ = Q'SQ and E = SQ - QΘ, it is
enough that S is above γ outside Q, and that Θ + δI - E'E / (γ + δ) is PSD.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..cholesky.sparse_matrix import Pattern, SparseCholesky
from ..data.arrays import F64, balanced_cuts, inverse
from ..graphs.lists import stable_order
from ..runtime.clock import check_time
from ..runtime.memory import available_bytes
from ..runtime.parallel.pool import spans
from ..runtime.parallel.threads import Threads, parts_of_sum
from ..runtime.rates import FLOP, WORD
from . import lanczos_kernels

AFFORDABLE = 4e10  # operations of a factorization
CHANCE = 1e-9  # that one run of Lanczos passes a false bound; a solve makes fewer than a thousand
LIKELY_GAP = 1e-3  # from zero to the eigenvalues outside Q, as a share of the diagonal


class Slack:
    """S = matrix + V diag(factors) V'."""

    def __init__(self, matrix: Any, V: F64, factors: F64) -> None:
        self.matrix, self.V, self.factors, self.n = matrix, V, factors, len(V)

    def __matmul__(self, W: F64) -> F64:
        image = self.matrix @ W
        return np.asarray(image + self.V @ (self.factors * (W.T @ self.V)).T if len(self.factors) else image)


class _Lanczos:
    """The rows of S are sorted by their length, so that the processor can predict where each ends."""

    def __init__(self, S: Slack, rng: np.random.Generator, threads: Threads) -> None:
        self.S, self.rng, self.threads = S, rng, threads
        self.order = stable_order(np.diff(S.matrix.indptr))
        matrix = S.matrix[self.order]
        self.rows = matrix.indptr.astype(np.int64), inverse(self.order).astype(np.int32)[matrix.indices], matrix.data
        self.tasks = spans(balanced_cuts(np.diff(matrix.indptr) + 3, parts_of_sum(WORD * matrix.nnz)).tolist())

    def _sum(self, kernel: Callable[..., float], *arguments: Any) -> float:
        return sum(self.threads.run(kernel, *self.tasks, *arguments))

    def is_above(self, Q: F64, lifted: float, bound: float, most_steps: float) -> bool:
        """Run on S + lifted QQ'. Return whether that shows that no eigenvalue is below the bound."""
        n, V = self.S.n, np.hstack([self.S.V, Q])[self.order]
        factors = np.append(self.S.factors, np.full(Q.shape[1], lifted))
        # The Lanczos vector is u / length, and the one before it is w / before.
        u, w, before, beta, pivot = self.rng.standard_normal(n), np.zeros(n), 1.0, 0.0, 1.0
        length, growth, wanted, steps = float(np.linalg.norm(u)), 0.0, np.log(np.sqrt(2 * n / np.pi) / CHANCE), 0
        while growth < wanted:
            weight = -beta / before
            if V.size:
                w, weight = weight * w + V @ (factors * (u @ V) / length), 1.0
            alpha = self._sum(lanczos_kernels.multiply, *self.rows, 1 / length, u, weight, w) / length
            pivot = alpha - bound - beta**2 / pivot  # of the tridiagonal matrix less the bound
            beta = math.sqrt(self._sum(lanczos_kernels.subtract, alpha / length, u, w))
            if not (pivot > 0 and beta < np.inf) or (steps := steps + 1) > most_steps:
                return False
            if beta == 0:  # the vectors span an invariant space, in which the start lies
                break
            growth += math.log(pivot / beta)
            u, w, length, before = w, u, beta, length
            if most_steps == np.inf:
                check_time()
        return True


class Certifier:
    """Tests slacks of one pattern. `method` is "cholesky" or "lanczos"."""

    def __init__(self, pattern: Pattern, has_terms: bool, threads: Threads) -> None:
        self.pattern, self.threads, self.rng = pattern, threads, np.random.default_rng(0)
        tree = None if has_terms else pattern.tree
        self.is_sparse = bool(tree and tree.flops < AFFORDABLE and 30 * tree.nonzeros < available_bytes())
        self.method = "cholesky" if self.is_sparse or (has_terms and pattern.n**3 / 3 < AFFORDABLE) else "lanczos"

    def _by_sparse_cholesky(self, S: Slack, delta: float) -> bool:
        order, panels, parent = self.pattern.panels
        cholesky, every = SparseCholesky(panels, parent, self.threads), np.arange(S.n)
        return cholesky.factor(cholesky.elements_of(S.matrix[order][:, order]), (cholesky.places(every, every), delta))

    def _by_dense_cholesky(self, S: Slack, delta: float) -> bool:
        from scipy.linalg import lapack

        with self.threads.in_blas(FLOP * S.n**2 * (S.n / 3 + 2 * len(S.factors))):
            whole, listed = (S.V * S.factors) @ S.V.T, S.matrix.tocoo()
            whole[listed.row, listed.col] += listed.data
            whole[np.diag_indices(S.n)] += delta
            return bool(lapack.dpotrf(whole.T, overwrite_a=True, clean=False)[1] == 0)

    def wants_basis(self, S: Slack, delta: float, rank: int) -> bool:
        """Q saves Lanczos steps, but makes each one dearer. At a loose tolerance and a high rank, that is a loss."""
        dearer = 1 + S.n * rank / (2 * S.matrix.nnz + S.V.size + 1)
        return self.method == "cholesky" or LIKELY_GAP * np.abs(S.matrix.diagonal()).mean() > delta * dearer**2

    def holds(self, S: Slack, delta: float, Q: F64, most_steps: float = np.inf) -> bool:
        """Return whether S + δI is shown to be PSD. Q has orthonormal columns, on which S nearly vanishes."""
        image = S @ Q
        values, W = np.linalg.eigh(Q.T @ image)
        if not values.min(initial=0.0) > -delta:
            return False
        if self.method == "cholesky":
            return self._by_sparse_cholesky(S, delta) if self.is_sparse else self._by_dense_cholesky(S, delta)
        lifted, lanczos = float(np.abs(S.matrix.diagonal()).mean()), _Lanczos(S, self.rng, self.threads)
        if Q.size:
            E = (image @ W - Q @ (W * values)) / np.sqrt(values + delta)
            bound = float(np.linalg.eigvalsh(E.T @ E)[-1]) - delta
            if bound < lifted / 2 and lanczos.is_above(Q, lifted, bound, most_steps):
                return True
        return lanczos.is_above(Q[:, :0], 0.0, -delta, most_steps)
