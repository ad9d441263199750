"""The Lovász number of a Kneser graph, stated the plain way.

Presolve finds its symmetry, and leaves a linear program.
"""

from itertools import combinations
from math import comb

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

subsets = [set(each) for each in combinations(range(11), 3)]
i, j = np.nonzero(np.triu([[not a & b for a in subsets] for b in subsets]))

X = cp.Variable((len(subsets), len(subsets)), PSD=True)
problem = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[i, j] == 0])
problem.solve(solver="SDPARA")
print(f"theta = {problem.value:.5f}; variables after presolve: {problem.solver_stats.extra_stats.m}")
assert abs(problem.value - comb(10, 2)) < 1e-4 and problem.solver_stats.extra_stats.m <= 3
