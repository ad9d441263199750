"""The cones t >= φ(z) and their duals, as the interior-point method sees them. `scaling` has the equations."""

from typing import ClassVar

import numpy as np

from ...data.arrays import F64, I64, Mask
from ...data.layout import Kind, Layout
from ...runtime.parallel.threads import Threads
from ...runtime.rates import FLOP
from ..base import Centring, Cone, TermStructure
from . import geometry
from .geometry import groups_of
from .scaling import Scaling, Slacks, argument_weights, degree_of, scaling_at, weight_of

NEAR_BOUNDARY = 0.999  # of the longest linear step; φ is not smooth at its end
TRIED = 0.95  # of that step, at which the corrector's term is measured
NEAR = 0.05  # no product of the slacks may fall below this share of μ,
RETREAT = 0.7  # or below this share of its own, if it is near that already
KEPT = 0.1  # of μ, that each product gets at least when a starting point is mended


class Entropy(Cone):
    """X lies in the cone t >= φ(z). `left` is X, and `right` is Y."""

    code, name = Kind.ENTROPY, "entropy"
    is_dual: ClassVar[bool] = False
    couples_sides = True

    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        self.groups, self.length = list(groups_of(layout)), layout.length
        self.degree = sum(len(each.blocks) * degree_of(each.function) for each in self.groups)
        self.scalings: list[Scaling] = []

    @classmethod
    def violation(cls, layout: Layout, blocks: I64, flat: F64, dual: bool) -> float:
        measure = geometry.violation if dual == cls.is_dual else geometry.dual_violation
        return max(measure(group.function, flat[group.places]) for group in groups_of(layout, blocks))

    @staticmethod
    def on_axis(index: I64) -> Mask:
        return np.zeros(len(index), bool)

    @staticmethod
    def seconds(sizes: I64) -> F64:
        return np.asarray(FLOP * (30 * sizes**1.5 + 600 * sizes))

    @staticmethod
    def scm_terms(start: I64, row: I64) -> TermStructure:
        return TermStructure.by_row(start[:0], damped=False)

    def _sides(self, X: F64, Y: F64) -> tuple[F64, F64]:
        return (Y, X) if self.is_dual else (X, Y)

    def diagonal_weights(self, left: F64, right: F64, row: I64, col: I64) -> F64:
        diagonal = np.empty(self.length)
        for group, scaling in zip(self.groups, self.scalings):
            diagonal[group.places] = scaling.diagonal(self.is_dual)
        return diagonal[row]

    def _write_centre(self, out: F64, in_dual_cone: bool) -> None:
        for function, _, _, places in self.groups:
            unit = np.append(0.0, function.identity)[None, None]
            at = Slacks(function, unit, 0 * unit)
            unit[..., :1] = weight_of(function) - at.psi
            Z = function.packed([weight * np.eye(n) for weight, n in zip(argument_weights(function), function.orders)])
            out[places] = at.outwards(np.ones((1, 1, 1)), Z) if in_dual_cone else unit

    def identity(self, out: F64) -> None:
        self._write_centre(out, self.is_dual)

    def dual_identity(self, out: F64) -> None:
        self._write_centre(out, not self.is_dual)

    def admit(self, X: F64, Y: F64) -> None:
        s, y = self._sides(X, Y)
        for function, _, _, places in self.groups:
            at = Scaling(function, s[places], y[places])
            if at.is_inside and not at.is_dual_inside:
                y[places] = at.outwards(np.abs(at.u), at.mended_Z(KEPT * np.abs(at.mu)))

    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        if not (np.isfinite(X).all() and np.isfinite(Y).all()):
            return False, False
        left[:], (s, y) = X, self._sides(X, Y)
        self.scalings = [scaling_at(group.function, s[group.places], y[group.places]) for group in self.groups]
        is_inside = all(each.is_inside and each.is_dual_inside for each in self.scalings)
        return is_inside, is_inside

    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        for (_, _, _, places), at in zip(self.groups, self.scalings):
            aim = centring.target * at.shadow - (0 if centring.second_order is None else centring.second_order[places])
            if self.is_dual:
                out[places] = at.solve(aim - dX[places]) - centring.keep * at.s
            else:
                out[places] = aim - centring.keep * at.y - (at.times(dX[places]) if centring.moves else 0)

    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        ds, dy = self._sides(dX, dY)
        for (_, _, _, places), at in zip(self.groups, self.scalings):
            step = min(1.0, TRIED * at.longest_step(ds[places], dy[places], linearised=False))
            out[places] = at.second_order(ds[places], dy[places], step) if step else 0.0

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        """A `rough` step ignores the curvature of φ, which the corrector will make up for."""
        ds, dy = self._sides(dX, dY)
        for (_, _, _, places), at in zip(self.groups, self.scalings):
            cap = min(cap, NEAR_BOUNDARY * at.longest_step(ds[places], dy[places], linearised=rough))
        return cap, cap

    def margin(self, dX: F64, dY: F64, step: float) -> float:
        (ds, dy), least = self._sides(dX, dY), np.inf
        for (function, _, _, places), at in zip(self.groups, self.scalings):
            moved = Slacks(function, at.s + step * ds[places], at.y + step * dy[places])
            share = np.minimum(NEAR, RETREAT * at.least_product / at.mu)
            margins = (moved.least_product - share * np.abs(moved.mu)) / (at.least_product - share * at.mu)
            least = min(least, float(margins.min()))
        return least


class DualEntropy(Entropy):
    """Y lies in the cone t >= φ(z), as in the dual form. The scaling is H⁻¹."""

    code, name = Kind.DUAL_ENTROPY, "dual entropy"
    is_dual = True
