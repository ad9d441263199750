"""All of a rank's blocks as one cone, and the team's agreement on it."""

import numpy as np

from ..data.arrays import F64, I64
from ..data.layout import Kind, Layout
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .base import Centring, Cone
from .catalogue import CONES, positions


def _within(places: I64, span: slice) -> I64:
    return places[slice(*np.searchsorted(places, [span.start, span.stop]))] - span.start


class ProductCone:
    """The methods are those of `Cone`. The blocks must be in the order of CONES."""

    def __init__(self, layout: Layout, touched: I64, team: Team, threads: Threads) -> None:
        self.team = team
        self.length = layout.length
        bounds = np.searchsorted(positions(layout.kinds), np.arange(len(CONES) + 1))
        self.spans: dict[int, slice] = {}
        self.parts: list[tuple[Cone, slice]] = []
        for kind, first, last in zip(CONES, bounds, bounds[1:]):
            self.spans[kind.code] = span = slice(int(layout.starts[first]), int(layout.starts[last]))
            if first < last:
                cone = self._part(kind, layout.take(slice(first, last)), _within(touched, span), threads)
                self.parts.append((cone, span))
        self.degree = team.total(sum(cone.degree for cone, _ in self.parts))
        self.couples_sides = team.total(any(cone.couples_sides for cone, _ in self.parts)) > 0
        scalars = self.spans[Kind.DIAGONAL]
        self.mostly_scalar = 2 * team.total(scalars.stop - scalars.start) > self.degree
        self.rewrites_right = any(cone.rewrites_right for cone, _ in self.parts)
        self.left = self.right = self._empty()

    def _part(self, kind: type[Cone], layout: Layout, touched: I64, threads: Threads) -> Cone:
        return kind(layout, touched, threads)

    def _empty(self) -> F64:
        return np.empty(self.length)

    def diagonal_weights(self, row: I64, col: I64) -> F64:
        """The rows must be in order."""
        weights = np.empty(len(row))
        for cone, span in self.parts:
            own = slice(*row.searchsorted([span.start, span.stop]))
            places = (row[own] - span.start, col[own] - span.start)
            weights[own] = cone.diagonal_weights(self.left[span], self.right[span], *places)
        return weights

    def identity(self, dual: bool = False) -> F64:
        out = np.zeros(self.length)
        for cone, span in self.parts:
            (cone.dual_identity if dual else cone.identity)(out[span])
        return out

    def admit(self, X: F64, Y: F64) -> None:
        for cone, span in self.parts:
            if cone.couples_sides:
                cone.admit(X[span], Y[span])

    def linearise(self, X: F64, Y: F64) -> tuple[bool, bool]:
        self.right = Y.copy() if self.rewrites_right else Y
        inside = [cone.linearise(X[span], Y[span], self.left[span], self.right[span]) for cone, span in self.parts]
        x_inside, y_inside = self._least([(1.0, 1.0), *inside])
        return bool(x_inside), bool(y_inside)

    def apply_scaling(self, dX: F64, centring: Centring, sampled: bool = False, out: F64 | None = None) -> F64:
        target, keep, extra, moves = centring
        out = self._empty() if out is None else out
        for cone, span in self.parts:
            own = centring if extra is None else Centring(target, keep, extra[span], moves)
            cone.apply_scaling(dX[span], own, out[span], sampled)
        return out

    def second_order(self, dX: F64, dY: F64) -> F64:
        out = self._empty()
        for cone, span in self.parts:
            cone.second_order(dX[span], dY[span], out[span])
        return out

    def even_out(self, dX: F64, dY: F64, target: float, out: F64) -> None:
        for cone, span in self.parts:
            cone.even_out(dX[span], dY[span], target, out[span])

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool = False) -> tuple[float, float]:
        steps = [cone.max_steps(dX[span], dY[span], cap, rough) for cone, span in self.parts]
        return self._least([(cap, cap), *steps])

    def margin(self, dX: F64, dY: F64, step: float) -> float:
        margins = [cone.margin(dX[span], dY[span], step) for cone, span in self.parts]
        return self._least([(min(margins, default=np.inf), 0.0)])[0]

    def _least(self, pairs: list[tuple[float, float]]) -> tuple[float, float]:
        primal, dual = map(min, zip(*pairs))
        if self.team.size > 1:
            primal, dual = self.team.min(np.array([primal, dual], np.float64)).tolist()
        return primal, dual
