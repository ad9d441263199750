"""The largest t for which p(x) - t is a sum of squares. In one variable that is the minimum of p."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

p = np.polynomial.Polynomial([2, 1, -4, 0, 1, -1, 1])
power = np.add.outer(range(4), range(4))  # of x in each entry of the Gram matrix
gram, t = cp.Variable((4, 4), PSD=True), cp.Variable()
matching = [cp.sum(gram[power == k]) == p.coef[k] - t * (k == 0) for k in range(7)]
print(f"p(x) >= {cp.Problem(cp.Maximize(t), matching).solve(solver='SDPARA'):.6f}")
assert abs(t.value - p(p.deriv().roots().real).min()) < 1e-5
