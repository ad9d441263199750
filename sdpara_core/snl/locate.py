"""From measured distances to positions."""

import numbers
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.arrays import F64, I64, inverse
from ..errors import InputError
from ..problem import Problem
from ..result import Result
from ..solver import solve
from .network import Network, checked_network
from .polish import misfits, polished
from .relaxation import build
from .thinning import sampled, thinned

EPS, REPAIR_EPS = 1e-5, 1e-3  # polishing supplies the remaining digits
POLISH_DEGREE = 80


@dataclass(frozen=True, eq=False)
class Location:
    positions: F64  # NaN for the sensors in `unanchored`
    unanchored: I64  # no chain of measurements ties these to an anchor
    ambiguous: I64  # these have too few neighbours to rule out a mirror image, so their positions are a guess
    residual: float  # the root mean square of measured minus fitted distances
    result: Result = field(repr=False)


class _Setup:
    """The part of a network that can be placed, centred and scaled to the unit ball."""

    def __init__(self, whole: Network, degree: int | None) -> None:
        d = whole.anchors.shape[1]
        if degree is not None and (not isinstance(degree, numbers.Integral) or degree < 1):
            raise InputError(f"degree must be a positive whole number, not {degree!r}")
        kept, self.tied = thinned(whole, degree or d + 2)
        if not self.tied.any():
            raise InputError("no sensor has a measured distance to an anchor, so none can be placed")
        number = inverse(
            np.flatnonzero(np.append(self.tied, np.ones(len(whole.anchors), bool))), whole.sensors + len(whole.anchors)
        )
        self.centre = whole.anchors.mean(axis=0)
        self.unit = max(np.abs(whole.anchors - self.centre).max(), whole.distance[kept].max()) or 1.0
        anchors = (whole.anchors - self.centre) / self.unit
        distance = whole.distance / self.unit
        scaled = Network(int(self.tied.sum()), anchors, number[whole.sensor], number[whole.other], distance)
        self.thin = scaled.only(kept)
        self.network = scaled.only(scaled.sensor >= 0)


def relax(
    anchors: ArrayLike,
    sensor_pairs: ArrayLike,
    anchor_pairs: ArrayLike,
    *,
    sensors: int | None = None,
    degree: int | None = None,
) -> Problem:
    """Return the problem that `locate` solves."""
    return build(_Setup(checked_network(anchors, sensor_pairs, anchor_pairs, sensors), degree).thin)


def locate(
    anchors: ArrayLike,
    sensor_pairs: ArrayLike,
    anchor_pairs: ArrayLike,
    *,
    sensors: int | None = None,
    degree: int | None = None,
    polish: bool = True,
    **options: Any,
) -> Location:
    """Place sensors from rows (sensor, sensor, distance) and (sensor, anchor, distance), counted from 0.

    `sensors` is their number, by default one more than the largest index. The relaxation keeps `degree` measurements
    for each, by default the dimension plus 2. Other options go to `solve`.
    """
    whole = checked_network(anchors, sensor_pairs, anchor_pairs, sensors)
    setup = _Setup(whole, degree)
    d = whole.anchors.shape[1]
    network = setup.network
    result = solve(build(setup.thin), **{"eps": EPS} | options)
    found = result.x[: network.sensors * d].reshape(-1, d)

    def relaxed(part: Network, degree: int) -> F64:
        small = solve(build(part.only(thinned(part, degree)[0])), eps=REPAIR_EPS, threads=options.get("threads"))
        return small.x[: part.sensors * d].reshape(-1, d)

    if polish:
        found = polished(network.only(sampled(network, POLISH_DEGREE)), found, relaxed)
    positions = np.full((whole.sensors, d), np.nan)
    positions[setup.tied] = setup.centre + setup.unit * found
    if len(unanchored := np.flatnonzero(~setup.tied)):
        listed = ", ".join(map(str, unanchored[:10])) + ", ..." * (len(unanchored) > 10)
        warnings.warn(
            f"no chain of measurements ties these sensors to an anchor, so they are not placed: {listed}", stacklevel=2
        )
    sensor, neighbour, _ = network.both_ways()
    nodes = network.sensors + len(network.anchors)
    few = np.bincount(np.unique(sensor * nodes + neighbour) // nodes, minlength=network.sensors) <= d
    residual = setup.unit * float(np.sqrt(np.mean(misfits(network, found) ** 2)))
    return Location(positions, unanchored, np.flatnonzero(setup.tied)[few], residual, result)
