"""Bounds the distance from a point to the solutions of a sparse system Au = b.

If A has independent rows, some solution is within ‖Au - b‖ / σ of u, for any σ² ≤ λ_min(AA'). Such a σ is proved as in
`membership`, from a sparse factorization in double precision and the standard bound on the rounding of a product.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import norm, splu

from ..data.arrays import F64, I64, generic
from .dimacs import ROUNDING

MOST_PRODUCTS = 4e9  # that AA' may take
INVERSE_ITERATIONS = 12
DENSE_FROM = 0.05  # the share of non-zeros from which a factor is multiplied as a dense matrix


class NoProofError(Exception):
    """Its text says why a bound could not be proved."""


def _factored(G: Any) -> Any:
    return splu(sparse.csc_array(G), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def least_eigenvalue(G: Any, error: float) -> float:
    """Return a proved positive lower bound for each symmetric matrix within `error` of G, or else zero."""
    n = G.shape[0]
    try:
        factor, v = _factored(G), generic(n)
        for _ in range(INVERSE_ITERATIONS):
            v = factor.solve(v / np.linalg.norm(v))
        shift = 0.25 / float(np.linalg.norm(v))
        shifted = sparse.csr_array(G - shift * sparse.eye_array(n))
        factor = _factored(shifted)
    except RuntimeError:  # it is exactly singular
        return 0.0
    pivots = factor.U.diagonal()
    if not (pivots > 0).all():
        return 0.0
    R = sparse.csr_array(factor.L @ sparse.diags_array(np.sqrt(pivots)))[factor.perm_c]
    terms, size = int(np.diff(R.indptr).max()), float(R.data @ R.data)
    if R.nnz > DENSE_FROM * n * n:
        miss = float(np.linalg.norm(shifted.toarray() - (dense := R.toarray()) @ dense.T))
    else:
        miss = float(norm(shifted - R @ R.T))
    return shift / 2 if miss + (terms + 2) * ROUNDING * (size + n * shift) + error < shift / 4 else 0.0


def distinct_rows(rows: Any) -> I64:
    """Return the rows of a sparse matrix without those that are zero, or exactly ± an earlier one."""
    marks = rows @ generic(rows.shape[1])
    _, first, twin = np.unique(np.abs(marks), return_index=True, return_inverse=True)
    twin = first[twin]
    signs = np.where(marks * marks[twin] < 0, -1.0, 1.0)
    differs = abs(rows - sparse.diags_array(signs) @ rows[twin]).sum(axis=1) > 0
    return np.flatnonzero((differs | (twin == np.arange(len(twin)))) & (abs(rows).sum(axis=1) > 0))


class Enclosure:
    """A may be off by a few roundings in each entry. `name` is what messages call its rows."""

    def __init__(self, A: Any, name: str) -> None:
        self.least_singular_value = 1.0
        if not A.shape[0]:
            return
        if (np.bincount(A.indices) ** 2.0).sum() > MOST_PRODUCTS:
            raise NoProofError(f"{name} are too many and too dense to enclose a solution")
        G = A @ A.T
        error = (int(np.diff(A.indptr).max()) + 32) * ROUNDING * float(A.data @ A.data)
        if not (least := least_eigenvalue(G, error)):
            raise NoProofError(f"{name} are linearly dependent, or nearly; leave out the redundant ones")
        self.least_singular_value, self.factor = 0.99 * least**0.5, _factored(G)

    def multipliers(self, residual: F64) -> F64:
        """Return the λ for which A'λ is the least change of u that makes this change in Au."""
        return np.asarray(self.factor.solve(residual))
