"""The cone of non-negative vectors. Its scaling is H(dX) = Y dX / X, element by element."""

import numpy as np

from ..data.arrays import F64, I64, ranges
from ..data.layout import Kind, Layout
from ..runtime.parallel.threads import Threads
from .base import Centring, Cone, TermStructure

SPREAD = 10.0  # products within this factor of their target are left alone


class NonNegative(Cone):
    code = Kind.DIAGONAL
    name = "diagonal"

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        self.degree = layout.rows

    @staticmethod
    def violation(layout: Layout, blocks: I64, flat: F64, dual: bool) -> float:
        return -float(flat[ranges(layout.starts[blocks], layout.sizes[blocks])].min(initial=0.0))

    @staticmethod
    def scm_terms(start: I64, row: I64) -> TermStructure:
        return TermStructure.by_row(start + row, damped=True)

    def identity(self, out: F64) -> None:
        out[:] = 1.0

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        self.X = X
        self.Y = Y
        self.X_inverse = np.divide(1.0, X, out=left)
        return bool(X.min() > 0), bool(Y.min() > 0)

    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        product = dX * self.Y if centring.second_order is None else dX * self.Y + centring.second_order
        out[:] = (centring.target - product) * self.X_inverse - centring.keep * self.Y

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        np.multiply(dX, dY, out=out)

    def even_out(self, dX: F64, dY: F64, target: float, out: F64) -> None:
        products = (self.X + dX) * (self.Y + dY)
        out += np.minimum(products - np.clip(products, target / SPREAD, target * SPREAD), target * SPREAD)

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        return 1 / max(1 / cap, -(dX * self.X_inverse).min()), 1 / max(1 / cap, -(dY / self.Y).min())
