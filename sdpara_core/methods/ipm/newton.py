"""The Newton system for the HRVW/KSH/M direction, and its solution through the SCM.

With the residuals R_p = Σ x_k F_k - F_0 - X and r_k = (c + Px)_k - F_k•Y, a direction that removes a share η of them
solves

    dX = Σ dx_k F_k + η R_p                                      (1)
    F_k•dY - (P dx)_k = η r_k                                    (2)
    dY = σμ X⁻¹ - Y - (second-order term) - H(dX)                (3)

H is the cone's scaling. In a PSD block, H(dX) is the symmetric part of X⁻¹ dX Y. Putting (1) into (3), and that into
(2), gives

    (B + P) dx = F•dY₀ - η r,    B_ij = F_i•H(F_j),

where dY₀ is dY at dx = 0. B is the SCM. Its factor may be shifted, in single precision, or hold equalities as a
penalty. So it gives only an estimate of dx, which generalised conjugate residuals (Eisenstat, Elman and Schultz 1983)
refine against (2).
"""

from typing import NamedTuple

import numpy as np

from ...cholesky.system import SchurSystem
from ...cones.base import Centring
from ...data.arrays import F64
from ..settings import IpmSettings
from .penalty import Penalty
from .scaled_data import ScaledData
from .state import State

DEPENDENT = 1e-8  # a correction with less than this share of new information is rounding
SMALLEST_GAP = 1e-14


class Direction(NamedTuple):
    x: F64
    X: F64
    Y: F64
    kappa: float = 0.0
    tau: float = 0.0


def _good_enough(sizes: list[float], slack: float, settings: IpmSettings) -> bool:
    has_slowed = len(sizes) > 1 and sizes[-1] > settings.slow * sizes[-2]
    return sizes[-1] <= slack or (has_slowed and sizes[-1] <= settings.tolerable * slack**0.5)


def _stagnant(sizes: list[float], settings: IpmSettings) -> bool:
    steps = settings.stagnant_steps
    return len(sizes) > steps and sizes[-1] > settings.stagnant_share * sizes[-1 - steps]


