"""The Newton system.

    dX = Σ dx_k F_k + share R_p,    F_k•dY = share r_k,    dY from the cone's linearised complementarity.

The factored SCM gives a first answer. It may be shifted, in single precision, or hold equalities as a penalty, so the
answer is refined against the true residual, which comes from the F_k.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import F64, sums
from ..cholesky.system import SchurSystem
from ..cones.base import Centring
from .model import Model
from .state import State

PENALTY = 1e4  # an equality's weight in the SCM, relative to what the cones put on its variables
ACCURACY = 1e-3  # the residual of a direction, relative to what would harm the next iterate
MAX_REFINEMENTS = 20
SINGLE_REFINEMENTS = 8  # beyond this, double precision is cheaper
KRYLOV_BYTES = 3e8


class Direction(NamedTuple):
    x: F64
    X: F64
    Y: F64
    kappa: float = 0.0
    tau: float = 0.0


def _stagnant(sizes: list[float]) -> bool:
    return len(sizes) > 4 and sizes[-1] > 0.7 * sizes[-5]


class Newton:
    def __init__(self, model: Model, scm: SchurSystem) -> None:
        self.model, self.scm, self.team = model, scm, model.team
        self.accurate, self.refinements = True, 0  # whether the last direction met its tolerance, and at what cost
        counts = self.team.gather(model.equalities.stop - model.equalities.start)
        self.has_equalities = sum(counts) > 0
        first = model.m + sum(counts[: self.team.rank])
        self.own_equalities = slice(first, first + counts[self.team.rank])  # within a residual
        longest = max(self.team.gather(model.layout.length))
        self.depth = int(np.clip(KRYLOV_BYTES / (8 * longest + 1), 3, MAX_REFINEMENTS))

    def prepare(self, state: State) -> bool:
        """Build and factor the SCM at the point where the cone was last linearised."""
        self.state, model = state, self.model
        if self.has_equalities:
            self._weigh_equalities()
        self.scm.load(model.cone.left, model.cone.right)
        # A residual r moves the gap by x'r, so it has to stay well below the gap, or the infeasibility that is left.
        gap = max(state.complementarity, 1e-14)
        relative_gap = gap / (1 + abs(state.primal_objective) + abs(state.dual_objective))
        y_norm = float(np.linalg.norm(self.team.concatenate(state.point.Y[model.equalities])))
        self.dual_tolerance = ACCURACY * max(state.dual_norm, min(gap / (1 + state.x_norm), relative_gap))
        self.primal_tolerance = ACCURACY * max(state.primal_norm, min(gap / (1 + y_norm), relative_gap))
        return self.scm.factor()

    def _weigh_equalities(self) -> None:
        model = self.model
        diagonal, (row, k, value) = model.scm_diagonal(), model.equality_entries
        typical = np.exp(np.log(diagonal[diagonal > 0]).mean()) if diagonal.any() else 1.0
        weights = model.cone.right[model.equalities]
        softness = sums(row, value * value / np.where(diagonal > 0, diagonal, typical)[k], len(weights))
        weights[:] = PENALTY / np.where(softness > 0, softness, 1.0)

    def solve(self, centring: Centring, share: float, slack: float = 1.0) -> Direction:
        """Return the direction that removes `share` of the infeasibility. `slack` loosens its accuracy."""
        model, state = self.model, self.state
        dX = model.combine(share, state.primal_residual, 0.0, state.primal_residual)
        wanted = share * state.dual_residual
        dx = self.scm.solve(model.products(model.cone.respond(dX, centring, sampled=True))[1:] - wanted)
        model.add_combination(dX, dx)
        direction = Direction(dx, dX, model.cone.respond(dX, centring))
        converged = self._refine(direction, wanted, slack)
        if not converged and self.scm.back_end.single:
            self.scm.back_end.single = False
            if self.scm.factor():
                return self.solve(centring, share, slack)
        dX[model.equalities], self.accurate = 0.0, converged
        return direction

    def _weighted(self, dual: F64, dX: F64) -> F64:
        """Stack the two kinds of residual, each in units of its tolerance."""
        if not self.has_equalities:
            return dual / self.dual_tolerance
        primal = self.team.concatenate(dX[self.model.equalities])
        return np.concatenate([dual / self.dual_tolerance, primal / self.primal_tolerance])

    def _correction(self, residual: F64) -> tuple[F64, F64, F64]:
        """Return a dx and dY that should cancel a weighted residual, and the change in it that they really make."""
        model = self.model
        rhs, excess = residual[: model.m] * self.dual_tolerance, residual[self.own_equalities] * self.primal_tolerance
        if self.has_equalities:
            row, k, value = model.equality_entries
            rhs -= self.team.sum(sums(k, value * (model.cone.right[model.equalities] * excess)[row], model.m))
        dx = self.scm.solve(rhs)
        dX = model.add_combination(np.zeros(model.layout.length), dx)
        dY = model.cone.respond(dX, Centring(0.0, 0.0))
        dY[model.equalities] -= model.cone.right[model.equalities] * excess
        return dx, dY, self._weighted(model.products(dY)[1:], dX)

    def _refine(self, direction: Direction, wanted: F64, slack: float) -> bool:
        """Improve a direction in place by generalised conjugate residuals. Return whether it is accurate enough."""
        model = self.model
        residual = self._weighted(model.products(direction.Y)[1:] - wanted, direction.X)
        sizes = [self.team.share(float(np.linalg.norm(residual)))]
        limit = min(self.depth, SINGLE_REFINEMENTS) if self.scm.back_end.single else self.depth
        corrections: list[tuple[F64, F64]] = []
        basis, triangle, along = np.empty((limit, len(residual))), np.zeros((limit, limit)), []
        while sizes[-1] > slack and len(corrections) < limit and not _stagnant(sizes):
            dx, dY, image = self._correction(residual)
            k, length = len(corrections), np.linalg.norm(image)
            for _ in range(2):
                overlap = basis[:k] @ image
                triangle[:k, k] += overlap
                image -= overlap @ basis[:k]
            triangle[k, k] = np.linalg.norm(image)
            if not self.team.share(bool(triangle[k, k] > 1e-8 * length)):
                break
            basis[k] = image / triangle[k, k]
            along.append(basis[k] @ residual)
            residual = residual - along[k] * basis[k]
            corrections.append((dx, dY))
            sizes.append(self.team.share(float(np.linalg.norm(residual))))
        self.refinements = len(corrections)
        if k := len(corrections):
            weights = self.team.share(np.linalg.solve(triangle[:k, :k], -np.array(along)))
            total = np.zeros(model.m)
            for weight, (dx, dY) in zip(weights, corrections):
                total += weight * dx
                model.combine(1.0, direction.Y, weight, dY, out=direction.Y)
            direction.x[:] += total
            model.add_combination(direction.X, total)
        return sizes[-1] <= slack
