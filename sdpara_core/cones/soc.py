"""Second-order cones, with Nesterov-Todd scaling: H = η (2ww' - J), where J = diag(1, -1, ..., -1)."""

import numpy as np

from ..data.arrays import F64, I64, Mask, balanced_cuts, owners, ranges, sums
from ..data.layout import Layout
from ..runtime.parallel.bound_kernel import BoundKernel
from ..runtime.parallel.pool import spans
from ..runtime.parallel.threads import Threads
from . import soc_kernels as kernels
from .base import Centring, Cone, TermStructure
from .soc_kernels import X_OUTSIDE, Y_OUTSIDE


def tail_squares(layout: Layout, blocks: I64, flat: F64, skip: int) -> F64:
    """Return the sum of squares of each block, without its first `skip` elements."""
    counts = layout.sizes[blocks] - skip
    return sums(owners(counts), flat[ranges(layout.starts[blocks] + skip, counts)] ** 2, len(blocks))


class SecondOrder(Cone):
    code, name = 1, "soc"
    tail_from = 1
    rewrites_right = has_row_terms = True

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        self.degree, self.heads = layout.count, layout.starts[:-1]
        scaling = kernels.Scaling(layout.starts, *np.empty((3, layout.length)), *np.empty((2, layout.count)))
        seconds = self.seconds(layout.sizes + 2)
        fixed = (*spans(balanced_cuts(seconds, threads.parts(seconds.sum())).tolist()), scaling)
        self._linearise = BoundKernel(threads, kernels.linearise, fixed)
        self._apply_scaling = BoundKernel(threads, kernels.apply_scaling, fixed)
        self._second_order = BoundKernel(threads, kernels.second_order, fixed)
        self._step = BoundKernel(threads, kernels.max_step, fixed)

    @staticmethod
    def violation(layout: Layout, blocks: I64, flat: F64, dual: bool) -> float:
        radius = np.sqrt(tail_squares(layout, blocks, flat, skip=1))
        return float((radius - flat[layout.starts[blocks]]).max(initial=0.0))

    @staticmethod
    def scale_rows(index: I64) -> tuple[I64, I64]:
        return 0 * index, 0 * index

    @staticmethod
    def on_axis(index: I64) -> Mask:
        return index == 0

    @staticmethod
    def scm_terms(start: I64, row: I64) -> TermStructure:
        """Return a term for each row and two more, with u = Aw and u = Ae, as H = η (I + 2ww' - 2ee')."""
        every = np.arange(len(row))
        head = np.flatnonzero(row == 0)
        role = np.repeat(np.arange(3, dtype=np.int8), [len(row), len(row), len(head)])
        source = np.concatenate([every, every, head])
        place = np.concatenate([start + row, start, start[head]])
        multiplier = np.where(role == 1, (start + row)[source], -1)
        return TermStructure(
            source, place, role, np.array([1.0, 2.0, -2.0])[role], multiplier, np.zeros(len(role), bool)
        )

    def diagonal_weights(self, left: F64, right: F64, row: I64, col: I64) -> F64:
        return (1 + left[row] ** 2) * right[col]

    def identity(self, out: F64) -> None:
        out[self.heads] = 1.0

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        self.Y = Y
        flags = [int(each) for each in self._linearise(X, Y, left, right)]
        return not any(each & X_OUTSIDE for each in flags), not any(each & Y_OUTSIDE for each in flags)

    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        self._apply_scaling(dX, centring.target, centring.keep, self.Y, out)
        if centring.second_order is not None:
            out -= centring.second_order

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        self._second_order(dX, dY, out)

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        return min(self._step(False, dX, cap)), min(self._step(True, dY, cap))


class SecondOrderInArrays(SecondOrder):
    """The same formulas by whole arrays, so that they also hold for the vectors of extended precision."""

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        self.degree = layout.count
        self.heads = layout.starts[:-1]
        self.cone = layout.row_block
        self.J = np.full(len(self.cone), -1.0)
        self.J[self.heads] = 1.0
        self.tails = (self.J < 0).astype(np.float64)

    def _head(self, u: F64) -> F64:
        return u[self.heads]

    def _dots(self, u: F64, v: F64) -> F64:
        return np.add.reduceat(u * v, self.heads)

    def _determinants(self, u: F64) -> tuple[F64, bool]:
        """Return u'Ju for each cone, and whether u is inside all of them."""
        head = self._head(u)
        radius = np.sqrt(self._dots(u * self.tails, u))
        return (head - radius) * (head + radius), bool((head > radius).all())

    def _boost(self, w: F64, v: F64) -> F64:
        """Apply the hyperbolic rotation that takes the unit element to w, where w'Jw = 1. Its square is 2ww' - J."""
        along = self._dots(w, v)
        result = v + w * ((along + self._head(v)) / (1 + self._head(w)))[self.cone]
        result[self.heads] = along
        return result

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        (x_det, x_inside), (y_det, y_inside) = self._determinants(X), self._determinants(Y)
        if x_inside and y_inside:
            self.x_size, self.y_size = np.sqrt(x_det)[self.cone], np.sqrt(y_det)[self.cone]
            self.Y = Y
            self.x_unit = X / self.x_size
            self.y_unit = Y / self.y_size
            cosine = np.maximum(self._dots(self.x_unit, self.y_unit), 1.0)
            self.w = np.divide(self.y_unit + self.J * self.x_unit, np.sqrt(2 + 2 * cosine)[self.cone], out=left)
            self.eta = np.divide(self.y_size, self.x_size, out=right)
        return x_inside, y_inside

    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        out[:] = self.eta * (self.J * dX - 2 * self.w * self._dots(self.w, dX)[self.cone])
        out += centring.target * self.J * self.x_unit / self.x_size - centring.keep * self.Y
        if centring.second_order is not None:
            out -= centring.second_order

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        # W (λ \ (W dX ∘ W⁻¹ dY)), where W² = H and λ = W X
        u = self._boost(self.w, dX)
        v = self._boost(self.J * self.w, dY)
        product = u * self._head(v)[self.cone] + v * self._head(u)[self.cone]
        product[self.heads] = self._dots(u, v)
        unit = self._boost(self.w, self.x_unit)
        head = self._dots(self.J * unit, product)
        quotient = (product - unit * head[self.cone]) / self._head(unit)[self.cone]
        quotient[self.heads] = head
        out[:] = self._boost(self.w, quotient) / self.x_size

    def _max_step(self, unit: F64, change: F64, cap: float) -> float:
        seen = self._boost(self.J * unit, change)  # the change, seen from a point moved to the unit element
        return 1 / max(1 / cap, float((np.sqrt(self._dots(seen * self.tails, seen)) - self._head(seen)).max()))

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        return self._max_step(self.x_unit, dX / self.x_size, cap), self._max_step(self.y_unit, dY / self.y_size, cap)