class Newton:
    def __init__(self, data: ScaledData, scm: SchurSystem, settings: IpmSettings) -> None:
        self.settings = settings
        self.data = data
        self.scm = scm
        self.team = data.team
        self.accurate = True  # whether the last direction met its tolerance
        self.variables = data.variables
        equalities = data.equalities.stop - data.equalities.start
        longest = max(self.team.allgather(data.layout.length))
        affordable = settings.refinement_bytes / (8 * longest + 1)
        self.depth = int(np.clip(affordable, settings.min_refinements, settings.max_refinements))
        # Kept between directions, as fresh memory costs more than the arithmetic. Unused rows are never paged in.
        self.changes = np.empty((self.depth, data.layout.length))
        self.no_change = np.zeros(data.layout.length)
        self.basis = np.empty((self.depth, data.m + equalities))
        self.corrections, self.triangle = np.empty((self.depth, data.m)), np.zeros((self.depth, self.depth))

    def restart(self, single: bool) -> None:
        """Begin an attempt."""
        self.accurate, self.equalities_lag = True, False
        self.penalty = Penalty(self.data, self.settings)
        self.scm.restart(single)

    def prepare(self, state: State) -> bool:
        """Build and factor the SCM at the point where the cone was last linearised."""
        self.state = state
        data = self.data
        self.may_reweigh = data.has_equalities
        # A residual r moves the gap by x'r, so it has to stay well below the gap, or the infeasibility that is left.
        gap = max(state.complementarity, state.mu, SMALLEST_GAP)
        relative_gap = gap / (1 + abs(state.primal_objective) + abs(state.dual_objective))
        y_norm = self._norm_of_own(state.point.Y[data.equalities])
        self.dual_tolerance = self.settings.accuracy * max(state.dual_norm, min(gap / (1 + state.x_norm), relative_gap))
        self.primal_tolerance = self.settings.accuracy * max(state.primal_norm, min(gap / (1 + y_norm), relative_gap))
        return self._factor()

    def _norm_of_own(self, part: F64) -> float:
        return float(np.sqrt(self.team.total(float(part @ part)))) if self.data.has_equalities else 0.0

    def _factor(self) -> bool:
        self.known = 0
        if self.data.has_equalities:
            self.penalty.weigh()
        self.scm.load(self.data.cone.left, self.data.cone.right, self.data.scm_diagonal)
        return self.scm.factor()

    def _scaled_residual(self, share: float) -> F64:
        return self.data.combine_primal(share, self.state.primal_residual, 0.0, self.state.primal_residual)

    def schur_rhs(self, centring: Centring, share: float) -> F64:
        """Return F_k•dY at dx = 0, for k from 0 to m."""
        dX = self.state.primal_residual if share == 1 else self._scaled_residual(share)
        return self.data.products(self.data.cone.apply_scaling(dX, centring, sampled=True))

    def centring_rhs(self, centring: Centring) -> F64:
        """Return F_k•dY at dx = 0 and dX = 0, which takes one product less than `schur_rhs`."""
        return self.data.products(self.data.cone.apply_scaling(self.no_change, centring._replace(moves=False), True))

    def estimate(self, schur_rhs: F64, share: float) -> F64:
        """Return dx as the factored SCM gives it."""
        return self.scm.solve(schur_rhs[1:] - share * self.state.dual_residual)

    def complete(self, dx: F64, centring: Centring, share: float, slack: float) -> Direction:
        """Return the refined direction that starts from an estimate. `slack` loosens its accuracy."""
        data = self.data
        dX = data.add_combination(self._scaled_residual(share), dx)
        direction = Direction(dx, dX, data.cone.apply_scaling(dX, centring))
        self.accurate = self._refine(direction, share * self.state.dual_residual, slack)
        dX[data.equalities] = 0.0
        return direction

    def sharpen(self) -> bool:
        """If refinement has just failed, refactor in double precision or once with another penalty.

        Return whether estimates must be made anew.
        """
        if self.accurate:
            return False
        if self.scm.back_end.single:
            self.scm.back_end.single, self.known = False, 0
            return self.scm.factor()
        if not (self.may_reweigh and self.penalty.adapt(self.equalities_lag)):
            return False
        self.may_reweigh = False
        return self._factor()

    def solve(self, centring: Centring, share: float, slack: float = 1.0) -> Direction:
        """Return the direction that removes `share` of the infeasibility."""
        direction = self.complete(self.estimate(self.schur_rhs(centring, share), share), centring, share, slack)
        return self.solve(centring, share, slack) if self.sharpen() else direction

    def _weighted(self, direction: Direction, wanted: F64 | float) -> F64:
        """Stack a direction's two kinds of residual, each in units of its tolerance."""
        data = self.data
        dual = data.products(direction.Y)[1:] - wanted
        if data.is_quadratic:
            dual -= data.slope(direction.x)
        if not data.has_equalities:
            return dual / self.dual_tolerance
        primal = direction.X[data.equalities] + data.soft_residual(direction.Y)
        return np.concatenate([dual / self.dual_tolerance, primal / self.primal_tolerance])

    def _correction(self, residual: F64, dY: F64) -> tuple[F64, F64]:
        """Find a dx and dY that should cancel a weighted residual. Return dx and the change that they really make."""
        data = self.data
        rhs = residual[: data.m] * self.dual_tolerance
        excess = residual[data.m :] * self.primal_tolerance
        if data.has_equalities:
            rhs -= data.equality_products(data.cone.right[data.equalities] * excess)[1:]
        dx = self.scm.solve(rhs)
        dX = data.add_combination(data.zeros(), dx)
        data.cone.apply_scaling(dX, Centring(0.0, 0.0), out=dY)
        dY[data.equalities] -= data.cone.right[data.equalities] * excess
        return dx, self._weighted(Direction(dx, dX, dY), 0.0)

    def _refine(self, direction: Direction, wanted: F64, slack: float) -> bool:
        """Improve a direction in place by generalised conjugate residuals. Return whether it is accurate enough.

        All directions at an iterate have the same matrix, so each starts from the corrections of those before it.
        """
        data, settings, basis, triangle = self.data, self.settings, self.basis, self.triangle
        dot, norm = self.variables.dot, self.variables.norm
        residual = self._weighted(direction, wanted)
        sizes, along, known = [norm(residual)], np.zeros(self.depth), 0
        if sizes[0] > slack and (known := self.known):
            along[:known] = dot(basis[:known], residual)
            residual -= along[:known] @ basis[:known]
            sizes = [norm(residual)]
        k, limit = (
            known,
            min(self.depth, known + settings.single_refinements) if self.scm.back_end.single else self.depth,
        )
        while k < limit and not _good_enough(sizes, slack, settings) and not _stagnant(sizes, settings):
            self.corrections[k], image = self._correction(residual, self.changes[k])
            length, triangle[:, k] = norm(image), 0.0
            for _ in range(2 if k else 0):
                overlap = dot(basis[:k], image)
                triangle[:k, k] += overlap
                image -= overlap @ basis[:k]
            triangle[k, k] = norm(image) if k else length
            if not triangle[k, k] > DEPENDENT * length:
                break
            np.divide(image, triangle[k, k], out=basis[k])
            along[k] = dot(basis[k], residual)
            residual -= np.multiply(along[k], basis[k], out=image)
            sizes.append(norm(residual))
            k += 1
        self.known = min(max(k, self.known), self.depth // 2)
        if data.has_equalities:
            self.equalities_lag = 2 * self._norm_of_own(residual[data.m :]) ** 2 > sizes[-1] ** 2
        if k:
            weights = self.team.broadcast(np.linalg.solve(triangle[:k, :k], -along[:k]))
            for weight, dY in zip(weights, self.changes):
                data.combine(1.0, direction.Y, weight, dY, out=direction.Y)
            direction.x[:] += (total := weights @ self.corrections[:k])
            data.add_combination(direction.X, total)
        return _good_enough(sizes, slack, settings)
