"""Shows that a large slack S, sparse but for terms of low rank, has no eigenvalue below -δ.

A Cholesky factorization of S + δI shows it up to rounding. Where that costs too much, the Lanczos method does, from a
random unit vector v (van Dorsselaer, Hochstenbach and van der Vorst 2000). Its vector number j is p_j(S) v, of length
1. So an eigenvector q with the eigenvalue λ has |q'v| |p_j(λ)| <= 1. The chance that |q'v| < t is below t √(2n / π).
Once p_j has no root up to γ and |p_j(γ)| > 1 / t, an eigenvalue below γ is as unlikely as that.

The eigenvalues near zero belong to the range Q of the factor, and make that slow. With Θ = Q'SQ and E = SQ - QΘ, it is
enough that S is above γ outside Q, and that Θ + δI - E'E / (γ + δ) is PSD.
"""

from typing import Any

import numpy as np

from ..cholesky.sparse_matrix import Pattern, SparseCholesky
from ..data.arrays import F64
from ..runtime.clock import check_time
from ..runtime.memory import available_bytes
from ..runtime.parallel.threads import Threads
from ..runtime.rates import FLOP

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


def _is_above(S: Slack, Q: F64, lifted: float, bound: float, most_steps: float, rng: np.random.Generator) -> bool:
    """Run Lanczos on S + lifted QQ'. Return whether it shows that no eigenvalue is below the bound."""
    v, before, beta, pivot = rng.standard_normal(S.n), np.zeros(S.n), 0.0, 1.0
    v /= np.linalg.norm(v)
    growth, wanted, steps = 0.0, np.log(np.sqrt(2 * S.n / np.pi) / CHANCE), 0
    while growth < wanted:
        w = S @ v
        if Q.size:
            w += Q @ (lifted * (v @ Q))
        w -= np.multiply(before, beta, out=before)
        alpha = float(v @ w)
        w -= np.multiply(v, alpha, out=before)
        pivot, beta = (
            alpha - bound - beta**2 / pivot,
            float(np.linalg.norm(w)),
        )  # of the tridiagonal matrix less the bound
        if not pivot > 0 or (steps := steps + 1) > most_steps:
            return False
        growth += np.log(pivot / max(beta, 1e-300))
        before, v = v, np.multiply(w, 1 / max(beta, 1e-300), out=w)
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
        lifted = float(np.abs(S.matrix.diagonal()).mean())
        if Q.size:
            E = (image @ W - Q @ (W * values)) / np.sqrt(values + delta)
            bound = float(np.linalg.eigvalsh(E.T @ E)[-1]) - delta
            if bound < lifted / 2 and _is_above(S, Q, lifted, bound, most_steps, self.rng):
                return True
        return _is_above(S, Q[:, :0], 0.0, -delta, most_steps, self.rng)
