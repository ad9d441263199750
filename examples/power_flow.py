"""AC optimal power flow on a radial feeder: the relaxation W = v v*, and the voltages recovered from it."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

n, random = 60, np.random.default_rng(0)
admittance = np.zeros((n, n), complex)
for bus in range(1, n):
    ends = [bus, random.integers(bus // 2, bus)]
    admittance[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / (random.uniform(0.5, 1.5) * (0.01 + 0.02j))
load = random.uniform(0.005, 0.02, n) * (1 + 0.3j)
plants = np.eye(n)[:, [0, n // 2, n - 1]]

W, p, q = cp.Variable((n, n), hermitian=True), cp.Variable(3, nonneg=True), cp.Variable(3)
injected = cp.sum(cp.multiply(admittance.conj(), W), axis=1)
balance = [cp.real(injected) == plants @ p - load.real, cp.imag(injected) == plants @ q - load.imag]
limits = [cp.real(cp.diag(W)) >= 0.95**2, cp.real(cp.diag(W)) <= 1.05**2, p[1:] <= 0.2, cp.abs(q) <= 0.3]
cost = cp.Problem(cp.Minimize([30, 20, 25] @ p), [W >> 0, *balance, *limits]).solve(solver="SDPARA")

# Only the entries of W on the lines matter to the solver. It fills in the rest with a low rank.
values, vectors = np.linalg.eigh(W.value)
voltage = np.sqrt(values[-1]) * vectors[:, -1] * np.exp(-1j * np.angle(vectors[0, -1]))
mismatch = np.abs(voltage * (admittance @ voltage).conj() - (plants @ (p.value + 1j * q.value) - load)).max()
print(f"cost {cost:.4f}; voltages from {abs(voltage).min():.4f} to {abs(voltage).max():.4f}; mismatch {mismatch:.0e}")
assert mismatch < 1e-5
