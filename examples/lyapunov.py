"""One quadratic Lyapunov function for two systems proves that any switching between them is stable."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

systems = [np.array([[0.0, 1], [-2, -1]]), np.array([[0.0, 1], [-3, -1]])]
P = cp.Variable((2, 2), symmetric=True)
decay = [A.T @ P + P @ A << -np.eye(2) for A in systems]
cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(2), *decay]).solve(solver="SDPARA")
print("P =", P.value.round(4).tolist())
assert all(np.linalg.eigvalsh(A.T @ P.value + P.value @ A).max() < -0.999 for A in systems)
