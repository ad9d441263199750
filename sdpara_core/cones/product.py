"""All of a rank's blocks as one cone, and the team's agreement on it."""

import numpy as np

from ..data.arrays import F64, I64
from ..data.layout import Kind, Layout
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .base import Centring, Cone
from .linear import NonNegative, Zero
from .psd import Semidefinite
from .soc import SecondOrder


class ProductCone:
    """The methods are those of `Cone`. The layout must be sorted by kind."""

    def __init__(self, layout: Layout, touched: I64, team: Team, threads: Threads) -> None:
        self.team, self.length = team, layout.length
        first = np.searchsorted(layout.kinds, np.arange(len(Kind) + 1))
        self.spans = {kind: slice(*layout.starts[first[kind : kind + 2]].tolist()) for kind in Kind}
        self.parts: list[tuple[Cone, slice]] = []
        for kind, span in self.spans.items():
            sizes = layout.sizes[first[kind] : first[kind + 1]]
            if len(sizes):
                self.parts.append((_make(kind, sizes, touched[: np.searchsorted(touched, span.stop)], threads), span))
        self.degree = int(team.total(sum(cone.degree for cone, _ in self.parts)))
        self.rewrites_right = bool(np.isin(layout.kinds, (Kind.SOC, Kind.ZERO)).any())
        self.left = self.right = np.empty(layout.length)

    def identity(self) -> F64:
        out = np.zeros(self.length)
        for cone, span in self.parts:
            cone.identity(out[span])
        return out

    def linearise(self, X: F64, Y: F64) -> tuple[bool, bool]:
        self.right = Y.copy() if self.rewrites_right else Y
        inside = [cone.linearise(X[span], Y[span], self.left[span], self.right[span]) for cone, span in self.parts]
        x_inside, y_inside = self.team.min(np.array([(1.0, 1.0), *inside]).min(axis=0))
        return bool(x_inside), bool(y_inside)

    def respond(self, dX: F64, centring: Centring, sampled: bool = False, out: F64 | None = None) -> F64:
        target, keep, extra = centring
        out = np.empty(self.length) if out is None else out
        for cone, span in self.parts:
            cone.respond(dX[span], Centring(target, keep, None if extra is None else extra[span]), out[span], sampled)
        return out

    def second_order(self, dX: F64, dY: F64) -> F64:
        out = np.empty(self.length)
        for cone, span in self.parts:
            cone.second_order(dX[span], dY[span], out[span])
        return out

    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool = False) -> tuple[float, float]:
        steps = [cone.max_steps(dX[span], dY[span], cap, rough) for cone, span in self.parts]
        primal, dual = self.team.min(np.array([(cap, cap), *steps]).min(axis=0))
        return float(primal), float(dual)


def _make(kind: Kind, sizes: I64, touched: I64, threads: Threads) -> Cone:
    if kind == Kind.PSD:
        return Semidefinite(Layout(np.full(len(sizes), kind), sizes), touched, threads)
    if kind == Kind.SOC:
        return SecondOrder(sizes)
    return NonNegative(int(sizes.sum())) if kind == Kind.DIAGONAL else Zero(int(sizes.sum()))
