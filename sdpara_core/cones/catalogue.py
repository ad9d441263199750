"""The cones that exist, and their names."""

from collections.abc import Sequence

import numpy as np

from ..data.arrays import I64
from ..errors import InputError
from .base import Cone, Shape
from .nonnegative import NonNegative
from .psd.cone import Semidefinite
from .rotated import Rotated
from .soc import SecondOrder
from .zero import Zero

# The order of a rank's blocks. The kernels of PSD blocks count from the start, and equalities run to the end.
CONES: tuple[type[Cone], ...] = (Semidefinite, SecondOrder, NonNegative, Zero)
SHAPES: tuple[type[Shape], ...] = (*CONES, Rotated)


def codes_of(names: Sequence[str] | np.ndarray) -> I64:
    known = {cone.name: cone.code for cone in CONES}
    distinct, which = np.unique(np.asarray(names, str), return_inverse=True)
    if unknown := [name for name in distinct.tolist() if name not in known]:
        raise InputError(f"unknown kind of block {unknown[0]!r}; the kinds are {', '.join(known)}")
    return np.array([known[name] for name in distinct], np.int64)[which]


def positions(codes: I64) -> I64:
    """Return the place in CONES of each code."""
    table = np.full(len(SHAPES), -1)
    table[[cone.code for cone in CONES]] = np.arange(len(CONES))
    return table[codes]


def names_of(codes: I64) -> list[str]:
    return list(np.array([cone.name for cone in CONES])[positions(codes)].tolist())
