"""The least trace of a Lyapunov matrix, for a range of decay rates. Each solve starts from the one before."""

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import cvxpy_sdpara  # noqa: F401

n = 12
A = np.random.default_rng(0).standard_normal((n, n)) / np.sqrt(n) - 2 * np.eye(n)
rate, P = cp.Parameter(), cp.Variable((n, n), PSD=True)
problem = cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A + rate * P << -np.eye(n)])

for rate.value in np.linspace(0.1, 1, 10):
    problem.solve(solver="SDPARA")
    print(f"rate {rate.value:.1f}: trace {problem.value:.5f} in {problem.solver_stats.num_iters} iterations")
    exact = solve_continuous_lyapunov(A.T + rate.value / 2 * np.eye(n), -np.eye(n))
    assert abs(problem.value - np.trace(exact)) < 1e-5
