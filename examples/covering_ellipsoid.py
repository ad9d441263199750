"""The smallest ellipsoid {p : |Ap + b| <= 1} that covers some points."""

import cvxpy as cp
import numpy as np

import cvxpy_sdpara  # noqa: F401

# A sheared cube with points inside it. Its ellipsoid is the sheared sphere through the corners.
random = np.random.default_rng(0)
shear = random.standard_normal((3, 3))
corners = 2.0 * np.indices((2, 2, 2)).reshape(3, -1) - 1
points = shear @ np.hstack([corners, random.uniform(-1, 1, (3, 200))]) + 5

A, b = cp.Variable((3, 3), PSD=True), cp.Variable((3, 1))
covered = cp.norm(A @ points + b @ np.ones((1, points.shape[1])), axis=0) <= 1
cp.Problem(cp.Maximize(cp.log_det(A)), [covered]).solve(solver="SDPARA")

volume = 4 / 3 * np.pi / np.linalg.det(A.value)
print(f"volume {volume:.4f}, held by {(covered.dual_value > 1e-4).sum()} points")
assert np.isclose(volume, 4 / 3 * np.pi * 3**1.5 * abs(np.linalg.det(shear)), rtol=1e-5)
