"""The nearest correlation matrix of order 400. Its Schur complement would need 26 GB, so the solver chooses ADMM."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

noise = np.random.default_rng(0).uniform(-1, 1, (400, 400))
estimate = (noise + noise.T) / 2
X = cp.Variable((400, 400), PSD=True)
problem = cp.Problem(cp.Minimize(cp.sum_squares(X - estimate)), [cp.diag(X) == 1])
problem.solve(solver="SDPARA")
print(problem.status, problem.value, "by", problem.solver_stats.extra_stats.method)

# X is optimal just if it is the PSD part of the estimate with the constraint's multipliers on its diagonal (Higham
# 2002).
values, vectors = np.linalg.eigh(estimate - np.diag(problem.constraints[0].dual_value) / 2)
assert np.allclose(X.value, (vectors * values.clip(0)) @ vectors.T, atol=1e-5)
assert np.allclose(X.value.diagonal(), 1, atol=1e-6)
