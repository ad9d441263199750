"""The exponential and the power cone, with the scaling and the third-order corrector of Dahl and Andersen (2022).

    exponential    y exp(x / y) ≤ z, y > 0
    power          x^α y^(1-α) ≥ |z|

Neither is its own dual. Their barriers are in `barrier`.
"""

from abc import abstractmethod

import numpy as np

from ...data.arrays import F64, I64, Mask
from ...data.layout import Layout
from ...runtime.parallel.pool import spans
from ...runtime.parallel.threads import Threads
from ...runtime.rates import WORD
from ..base import Centring, Cone, Shear, TermStructure
from . import scaling_kernels as kernels

CONE_SECONDS = 40 * WORD


class _Nonsymmetric(Cone):
    """A cone of three rows. Its scaling H = L D L' is stored with L_10, L_20 and L_21 in `left`, and D in `right`."""

    only_size = 3
    rewrites_right = True

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        self.exponents, self.threads = layout.exponents, threads
        self.degree = layout.rows
        parts = threads.parts(CONE_SECONDS * layout.count, per_thread=2)
        self.cuts = spans(np.linspace(0, layout.count, parts + 1).astype(int).tolist())
        self.derivatives = np.empty((3, layout.length))

    @staticmethod
    @abstractmethod
    def units(exponents: F64) -> F64:
        """Return the unit element of each cone as a row. It is the point e with -f'(e) = e."""

    @classmethod
    def violation(cls, layout: Layout, blocks: I64, flat: F64, dual: bool) -> float:
        points = flat[layout.starts[blocks, None] + np.arange(3)]
        if not np.isfinite(points).all():
            return np.inf
        exponents = layout.exponents[blocks]
        return kernels.violation(len(blocks), exponents, points, cls.units(exponents), dual)

    @staticmethod
    def seconds(sizes: I64) -> F64:
        return np.full(len(sizes), CONE_SECONDS)

    @staticmethod
    def scm_terms(start: I64, row: I64) -> TermStructure:
        """Return one term for each column of L. Its u combines the block's data rows from that column down."""
        source, column = np.nonzero(row[:, None] >= np.arange(3))
        start, row = start[source], row[source]
        multiplier = np.where(row > column, start + row + column - 1, -1)
        count = len(source)
        return TermStructure(source, start + column, 0 * source, np.ones(count), multiplier, np.zeros(count, bool))

    def diagonal_weights(self, left: F64, right: F64, row: I64, col: I64) -> F64:
        diagonal = right.copy()
        diagonal[1::3] += left[0::3] ** 2 * right[0::3]
        diagonal[2::3] += left[1::3] ** 2 * right[0::3] + left[2::3] ** 2 * right[1::3]
        return diagonal[row]

    def identity(self, out: F64) -> None:
        out[:] = self.units(self.exponents).ravel()

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        shadow, hessian_L, hessian_D = self.derivatives
        self.at = kernels.Linearised(self.exponents, X, Y, shadow, hessian_L, hessian_D, left, right)
        outside = int(np.bitwise_or.reduce(np.array(self.threads.run(kernels.linearise, *self.cuts, self.at), int)))
        return not outside & kernels.X_OUTSIDE, not outside & kernels.Y_OUTSIDE

    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        self.threads.run(kernels.apply_scaling, *self.cuts, self.at, dX, centring.target, centring.keep, out)
        if centring.second_order is not None:
            out -= centring.second_order

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        self.threads.run(kernels.second_order, *self.cuts, self.at, dX, dY, out)

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        primal = self.threads.run(kernels.max_step, *self.cuts, self.exponents, self.at.X, dX, False, cap)
        dual = self.threads.run(kernels.max_step, *self.cuts, self.exponents, self.at.Y, dY, True, cap)
        return min(primal), min(dual)


class Exponential(_Nonsymmetric):
    """The closure of y exp(x / y) <= z, y > 0. It holds (x + y log s, y, s z) too, so z has a scale of its own."""

    code, name = 5, "exp"
    shear = Shear(moved=0, along=1, other=2)

    @staticmethod
    def units(exponents: F64) -> F64:
        return np.tile([-0.8278383990656786, 0.8051020015847954, 1.290927709856958], (len(exponents), 1))

    @staticmethod
    def scale_rows(index: I64) -> tuple[I64, I64]:
        return np.maximum(index, 1), np.maximum(index, 1)

    @staticmethod
    def on_axis(index: I64) -> Mask:
        return np.zeros(len(index), bool)

    @staticmethod
    def from_dual(index: I64, exponent: F64) -> tuple[I64, F64]:
        return np.array([1, 0, 2])[index], np.array([-1.0, -1.0, np.e])[index]


class Power(_Nonsymmetric):
    """x^α y^(1 - α) >= |z|, with x and y not negative."""

    code, name = 6, "pow"
    has_exponent = True

    @staticmethod
    def units(exponents: F64) -> F64:
        return np.column_stack([np.sqrt(1 + exponents), np.sqrt(2 - exponents), 0 * exponents])

    @staticmethod
    def scale_rows(index: I64) -> tuple[I64, I64]:
        return 1 * (index == 1), 1 * (index > 0)

    @staticmethod
    def left_power(exponent: F64) -> F64:
        return exponent

    @staticmethod
    def on_axis(index: I64) -> Mask:
        return index < 2

    @staticmethod
    def from_dual(index: I64, exponent: F64) -> tuple[I64, F64]:
        return index, 1 / np.choose(index, [exponent, 1 - exponent, 1.0])
