"""The Lovász number of a Paley graph, which is the square root of its order."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

n = 29
i, j = np.triu_indices(n, 1)
edge = np.isin(j - i, np.arange(n) ** 2 % n)

X = cp.Variable((n, n), symmetric=True)
theta = cp.Problem(cp.Maximize(cp.sum(X)), [X >> 0, cp.trace(X) == 1, X[i[edge], j[edge]] == 0]).solve(solver="SDPARA")
print(f"theta = {theta:.6f}")
assert abs(theta - np.sqrt(n)) < 1e-5
