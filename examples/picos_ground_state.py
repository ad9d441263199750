"""In PICOS: the lowest energy of a quantum system is the smallest eigenvalue of its Hamiltonian."""

import numpy as np
import picos

import cvxpy_sdpara.picos  # noqa: F401

H = np.array([[1, 1j, 0], [-1j, 0, 2], [0, 2, -1]])
state, problem = picos.HermitianVariable("state", 3), picos.Problem()
problem.minimize = (picos.Constant(H) | state).real
problem.add_list_of_constraints([state >> 0, picos.trace(state) == 1])
problem.solve(solver="sdpara")
print(f"energy: {problem.value:.6f}")
assert abs(problem.value - np.linalg.eigvalsh(H)[0]) < 1e-6
