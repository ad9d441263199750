"""The measurement that best tells two quantum states apart, against Helstrom's formula."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

kets = [np.array([1, 0]), np.array([1, 1j]) / np.sqrt(2)]
states = [np.outer(ket, ket.conj()) for ket in kets]
effects = [cp.Variable((2, 2), hermitian=True) for _ in states]
success = sum(cp.real(cp.trace(state @ effect)) for state, effect in zip(states, effects)) / 2
problem = cp.Problem(cp.Maximize(success), [sum(effects) == np.eye(2), *(effect >> 0 for effect in effects)])
print(f"probability of success: {problem.solve(solver='SDPARA'):.6f}")
assert abs(problem.value - (0.5 + np.abs(np.linalg.eigvalsh(states[0] - states[1])).sum() / 4)) < 1e-6
