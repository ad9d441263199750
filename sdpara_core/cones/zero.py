"""Equalities, as the cone {0}. Its dual cone is the whole space."""

import numpy as np

from ..data.arrays import F64, I64, Mask, ranges
from ..data.layout import Kind, Layout
from ..runtime.parallel.threads import Threads
from .base import Centring, Cone


class Zero(Cone):
    """X = 0 and Y free. There is no complementarity, so the SCM gets a penalty, dY = -weights dX, in its place.

    That keeps the SCM positive definite; refinement then drives dX to zero.
    """

    code = Kind.ZERO
    name = "zero"
    rewrites_right = True
    degree = 0

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        self.weights = np.ones(layout.rows)

    @staticmethod
    def violation(layout: Layout, blocks: I64, flat: F64, dual: bool) -> float:
        return 0.0 if dual else float(np.abs(flat[ranges(layout.starts[blocks], layout.sizes[blocks])]).max())

    @staticmethod
    def on_axis(index: I64) -> Mask:
        return np.zeros(len(index), bool)

    def identity(self, out: F64) -> None:
        pass

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        left[:] = 1.0
        self.weights = right  # the Newton system fills these in, as they depend on all other cones
        return True, True

    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        out[:] = -self.weights * dX

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        out[:] = 0.0

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        return cap, cap
