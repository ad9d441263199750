"""From the relaxation's positions to the best fit that can be found."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, Mask
from .fitting import CAUCHY, EXACT, fitted, misfits, robustly_fitted, typical, wild
from .mapping import mapped
from .network import Network
from .polish import cost, flipped, polished

SMALL, FEW_ANCHORS = 500, 0.05  # sensors, and anchors for each; other networks are held well by their anchors


class Placement(NamedTuple):
    positions: F64
    rivals: list[F64]
    trusted: Mask  # the measurements that are not outliers


def _needs_a_map(network: Network) -> bool:
    spread = np.linalg.svd(network.anchors - network.anchors.mean(axis=0), compute_uv=False)
    return (
        network.sensors <= SMALL or len(network.anchors) < FEW_ANCHORS * network.sensors or spread[-1] < 0.1 * spread[0]
    )


def _robust_start(network: Network, starts: list[F64]) -> F64:
    fits = [robustly_fitted(network, start) for start in starts]
    scale = CAUCHY * min(typical(misfits(network, each)) for each in fits)
    return min(fits, key=lambda each: np.log1p((misfits(network, each) / scale) ** 2).sum())


def placed(network: Network, start: F64, relaxed: Callable[[Network, int], F64], robust: bool) -> Placement:
    trusted = np.ones(len(network.distance), bool)
    if not robust and not _needs_a_map(network):
        return Placement(polished(network, start, relaxed), [], trusted)
    maps = mapped(network, robust)
    if robust:
        start = _robust_start(network, [start, maps[0]])
        for _ in range(2):  # a sensor that has moved may win back measurements
            trusted = ~wild(misfits(network, start))
            start = robustly_fitted(network, flipped(network.only(trusted), start))
        trusted = ~wild(misfits(network, start))
        network = network.only(trusted)
    fits = sorted((fitted(network, each) for each in (start, *maps)), key=lambda each: cost(network, each))
    best = flipped(network, fits[0])
    if cost(network, best) > len(network.distance) * EXACT**2:
        best = flipped(network, polished(network, best, relaxed))
    return Placement(best, fits, trusted)
