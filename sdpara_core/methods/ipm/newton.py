"""The Newton system.

    dX = Σ dx_k F_k + share R_p,    F_k•dY - (P dx)_k = share r_k,    dY from the cone's linearised complementarity.

The factored SCM gives a first answer. It may be shifted, in single precision, or hold equalities as a penalty, so the
answer is refined against the true residual, which comes from the F_k.
"""

from typing import NamedTuple

import numpy as np

from ...cholesky.system import SchurSystem
from ...cones.base import Centring
from ...data.arrays import F64, sums
from ...operators.data import Model
from .conjugate_gradients import ConjugateGradients
from .penalty import Penalty
from .state import State

ACCURACY = 1e-3  # the residual of a direction, relative to what would harm the next iterate
TOLERABLE, SLOW = 50.0, 0.3  # this multiple of it will do, once a refinement leaves more than that share
STAGNANT_STEPS, STAGNANT_SHARE = 4, 0.7  # refinement gives up when so many steps leave that share
DEPENDENT = 1e-8  # a correction with less than this share of new information is rounding
SMALLEST_GAP = 1e-14
MIN_REFINEMENTS, MAX_REFINEMENTS = 3, 20
SINGLE_REFINEMENTS = 8  # beyond this, double precision is cheaper
MANY_REFINEMENTS = 4  # for the sake of the equalities; a higher penalty is cheaper
REWEIGHINGS = 2  # changes of the penalty in one iteration
KRYLOV_BYTES = 3e8


class Direction(NamedTuple):
    x: F64
    X: F64
    Y: F64
    kappa: float = 0.0
    tau: float = 0.0


def _good_enough(sizes: list[float], slack: float) -> bool:
    return sizes[-1] <= slack or (len(sizes) > 1 and SLOW * sizes[-2] < sizes[-1] <= TOLERABLE * slack**0.5)


def _stagnant(sizes: list[float]) -> bool:
    return len(sizes) > STAGNANT_STEPS and sizes[-1] > STAGNANT_SHARE * sizes[-1 - STAGNANT_STEPS]


