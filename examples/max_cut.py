"""Max-cut: the semidefinite bound, and a cut from random hyperplanes (Goemans and Williamson)."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

n, random = 100, np.random.default_rng(0)
edges = np.triu(random.random((n, n)) < 0.1, 1)

X = cp.Variable((n, n), PSD=True)
bound = cp.Problem(cp.Maximize(cp.sum(cp.multiply(edges, 1 - X)) / 2), [cp.diag(X) == 1]).solve(solver="SDPARA")

values, vectors = np.linalg.eigh(X.value)
sides = (vectors * np.sqrt(np.maximum(values, 0))) @ random.standard_normal((n, 200)) > 0
cut = max((edges & (side[:, None] != side)).sum() for side in sides.T)
print(f"a cut of {cut} edges; none can exceed {bound:.2f}")
assert 0.878 * bound <= cut <= bound
