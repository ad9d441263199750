"""Improves positions by least squares on the distances, and unfolds what that leaves folded."""

from collections.abc import Callable

import numpy as np

from ..data.arrays import F64, Mask, sums
from .fitting import EXACT, fitted, misfits
from .mirrors import mirrors
from .network import Network

STRAINED = 2.0  # times the median
FLIPS = 6


def _strained(network: Network, positions: F64) -> Mask:
    """Mark the sensors that fit their measurements unusually badly, and their neighbours."""
    sensor, neighbour, edge = network.both_ways()
    strain = sums(sensor, misfits(network, positions)[edge] ** 2, network.sensors) / np.bincount(
        sensor, minlength=network.sensors
    ).clip(1)
    worst = np.append(strain > max(STRAINED * np.median(strain), EXACT**2), np.zeros(len(network.anchors), bool))
    return worst[: network.sensors] | (sums(sensor, worst[neighbour], network.sensors) > 0)


def _better_parts(part: Network, old: F64, new: F64) -> F64:
    """Take the new positions in each connected group where they fit better."""
    from scipy import sparse

    mutual = part.only(part.other < part.sensors)
    graph = sparse.coo_array((np.ones(len(mutual.sensor)), (mutual.sensor, mutual.other)), (part.sensors,) * 2)
    count, group = sparse.csgraph.connected_components(graph, directed=False)
    gain = sums(group[part.sensor], misfits(part, old) ** 2 - misfits(part, new) ** 2, count)
    return np.where((gain > 0)[group, None], new, old)


def cost(network: Network, positions: F64) -> float:
    return float((misfits(network, positions) ** 2).sum())


def flipped(network: Network, positions: F64) -> F64:
    """Move sensors to the other side of their neighbours, for as long as that fits better."""
    for _ in range(FLIPS):
        mirror, rise = mirrors(network, positions)
        before = cost(network, positions)
        if not (better := rise < -0.5 * before / len(network.distance) - EXACT**2).any():
            break
        if cost(network, moved := fitted(network, np.where(better[:, None], mirror, positions))) >= before:
            break
        positions = moved
    return positions


def polished(network: Network, start: F64, relaxed: Callable[[Network, int], F64]) -> F64:
    """Fit the positions by least squares, and mend the folds that this can leave.

    A folded group of sensors fits badly at its rim. Such regions are placed again by `relaxed`, with the other sensors
    as anchors and more measurements for each.
    """
    best = fitted(network, start)
    d = start.shape[1]
    for degree in (2 * d + 2, 3 * d + 2, 4 * d + 2):
        if not 0 < (loose := _strained(network, best)).sum() < network.sensors:
            break
        part = network.around(best, loose)
        moved = best.copy()
        moved[loose] = _better_parts(part, best[loose], fitted(part, relaxed(part, degree)))
        moved = fitted(network, moved)
        gain = 1 - np.linalg.norm(misfits(network, moved)) / np.linalg.norm(misfits(network, best))
        best = moved
        if gain < 1e-4:
            break
    return best
