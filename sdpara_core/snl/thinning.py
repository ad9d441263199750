"""Chooses the few measurements that the relaxation needs."""

import numpy as np

from ..data.arrays import I64, Mask, offsets, ranges, run_bounds, scramble
from .network import Network


def _first_few(sensor: I64, preference: np.ndarray, count: int) -> I64:
    """Return, for each sensor, the `count` items that come first by preference."""
    order = np.lexsort((preference, sensor))
    lengths = np.diff(run_bounds(sensor[order]))
    return order[ranges(0 * lengths, lengths) < count]


def _waves(network: Network, sensor: I64, neighbour: I64, wanted: int) -> I64:
    """Number the rounds in which sensors get `wanted` settled neighbours, starting from the anchors.

    When none has that many, those with the most go next. A sensor that is never reached gets -1.
    """
    count = network.sensors
    nodes = network.sensors + len(network.anchors)
    heard_by = sensor[np.argsort(neighbour, kind="stable")]
    start = offsets(np.bincount(neighbour, minlength=nodes))
    wave = np.append(np.full(count, -1), np.zeros(nodes - count, np.int64))
    references = np.zeros(count, np.int64)
    front = np.arange(count, nodes)
    while len(front):
        references += np.bincount(heard_by[ranges(start[front], start[front + 1] - start[front])], minlength=count)
        waiting = np.where(wave[:count] < 0, references, 0)
        number = wave[front[0]] + 1
        front = np.flatnonzero(waiting >= np.clip(waiting.max(initial=0), 1, wanted))
        wave[front] = number
    return wave


def thinned(network: Network, degree: int) -> tuple[I64, Mask]:
    """Return the measurements to keep, and which sensors are tied to an anchor.

    Each sensor keeps those to the `degree` neighbours that are settled earliest. If these all come before it, it is
    placed by trilateration, and then the relaxation is exact without noise.
    """
    sensor, neighbour, edge = network.both_ways()
    nodes = network.sensors + len(network.anchors)
    distinct = np.unique(sensor * nodes + neighbour, return_index=True)[1]  # a repeated pair is no new reference
    sensor, neighbour, edge = sensor[distinct], neighbour[distinct], edge[distinct]
    wave = _waves(network, sensor, neighbour, degree)
    tied = np.flatnonzero(wave[sensor] >= 0)
    preference = wave[neighbour[tied]] + 0.5 * scramble(edge[tied]) / 2.0**64  # not by distance, which selects noise
    return np.unique(edge[tied[_first_few(sensor[tied], preference, degree)]]), wave[: network.sensors] >= 0


def sampled(network: Network, degree: int) -> Mask:
    """Keep about `degree` measurements of each sensor that has more, at random."""
    counts = np.bincount(
        np.concatenate([network.sensor, network.other]), minlength=network.sensors + len(network.anchors)
    )
    fewest = np.where(
        network.other < network.sensors,
        np.minimum(counts[network.sensor], counts[network.other]),
        counts[network.sensor],
    )
    return scramble(np.arange(len(fewest))) / 2.0**64 * fewest <= degree
