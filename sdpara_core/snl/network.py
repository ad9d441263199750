"""A network's measurements, checked, and a seeded random network."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..data.arrays import F64, I64, Mask, inverse
from ..errors import InputError
from ..runtime.memory import require


class Network(NamedTuple):
    """Nodes are the sensors, then the anchors. Measurement e is between sensor[e] and node other[e]."""

    sensors: int
    anchors: F64
    sensor: I64
    other: I64
    distance: F64

    def only(self, edges: np.ndarray) -> "Network":
        return self._replace(sensor=self.sensor[edges], other=self.other[edges], distance=self.distance[edges])

    def around(self, positions: F64, loose: Mask) -> "Network":
        """Return the network of the loose sensors, in which all others are anchors."""
        free = np.append(loose, np.zeros(len(self.anchors), bool))
        number = inverse(np.argsort(~free, kind="stable"))
        edges = free[self.sensor] | free[self.other]
        sensor, other = np.sort([number[self.sensor[edges]], number[self.other[edges]]], axis=0)
        return Network(
            int(loose.sum()), np.vstack([positions, self.anchors])[~free], sensor, other, self.distance[edges]
        )

    def both_ways(self) -> tuple[I64, I64, I64]:
        """Return (sensor, neighbour, measurement), with each measurement between two sensors seen from both."""
        mutual = np.flatnonzero(self.other < self.sensors)
        ends = np.concatenate([self.sensor, self.other[mutual]]), np.concatenate([self.other, self.sensor[mutual]])
        return *ends, np.concatenate([np.arange(len(self.sensor)), mutual])


def _table(given: ArrayLike, name: str, widths: tuple[int, ...], meaning: str) -> F64:
    try:
        table = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a table of numbers, with rows {meaning}") from None
    if table.ndim == 1 and not table.size:
        table = table.reshape(0, widths[0])
    if table.ndim != 2 or table.shape[1] not in widths:
        raise InputError(f"{name} must have rows {meaning}, not shape {table.shape}")
    _refuse(~np.isfinite(table).all(axis=1), name, "has a value that is NaN or infinite")
    return table


def _refuse(bad: np.ndarray | np.bool_, name: str, cause: str) -> None:
    if bad.any():
        raise InputError(f"row {bad.argmax()} of {name} {cause}")


def checked_network(
    anchors: ArrayLike, sensor_pairs: ArrayLike, anchor_pairs: ArrayLike, sensors: int | None
) -> Network:
    known = _table(anchors, "anchors", (2, 3), "of 2 or 3 coordinates")
    between = _table(sensor_pairs, "sensor_pairs", (3,), "(sensor, sensor, distance)")
    anchored = _table(anchor_pairs, "anchor_pairs", (3,), "(sensor, anchor, distance)")
    if sensors is None:
        sensors = 1 + int(min(max(between[:, :2].max(initial=-1), anchored[:, 0].max(initial=-1)), 2**31))
    for name, table, kind, count in (
        ("sensor_pairs", between, "sensor", sensors),
        ("anchor_pairs", anchored, "anchor", len(known)),
    ):
        for column, what, limit in ((0, "sensor", sensors), (1, kind, count)):
            index = table[:, column]
            cause = f"names no {what} in column {column}: there are {limit}, counted from 0"
            _refuse((index < 0) | (index >= limit) | (index != np.floor(index)), name, cause)
        _refuse(table[:, 2] < 0, name, "has a negative distance")
    _refuse(between[:, 0] == between[:, 1], "sensor_pairs", "joins a sensor to itself")
    require(200.0 * sensors, None, f"a network of {sensors:,} sensors", "number the sensors 0, 1, 2, ... without gaps")
    sensor = np.concatenate([between[:, 0], anchored[:, 0]]).astype(np.int64)
    other = np.concatenate([between[:, 1], sensors + anchored[:, 1]]).astype(np.int64)
    return Network(sensors, known, sensor, other, np.concatenate([between[:, 2], anchored[:, 2]]))


class RandomNetwork(NamedTuple):
    anchors: F64
    sensor_pairs: F64
    anchor_pairs: F64
    positions: F64  # the truth


def random_network(
    sensors: int, anchors: int, radio_range: float = 0.1, noise: float = 0.0, dimension: int = 2, seed: int = 0
) -> RandomNetwork:
    """Scatter nodes in the unit square or cube. Each distance in range is multiplied by 1 + noise * N(0, 1)."""
    from scipy.spatial import KDTree

    random = np.random.default_rng(seed)
    nodes = random.random((sensors + anchors, dimension))
    pairs = KDTree(nodes).query_pairs(radio_range, output_type="ndarray")
    first, second = np.divmod(np.sort(pairs[:, 0] * len(nodes) + pairs[:, 1]), len(nodes))
    distance = np.linalg.norm(nodes[first] - nodes[second], axis=1) * np.abs(
        1 + noise * random.standard_normal(len(first))
    )
    table = np.column_stack([first, second, distance])
    anchored = table[(first < sensors) & (second >= sensors)] - [0, sensors, 0]
    return RandomNetwork(nodes[sensors:], table[second < sensors], anchored, nodes[:sensors])
