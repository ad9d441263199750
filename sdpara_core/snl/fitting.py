"""Least squares on the distances, plain or robust."""

from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from ..data.arrays import F64, Mask
from .network import Network

EXACT = 1e-9  # a misfit below this is rounding
DIRECT_UP_TO = 600  # sensors; larger networks are fitted by an iterative solver
STEPS, SETTLED = 60, 1e-6
WILD = 8.0  # times the typical misfit
CAUCHY, COOLING, COOLINGS = 3.0, 0.3, 25  # the robust loss is quadratic up to so many typical misfits


def misfits(network: Network, positions: F64) -> F64:
    nodes = np.vstack([positions, network.anchors])
    return np.linalg.norm(nodes[network.sensor] - nodes[network.other], axis=1) - network.distance


def typical(errors: F64) -> float:
    """Estimate the errors' standard deviation from their median, so that a few wild ones do not count."""
    return max(1.48 * float(np.median(np.abs(errors))), EXACT) if len(errors) else EXACT


def wild(errors: F64, factor: float = WILD) -> Mask:
    return np.abs(errors) > factor * max(typical(errors), 1e3 * EXACT)


def jacobian(network: Network, positions: F64) -> sparse.csr_array:
    count, d = positions.shape
    mutual, edge = network.other < count, np.arange(len(network.sensor))
    nodes = np.vstack([positions, network.anchors])
    offset = nodes[network.sensor] - nodes[network.other]
    unit = offset / np.maximum(np.linalg.norm(offset, axis=1, keepdims=True), 1e-300)
    rows = np.repeat(np.concatenate([edge, edge[mutual]]), d)
    cols = (np.concatenate([network.sensor, network.other[mutual]])[:, None] * d + np.arange(d)).ravel()
    return sparse.csr_array((np.concatenate([unit, -unit[mutual]]).ravel(), (rows, cols)), (len(edge), count * d))


def factored(matrix: sparse.sparray, shift: float) -> Any:
    """Return the sparse factorization of a semidefinite matrix plus `shift` times the identity."""
    shifted = sparse.csc_array(matrix + shift * sparse.eye_array(matrix.shape[0]))
    return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _levenberg(network: Network, positions: F64, root: F64, steps: int) -> F64:
    errors, damping = root * misfits(network, positions), 1e-3
    for _ in range(steps):
        J = sparse.diags_array(root) @ jacobian(network, positions)
        normal, gradient, before = J.T @ J, J.T @ errors, errors @ errors
        while damping < 1e6:
            trial = positions - factored(normal, damping).solve(gradient).reshape(positions.shape)
            if (after := root * misfits(network, trial)) @ after < before:
                break
            damping *= 30
        else:
            break
        positions, errors, damping = trial, after, max(damping / 10, 1e-12)
        if errors @ errors > (1 - SETTLED) * before or np.abs(errors).max() < 1e-14:
            break
    return positions


def fitted(network: Network, start: F64, weights: F64 | None = None, steps: int = STEPS) -> F64:
    root = np.ones(len(network.sensor)) if weights is None else np.sqrt(weights)
    if network.sensors <= DIRECT_UP_TO or (weights is None and len(network.anchors) < network.sensors / 50):
        return _levenberg(network, start, root, steps)
    fit = optimize.least_squares(
        lambda flat: root * misfits(network, flat.reshape(start.shape)),
        start.ravel(),
        lambda flat: sparse.csr_matrix(sparse.diags_array(root) @ jacobian(network, flat.reshape(start.shape))),
        ftol=1e-5, xtol=1e-12, gtol=1e-14, max_nfev=steps, tr_options={"atol": 1e-4, "btol": 1e-4},
    )  # fmt: skip
    return np.asarray(fit.x.reshape(start.shape))


def robustly_fitted(network: Network, positions: F64) -> F64:
    """Reweight for Cauchy's loss, whose scale comes down gradually, so that no good measurement is given up early."""
    scale = float(np.median(network.distance)) or 1.0
    for _ in range(COOLINGS):
        errors = misfits(network, positions)
        scale, before = max(COOLING * scale, CAUCHY * typical(errors)), scale
        positions = fitted(network, positions, 1 / (1 + (errors / scale) ** 2), steps=3)
        if scale > 0.95 * before and scale < np.median(network.distance) / 2:
            break
    return positions
