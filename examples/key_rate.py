"""The key rate of BB84: the least relative entropy between a state with the observed errors and its pinching."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

error_rate = 0.05
disagree = np.diag([0.0, 1.0, 1.0, 0.0])
other_basis = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]) / 2
rho = cp.Variable((4, 4), symmetric=True)
observed = [cp.trace(A @ rho) == error_rate for A in (disagree, other_basis @ disagree @ other_basis)]
pinched = cp.symmetric_wrap(cp.multiply(np.kron(np.eye(2), np.ones((2, 2))), rho))  # Alice measures her qubit
problem = cp.Problem(cp.Minimize(cp.quantum_rel_entr(rho, pinched)), [cp.trace(rho) == 1, *observed])
secret = problem.solve(solver="SDPARA") / np.log(2)

leaked = -error_rate * np.log2(error_rate) - (1 - error_rate) * np.log2(1 - error_rate)
assert abs(secret - (1 - leaked)) < 1e-6
print(f"{problem.status}: {secret - leaked:.5f} bits for each signal; Shor and Preskill give {1 - 2 * leaked:.5f}")
