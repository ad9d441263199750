"""The correlation matrix nearest to an indefinite estimate."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

estimate = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])
X = cp.Variable((3, 3), PSD=True)
cp.Problem(cp.Minimize(cp.norm(X - estimate, "fro")), [cp.diag(X) == 1]).solve(solver="SDPARA")
print(X.value.round(4))
assert np.allclose(X.value[0], [1, 0.7607, 0.1573], atol=1e-4)
