"""Cuts a graph of 100,000 nodes: the relaxation in factors, rounded by random hyperplanes (Goemans and Williamson)."""

import numpy as np

import sdpara_core

n, rng = 100_000, np.random.default_rng(0)
i, j = np.unique(np.sort(rng.integers(n, size=(2, 2 * n)), axis=0), axis=1)
i, j, nodes = i[i != j], j[i != j], np.arange(n)

# Maximise Σ (1 - Y_ij) / 2 over the edges, subject to diag Y = 1. F_0 holds the costs, and F_k picks Y_kk.
matrix, value = np.append(0 * i, nodes + 1), np.append(np.full(len(i), -0.25), np.ones(n))
problem = sdpara_core.Problem.from_entries(
    np.ones(n), [n], matrix, 0 * matrix, np.append(i, nodes), np.append(j, nodes), value
)
result = sdpara_core.solve(problem, eps=1e-3)

R = result.factor(0)
sides = R @ rng.normal(size=(R.shape[1], 20)) > 0
cut = (sides[i] != sides[j]).sum(axis=0).max()
bound = len(i) / 2 + result.primal_objective + n * 1.25 * result.dimacs[3]  # X may be that far from PSD
assert result.status == "optimal" and 0.878 * bound < cut < bound
print(f"rank {R.shape[1]}: the cut has {cut:,} of {len(i):,} edges, and no cut has more than {bound:,.0f}")