class Newton:
    def __init__(self, model: Model, scm: SchurSystem) -> None:
        self.model = model
        self.scm = scm
        self.team = model.team
        self.accurate, self.refinements = True, 0  # whether the last direction met its tolerance, and at what cost
        self.variables = model.variables
        equalities = model.equalities.stop - model.equalities.start
        self.has_equalities = self.team.total(equalities) > 0
        longest = max(self.team.allgather(model.layout.length))
        self.depth = int(np.clip(KRYLOV_BYTES / (8 * longest + 1), MIN_REFINEMENTS, MAX_REFINEMENTS))
        # Kept between directions, as fresh memory costs more than the arithmetic. Unused rows are never paged in.
        self.changes = np.empty((self.depth, model.layout.length))
        self.no_change = np.zeros(model.layout.length)
        self.basis = np.empty((self.depth, model.m + equalities))

    def restart(self, single: bool, budget: int = 0) -> None:
        """As long as an iteration needs at most `budget` steps of conjugate gradients, the SCM is not built."""
        self.budget = 0 if self.has_equalities else budget
        self.gradients: ConjugateGradients | None = None
        self.accurate, self.refinements, self.equalities_lag = True, 0, False
        self.penalty = Penalty(self.model)
        self.scm.restart(single)

    def prepare(self, state: State) -> bool:
        """Build and factor the SCM at the point where the cone was last linearised."""
        self.state = state
        model = self.model
        self.reweighings = 0
        if self.equalities_lag and self.refinements >= MANY_REFINEMENTS:
            self.penalty.adapt(equalities_lag=True)
        # A residual r moves the gap by x'r, so it has to stay well below the gap, or the infeasibility that is left.
        gap = max(state.complementarity, state.mu, SMALLEST_GAP)
        relative_gap = gap / (1 + abs(state.primal_objective) + abs(state.dual_objective))
        y_norm = self._norm_of_own(state.point.Y[model.equalities])
        self.dual_tolerance = ACCURACY * max(state.dual_norm, min(gap / (1 + state.x_norm), relative_gap))
        self.primal_tolerance = ACCURACY * max(state.primal_norm, min(gap / (1 + y_norm), relative_gap))
        if self.budget and (not self.gradients or self.gradients.went_easily):
            self.gradients = ConjugateGradients(model, self.budget)
            return True
        return self._factor()

    def _norm_of_own(self, part: F64) -> float:
        return float(np.sqrt(self.team.total(float(part @ part)))) if self.has_equalities else 0.0

    def _factor(self) -> bool:
        self.budget, self.gradients = 0, None
        if self.has_equalities:
            self.penalty.weigh()
        self.scm.load(self.model.cone.left, self.model.cone.right, self.model.scm_diagonal)
        return self.scm.factor()

    def _scaled_residual(self, share: float) -> F64:
        return self.model.combine_primal(share, self.state.primal_residual, 0.0, self.state.primal_residual)

    def schur_rhs(self, centring: Centring, share: float) -> F64:
        """Return F_k•dY at dx = 0, for k from 0 to m."""
        dX = self.state.primal_residual if share == 1 else self._scaled_residual(share)
        return self.model.products(self.model.cone.apply_scaling(dX, centring, sampled=True))

    def centring_rhs(self, centring: Centring) -> F64:
        """The same for dX = 0, which saves a product."""
        return self.model.products(self.model.cone.apply_scaling(self.no_change, centring._replace(moves=False), True))

    def estimate(self, schur_rhs: F64, share: float) -> F64:
        """Return dx as the factored SCM gives it."""
        rhs = schur_rhs[1:] - share * self.state.dual_residual
        if self.gradients:
            if (dx := self.gradients.solve(rhs, self.dual_tolerance / 2)) is not None:
                return dx
            self._factor()
        return self.scm.solve(rhs)

    def complete(self, dx: F64, centring: Centring, share: float, slack: float) -> Direction:
        """Return the refined direction that starts from an estimate. `slack` loosens its accuracy."""
        model = self.model
        dX = model.add_combination(self._scaled_residual(share), dx)
        direction = Direction(dx, dX, model.cone.apply_scaling(dX, centring))
        self.accurate = self._refine(direction, share * self.state.dual_residual, slack)
        dX[model.equalities] = 0.0
        return direction

    def sharpen(self) -> bool:
        """If refinement has just failed, refactor in double precision or with another penalty.

        Return whether estimates must be made anew.
        """
        if self.accurate:
            return False
        if self.gradients:
            return self._factor()
        if self.scm.back_end.single:
            self.scm.back_end.single = False
            return self.scm.factor()
        if not (self.has_equalities and self.reweighings < REWEIGHINGS and self.penalty.adapt(self.equalities_lag)):
            return False
        self.reweighings += 1
        return self._factor()

    def solve(self, centring: Centring, share: float, slack: float = 1.0) -> Direction:
        """Return the direction that removes `share` of the infeasibility."""
        direction = self.complete(self.estimate(self.schur_rhs(centring, share), share), centring, share, slack)
        return self.solve(centring, share, slack) if self.sharpen() else direction

    def _weighted(self, direction: Direction, wanted: F64 | float) -> F64:
        """Stack a direction's two kinds of residual, each in units of its tolerance."""
        model = self.model
        dual = model.products(direction.Y)[1:] - wanted
        if model.is_quadratic:
            dual -= model.slope(direction.x)
        if not self.has_equalities:
            return dual / self.dual_tolerance
        primal = direction.X[model.equalities] + model.give(direction.Y)
        return np.concatenate([dual / self.dual_tolerance, primal / self.primal_tolerance])

    def _correction(self, residual: F64, dY: F64) -> tuple[F64, F64]:
        """Find a dx and dY that should cancel a weighted residual. Return dx and the change that they really make."""
        model = self.model
        rhs = residual[: model.m] * self.dual_tolerance
        excess = residual[model.m :] * self.primal_tolerance
        if self.has_equalities:
            row, k, value = model.equality_entries
            rhs -= self.variables.assembled(
                sums(k, value * (model.cone.right[model.equalities] * excess)[row], model.m)
            )
        dx = rhs / self.gradients.diagonal if self.gradients else self.scm.solve(rhs)
        dX = model.add_combination(model.zeros(), dx)
        model.cone.apply_scaling(dX, Centring(0.0, 0.0), out=dY)
        dY[model.equalities] -= model.cone.right[model.equalities] * excess
        return dx, self._weighted(Direction(dx, dX, dY), 0.0)

    def _refine(self, direction: Direction, wanted: F64, slack: float) -> bool:
        """Improve a direction in place by generalised conjugate residuals. Return whether it is accurate enough."""
        model = self.model
        dot, norm = self.variables.dot, self.variables.norm
        residual = self._weighted(direction, wanted)
        sizes = [norm(residual)]
        limit = min(self.depth, SINGLE_REFINEMENTS) if self.scm.back_end.single else self.depth
        corrections: list[F64] = []
        basis = self.basis
        triangle = np.zeros((limit, limit))
        along = []
        while not _good_enough(sizes, slack) and len(corrections) < limit and not _stagnant(sizes):
            dx, image = self._correction(residual, self.changes[len(corrections)])
            k = len(corrections)
            length = norm(image)
            for _ in range(2 if k else 0):
                overlap = dot(basis[:k], image)
                triangle[:k, k] += overlap
                image -= overlap @ basis[:k]
            triangle[k, k] = norm(image) if k else length
            if not triangle[k, k] > DEPENDENT * length:
                break
            np.divide(image, triangle[k, k], out=basis[k])
            along.append(dot(basis[k], residual))
            residual -= np.multiply(along[k], basis[k], out=image)
            corrections.append(dx)
            sizes.append(norm(residual))
        self.refinements = len(corrections)
        if self.has_equalities:
            self.equalities_lag = 2 * self._norm_of_own(residual[model.m :]) ** 2 > sizes[-1] ** 2
        if k := len(corrections):
            weights = self.team.broadcast(np.linalg.solve(triangle[:k, :k], -np.array(along)))
            total = np.zeros(model.m)
            for weight, dx, dY in zip(weights, corrections, self.changes):
                total += weight * dx
                model.combine(1.0, direction.Y, weight, dY, out=direction.Y)
            direction.x[:] += total
            model.add_combination(direction.X, total)
        return _good_enough(sizes, slack)
