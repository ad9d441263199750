"""The cones in extended precision. Only the PSD cone needs code of its own; its formulas are those of `cones.psd`."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...cones import ProductCone
from ...cones.base import Centring
from ...cones.catalogue import IN_ARRAYS
from ...data.arrays import I64
from ...data.layout import Kind, Layout
from ...precise.array import Vector
from ...precise.blocks import Blocks
from ...precise.limb_kernels import BITS
from ...precise.workers import Workers
from ...runtime.parallel.team import Team

STEP_BITS = 12  # to which a step's length is computed


class _Root(NamedTuple):
    """A W whose WW' is the inverse of X or of Y, with what each step length needs of it."""

    W: Vector
    transposed: Vector
    largest: float


class _Semidefinite:
    """A `Cone` for the PSD blocks."""

    rewrites_right = couples_sides = False

    def __init__(self, layout: Layout, workers: Workers, team: Team) -> None:
        self.layout, self.workers, self.degree = layout, workers, layout.rows
        self.blocks = Blocks(layout.sizes, workers, team)

    def identity(self, out: Any) -> None:
        out[self.layout.diagonal] = 1.0

    dual_identity = identity

    def linearise(self, X: Vector, Y: Vector, left: Vector, right: Vector) -> tuple[bool, bool]:
        of_X, of_Y = self.blocks.factors([X, Y], inverts=True)
        if of_X.is_definite and of_Y.is_definite:
            roots = of_X.inverse_root(), of_Y.inverse_root()
            self.roots = [_Root(W, W[self.blocks.mirror], W.largest()) for W in roots]
            self.X_inverse, self.Y = left, Y
            left[:] = self.blocks.product(roots[0], roots[0], transposed=True)
        return of_X.is_definite, of_Y.is_definite

    def apply_scaling(self, dX: Vector, centring: Centring, out: Vector, sampled: bool) -> None:
        """Write sym(X⁻¹ (target I - dX Y - second-order term)) - keep Y."""
        blocks, combine = self.blocks, self.workers.combine
        inner = blocks.product(dX, self.Y) if centring.moves else dX
        inner = combine(-0.5, inner, *((0, inner) if centring.second_order is None else (-0.5, centring.second_order)))
        inner[self.layout.diagonal] += centring.target / 2
        half = blocks.product(self.X_inverse, inner)
        combine(1, combine(1, half, 1, half[blocks.mirror], out), -centring.keep, self.Y, out)

    def second_order(self, dX: Vector, dY: Vector, out: Vector) -> None:
        out[:] = self.blocks.product(dX, dY)

    def _max_step(self, root: _Root, change: Vector, cap: float) -> float:
        """Find the step from the least eigenvalue of W' change W. Only the digits that survive are computed."""
        W, transposed, largest = root
        sizes = (largest, largest, change.largest(), float(self.layout.sizes.max()))
        cancelling = sum(math.log2(max(size, 1e-300)) for size in sizes)
        depth = min(W.limbs, 2 + math.ceil((max(cancelling, 0) + STEP_BITS) / BITS))
        half = self.blocks.product(change, W, depth=depth)
        seen = self.blocks.product(transposed, half, depth=depth).rounded()
        if not np.isfinite(seen).all():
            return 0.0
        least = min(float(np.linalg.eigvalsh(stack)[:, 0].min()) for stack in self.layout.stacks(seen))
        return 1 / max(1 / cap, -least)

    def even_out(self, dX: Vector, dY: Vector, target: float, out: Vector) -> None:
        """Gondzio's correction is for scalars."""

    def max_steps(self, dX: Vector, dY: Vector, cap: float, rough: bool) -> tuple[float, float]:
        return self._max_step(self.roots[0], dX, cap), self._max_step(self.roots[1], dY, cap)


class ExtendedCone(ProductCone):
    """The `owners` hold each block once. If a rank holds them all, the ranks share out the products instead."""

    def __init__(self, layout: Layout, touched: I64, owners: Team, all_ranks: Team, workers: Workers) -> None:
        self.workers = workers
        self.sharers = all_ranks if owners.size == 1 else Team()
        super().__init__(layout, touched, owners, workers.threads)
        self.team = all_ranks  # to agree on the steps, which are found in double precision

    def _part(self, kind: Any, layout: Layout, touched: I64, threads: Any) -> Any:
        if kind.code == Kind.PSD:
            return _Semidefinite(layout, self.workers, self.sharers)
        return IN_ARRAYS.get(kind, kind)(layout, touched, threads)

    def _empty(self) -> Any:
        return Vector.zeros(self.length, self.workers.limbs)
