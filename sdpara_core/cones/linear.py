"""Non-negative vectors, and equalities."""

import numpy as np

from ..data.arrays import F64
from .base import Centring, Cone


class NonNegative(Cone):
    def __init__(self, length: int) -> None:
        self.degree = length

    def identity(self, out: F64) -> None:
        out[:] = 1.0

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        self.Y, self.X_inverse = Y, np.divide(1.0, X, out=left)
        return bool(X.min() > 0), bool(Y.min() > 0)

    def respond(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        product = dX * self.Y if centring.second_order is None else dX * self.Y + centring.second_order
        out[:] = (centring.target - product) * self.X_inverse - centring.keep * self.Y

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        np.multiply(dX, dY, out=out)

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        return 1 / max(1 / cap, -(dX * self.X_inverse).min()), 1 / max(1 / cap, -(dY / self.Y).min())


class Zero(Cone):
    """X = 0 and Y free. There is no complementarity, so the SCM gets a penalty, dY = -weights dX, in its place.

    That keeps the SCM positive definite; refinement then drives dX to zero.
    """

    degree = 0

    def __init__(self, length: int) -> None:
        self.weights = np.ones(length)

    def identity(self, out: F64) -> None:
        pass

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        left[:] = 1.0
        self.weights = right  # the Newton system fills these in, as they depend on all other cones
        return True, True

    def respond(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        out[:] = -self.weights * dX

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        out[:] = 0.0

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        return cap, cap
