"""Solves a cvxpy model and a problem file, and checks both against answers known in closed form."""

from pathlib import Path

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401
import sdpara_core


def check(name: str, found: float, exact: float) -> None:
    assert abs(found - exact) <= 1e-6 * exact, f"{name}: {found} is not {exact}"
    print(f"{name}: {found:.7f}, and the exact answer is {exact:.7f}. Checked.\n")


n = 101
ring = np.roll(np.eye(n), 1, axis=0)
X = cp.Variable((n, n), PSD=True)
model = cp.Problem(cp.Maximize(cp.sum(cp.multiply(ring, 1 - X)) / 2), [cp.diag(X) == 1])
model.solve(solver="SDPARA")
check(f"Max-cut bound of a {n}-cycle, from cvxpy", model.value, n * (1 + np.cos(np.pi / n)) / 2)

result = sdpara_core.solve(sdpara_core.read(Path(__file__).with_name("pentagon.dat-s")), verbose=True)
check("Lovász number of the pentagon, from a file", result.primal_objective, np.sqrt(5))
