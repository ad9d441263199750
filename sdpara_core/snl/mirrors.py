"""Each sensor on either side of the line or plane that its neighbours are nearest to."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, sums
from .network import Network

STEPS = 4


def sums_by(index: I64, values: F64, count: int) -> F64:
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    return np.column_stack([sums(index, column, count) for column in columns]).reshape(count, *values.shape[1:])


def outer(rows: F64) -> F64:
    return rows[:, :, None] * rows[:, None, :]


class Mirrors(NamedTuple):
    """For each sensor, the best place on the other side, and by how much it would raise its squared misfits."""

    position: F64
    cost: F64


def mirrors(network: Network, positions: F64) -> Mirrors:
    (count, d), (sensor, neighbour, edge) = positions.shape, network.both_ways()
    others, distance = np.vstack([positions, network.anchors])[neighbour], network.distance[edge]
    degree = np.maximum(np.bincount(sensor, minlength=count), 1)
    centre = sums_by(sensor, others, count) / degree[:, None]
    normal = np.linalg.eigh(sums_by(sensor, outer(others - centre[sensor]), count))[1][:, :, 0]
    height = ((positions - centre) * normal).sum(axis=1)
    foot = positions - height[:, None] * normal
    lacking = sums(sensor, distance**2 - ((foot[sensor] - others) ** 2).sum(axis=1), count) / degree
    moved = foot - np.copysign(np.maximum(np.sqrt(lacking.clip(0.0)), np.abs(height)), height)[:, None] * normal

    def errors(at: F64) -> tuple[F64, F64]:
        offset = at[sensor] - others
        length = np.linalg.norm(offset, axis=1)
        return length - distance, offset / np.maximum(length, 1e-300)[:, None]

    for _ in range(STEPS):
        error, unit = errors(moved)
        hessian, gradient = sums_by(sensor, outer(unit), count), sums_by(sensor, error[:, None] * unit, count)
        moved -= np.linalg.solve(hessian + 1e-6 * np.eye(d), gradient[:, :, None])[:, :, 0]
    return Mirrors(moved, sums(sensor, errors(moved)[0] ** 2 - errors(positions)[0] ** 2, count))
