"""Improves positions by least squares on the distances."""

from collections.abc import Callable

import numpy as np

from ..data.arrays import F64, Mask, inverse, sums
from .network import Network

STRAINED = 2.0  # times the median
EXACT = 1e-9  # a misfit below this is rounding


def misfits(network: Network, positions: F64) -> F64:
    nodes = np.vstack([positions, network.anchors])
    return np.linalg.norm(nodes[network.sensor] - nodes[network.other], axis=1) - network.distance


def fitted(network: Network, start: F64) -> F64:
    from scipy import optimize, sparse

    count, d = start.shape
    mutual = network.other < network.sensors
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


def _strained(network: Network, positions: F64) -> Mask:
    """Mark the sensors that fit their measurements unusually badly, and their neighbours."""
    sensor, neighbour, edge = network.both_ways()
    strain = sums(sensor, misfits(network, positions)[edge] ** 2, network.sensors) / np.bincount(sensor)
    worst = np.append(strain > max(STRAINED * np.median(strain), EXACT**2), np.zeros(len(network.anchors), bool))
    return worst[: network.sensors] | (sums(sensor, worst[neighbour], network.sensors) > 0)


def _around(network: Network, positions: F64, loose: Mask) -> Network:
    """Return the network of the loose sensors, in which all others are anchors."""
    free = np.append(loose, np.zeros(len(network.anchors), bool))
    number = inverse(np.argsort(~free, kind="stable"))
    edges = free[network.sensor] | free[network.other]
    sensor, other = np.sort([number[network.sensor[edges]], number[network.other[edges]]], axis=0)
    return Network(
        int(loose.sum()), np.vstack([positions, network.anchors])[~free], sensor, other, network.distance[edges]
    )


def _better_parts(part: Network, old: F64, new: F64) -> F64:
    """Take the new positions in each connected group where they fit better."""
    from scipy import sparse

    mutual = part.only(part.other < part.sensors)
    graph = sparse.coo_array((np.ones(len(mutual.sensor)), (mutual.sensor, mutual.other)), (part.sensors,) * 2)
    count, group = sparse.csgraph.connected_components(graph, directed=False)
    gain = sums(group[part.sensor], misfits(part, old) ** 2 - misfits(part, new) ** 2, count)
    return np.where((gain > 0)[group, None], new, old)


def polished(network: Network, start: F64, relaxed: Callable[[Network, int], F64]) -> F64:
    """Least squares can leave a group of sensors folded over, which strains its rim.

    Such regions are placed again by `relaxed`, with the rest as anchors and more measurements for each sensor.
    """
    best = fitted(network, start)
    d = start.shape[1]
    for degree in (2 * d + 2, 3 * d + 2, 4 * d + 2):
        if not 0 < (loose := _strained(network, best)).sum() < network.sensors:
            break
        part = _around(network, best, loose)
        moved = best.copy()
        moved[loose] = _better_parts(part, best[loose], fitted(part, relaxed(part, degree)))
        moved = fitted(network, moved)
        gain = 1 - np.linalg.norm(misfits(network, moved)) / np.linalg.norm(misfits(network, best))
        best = moved
        if gain < 1e-4:
            break
    return best
