"""Learns, from one estimate, the weight that a nuclear-norm denoiser was run with, by gradient descent."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara

seen = np.random.default_rng(0).standard_normal((5, 4))
X, weight = cp.Variable(seen.shape), cp.Parameter(nonneg=True)
problem = cp.Problem(cp.Minimize(cp.sum_squares(X - seen) / 2 + weight * cp.normNuc(X)))

weight.value = 0.8
problem.solve(solver="SDPARA")
wanted = X.value

weight.value = 0.1
for _ in range(15):
    problem.solve(solver="SDPARA")
    X.gradient = X.value - wanted  # of the loss ‖X - wanted‖² / 2
    cvxpy_sdpara.backward(problem)
    weight.value -= 0.25 * weight.gradient
print(f"weight = {weight.value:.4f}")
assert abs(weight.value - 0.8) < 1e-3
