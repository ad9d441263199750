"""Improves positions by least squares on the distances."""

import numpy as np

from ..arrays import F64, sums
from .network import Network

REPAIR_ROUNDS = 8
CLEARLY_BETTER = 0.8


def misfits(network: Network, positions: F64) -> F64:
    nodes = np.vstack([positions, network.anchors])
    return np.linalg.norm(nodes[network.sensor] - nodes[network.other], axis=1) - network.distance


def _least_squares(network: Network, start: F64) -> F64:
    from scipy import optimize, sparse

    (count, d), mutual = start.shape, network.other < network.sensors
    edge = np.arange(len(mutual))
    rows = np.repeat(np.concatenate([edge, edge[mutual]]), d)
    cols = (np.concatenate([network.sensor, network.other[mutual]])[:, None] * d + np.arange(d)).ravel()

    def jacobian(flat: F64) -> sparse.csr_matrix:
        nodes = np.vstack([flat.reshape(count, d), network.anchors])
        offset = nodes[network.sensor] - nodes[network.other]
        unit = offset / np.maximum(np.linalg.norm(offset, axis=1, keepdims=True), 1e-300)
        return sparse.csr_matrix((np.concatenate([unit, -unit[mutual]]).ravel(), (rows, cols)), (len(edge), count * d))

    fit = optimize.least_squares(
        lambda flat: misfits(network, flat.reshape(count, d)), start.ravel(), jacobian,
        ftol=1e-5, xtol=1e-12, gtol=1e-14, max_nfev=60, tr_options={"atol": 1e-4, "btol": 1e-4},
    )  # fmt: skip
    return np.asarray(fit.x.reshape(count, d))


def _repaired(network: Network, positions: F64) -> F64 | None:
    """Move sensors that sit in a wrong local minimum, such as a mirror image, to where their neighbours put them."""
    (count, d), (sensor, neighbour, edge) = positions.shape, network.both_ways()
    around, distance = np.vstack([positions, network.anchors])[neighbour], network.distance[edge]

    def totals(columns: F64) -> F64:
        return np.column_stack([sums(sensor, column, count) for column in columns.reshape(len(sensor), -1).T])

    def strain(trial: F64) -> F64:
        return sums(sensor, (np.linalg.norm(trial[sensor] - around, axis=1) - distance) ** 2, count)

    # |u - p|² = r² is linear in u once the mean over the neighbours is subtracted.
    degree = np.bincount(sensor, minlength=count)[:, None]
    centre = totals(around) / degree
    spread = around - centre[sensor]
    scatter = totals(spread[:, :, None] * spread[:, None, :]).reshape(count, d, d)
    pull = totals(spread * ((spread**2).sum(axis=1) - distance**2)[:, None] / 2)
    trial = centre + np.einsum("sij,sj->si", np.linalg.pinv(scatter, 1e-10, hermitian=True), pull)
    for _ in range(10):  # majorization steps, each sensor alone
        offset = trial[sensor] - around
        trial = (
            totals(around + offset * (distance / np.maximum(np.linalg.norm(offset, axis=1), 1e-300))[:, None]) / degree
        )
    better = strain(trial) < CLEARLY_BETTER * strain(positions) - 1e-20
    return np.where(better[:, None], trial, positions) if better.any() else None


def polished(network: Network, start: F64) -> F64:
    best = _least_squares(network, start)
    for _ in range(REPAIR_ROUNDS):
        if (moved := _repaired(network, best)) is None:
            break
        moved = _least_squares(network, moved)
        if not np.linalg.norm(misfits(network, moved)) < np.linalg.norm(misfits(network, best)):
            break
        best = moved
    return best
