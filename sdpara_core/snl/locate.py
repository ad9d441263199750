"""From measured distances to positions."""

import numbers
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.arrays import F64, I64, Mask, inverse
from ..errors import InputError
from ..problem import Problem
from ..result import Result
from ..solver import solve
from .network import Network, checked_network
from .relaxation import build
from .thinning import sampled, thinned

EPS, REPAIR_EPS = 1e-5, 1e-3  # polishing supplies the remaining digits
POLISH_DEGREE = 80
LOSSES = ("squares", "robust")
SUSPECT = 10.0  # times the typical misfit


@dataclass(frozen=True, eq=False)
class Location:
    positions: F64  # NaN for the sensors in `unanchored`
    unanchored: I64  # no chain of measurements ties these to an anchor
    ambiguous: I64  # these could lie elsewhere and fit as well, so their positions are a guess
    residual: float  # the root mean square of measured minus fitted distances
    result: Result = field(repr=False)
    outliers: I64 = field(default_factory=lambda: np.zeros(0, np.int64))  # rows of sensor_pairs, then anchor_pairs


class _Setup:
    """The part of a network that can be placed, centred and scaled to the unit ball."""

    def __init__(self, whole: Network, degree: int | None, plausible: Mask | None = None) -> None:
        d = whole.anchors.shape[1]
        if degree is not None and (not isinstance(degree, numbers.Integral) or degree < 1):
            raise InputError(f"degree must be a positive whole number, not {degree!r}")
        kept, self.tied = thinned(whole, degree or d + 2)
        if plausible is not None:
            fewer, tied = thinned(whole.only(plausible), degree or d + 2)
            kept = np.flatnonzero(plausible)[fewer] if (tied == self.tied).all() else kept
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
        self.measurements = np.flatnonzero(scaled.sensor >= 0)
        self.network = scaled.only(self.measurements)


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
    loss: str = "squares",
    **options: Any,
) -> Location:
    """Place sensors from rows (sensor, sensor, distance) and (sensor, anchor, distance), counted from 0.

    `sensors` is their number, by default one more than the largest index. The relaxation keeps `degree` measurements
    for each, by default the dimension plus 2. With loss="robust", wild measurements are found and left out. Other
    options go to `solve`.
    """
    from .ambiguity import ambiguous
    from .fitting import misfits, wild
    from .mapping import plausible
    from .placement import Placement, placed

    if loss not in LOSSES:
        raise InputError(f"loss must be one of {', '.join(LOSSES)}, not {loss!r}")
    robust = loss == "robust"
    whole = checked_network(anchors, sensor_pairs, anchor_pairs, sensors)
    setup = _Setup(whole, degree, plausible(whole) if robust and len(whole.distance) else None)
    d = whole.anchors.shape[1]
    network = setup.network
    result = solve(build(setup.thin), **{"eps": EPS, "method": "ipm"} | options)
    found = result.x[: network.sensors * d].reshape(-1, d)

    def relaxed(part: Network, degree: int) -> F64:
        small = solve(
            build(part.only(thinned(part, degree)[0])), eps=REPAIR_EPS, method="ipm", threads=options.get("threads")
        )
        return small.x[: part.sensors * d].reshape(-1, d)

    sample = network.only(sampled(network, POLISH_DEGREE))
    found, rivals, trusted = (
        placed(sample, found, relaxed, robust) if polish else Placement(found, [], sample.distance >= 0)
    )
    unsettled, has_rival = ambiguous(sample.only(trusted), found, rivals)
    errors = misfits(network, found)
    outliers = wild(errors) & robust
    positions = np.full((whole.sensors, d), np.nan)
    positions[setup.tied] = setup.centre + setup.unit * found
    if len(unanchored := np.flatnonzero(~setup.tied)):
        _warn("no chain of measurements ties these sensors to an anchor, so they are not placed", unanchored)
    if has_rival or unsettled.mean() > 0.5:
        cause = (
            "the anchors are too few, too close together, or in a line or a plane, so these sensors may lie elsewhere"
        )
        _warn(cause, np.flatnonzero(setup.tied)[unsettled])
    if polish and not robust and (suspects := wild(errors, SUSPECT)).any():
        cause = "these measurements fit far worse than the rest; if they are outliers, try loss='robust'"
        _warn(cause, setup.measurements[suspects])
    residual = setup.unit * float(np.sqrt(np.mean(errors[~outliers] ** 2)))
    return Location(
        positions, unanchored, np.flatnonzero(setup.tied)[unsettled], residual, result, setup.measurements[outliers]
    )


def _warn(text: str, numbers: I64) -> None:
    warnings.warn(f"{text}: {', '.join(map(str, numbers[:10]))}{', ...' * (len(numbers) > 10)}", stacklevel=3)
