"""The graphical lasso: which variables depend on each other directly?"""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

n, random = 20, np.random.default_rng(0)
chain = np.eye(n) + 0.4 * (np.eye(n, k=1) + np.eye(n, k=-1))  # the true inverse of the covariance
samples = random.multivariate_normal(np.zeros(n), np.linalg.inv(chain), 5000)

K = cp.Variable((n, n), PSD=True)
likelihood = cp.log_det(K) - cp.trace(np.cov(samples.T) @ K)
cp.Problem(cp.Maximize(likelihood - 0.05 * cp.sum(cp.abs(K)))).solve(solver="SDPARA")

links = np.triu(np.abs(K.value) > 0.1, 1)
print(f"{links.sum()} links of {n * (n - 1) // 2} possible")
assert (links == (np.triu(chain, 1) != 0)).all()
