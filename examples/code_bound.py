"""A proof that no binary code of length 24 and distance 8 has more words than Golay's, by Delsarte's linear program.

The computed optimum may be just below 4,096. Its floor would then rule out a code that exists.
"""

import math

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

LENGTH, DISTANCE = 24, 8


def krawtchouk(k: int, i: int) -> int:
    return sum((-1) ** j * math.comb(i, j) * math.comb(LENGTH - i, k - j) for j in range(k + 1))


distances = range(DISTANCE, LENGTH + 1)
K = np.array([[krawtchouk(k, i) for i in (0, *distances)] for k in range(1, LENGTH + 1)])
neighbours = cp.Variable(len(distances), nonneg=True)  # of a word, on average, at each distance
problem = cp.Problem(cp.Maximize(1 + cp.sum(neighbours)), [K[:, 0] + K[:, 1:] @ neighbours >= 0])
problem.solve(solver="SDPARA", rigorous=True)

upper = problem.solver_stats.extra_stats.bounds[1]
print(f"computed {problem.value:.6f}, proved at most {upper:.6f}: a code has at most {math.floor(upper)} words")
assert math.floor(upper) == 4096
