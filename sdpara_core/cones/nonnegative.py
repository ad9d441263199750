"""The cone of non-negative vectors. Its scaling is H(dX) = Y dX / X, element by element."""

import numpy as np

from ..data.arrays import F64, I64, ranges
from ..data.layout import Kind, Layout
from ..runtime.parallel.bound_kernel import BoundKernel
from ..runtime.parallel.pool import spans
from ..runtime.parallel.threads import Threads
from ..runtime.rates import WORD
from . import nonnegative_kernels as kernels
from .base import Centring, Cone, TermStructure

SPREAD = 10.0  # products within this factor of their target are left alone


class NonNegativeInArrays(Cone):
    """The formulas by whole arrays, so that they also hold for the vectors of extended precision."""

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


class NonNegative(NonNegativeInArrays):
    """In double precision, kernels do in one pass what each direction needs."""

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        super().__init__(layout, touched, threads)
        cuts = spans(np.linspace(0, layout.rows, threads.parts(4 * WORD * layout.rows) + 1).astype(int).tolist())
        self._apply_scaling = BoundKernel(threads, kernels.apply_scaling, cuts)
        self._step = BoundKernel(threads, kernels.max_step, cuts)

    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        target, keep, extra, _ = centring
        has_extra = extra is not None
        self._apply_scaling(self.X_inverse, self.Y, dX, extra if has_extra else dX, has_extra, target, keep, out)

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        return min(self._step(self.X, dX, cap)), min(self._step(self.Y, dY, cap))
