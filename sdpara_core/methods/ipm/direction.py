"""Mehrotra's predictor and corrector, and further correctors while they pay."""

from typing import NamedTuple

from ...cones.base import Centring
from ...runtime.clock import Clock
from .embedding import AFFINE, Embedding
from .newton import Direction, Newton
from .state import State
from .strategy import Strategy

PREDICTOR_SLACK = 30.0  # this direction enters the step only indirectly
BOLDEST_STEP = 0.99  # of the way to the boundary
WARY_STEP = 0.9
LEAST_POWER, MEHROTRAS_POWER = 2.0, 3.0  # σ is the predictor's shrinkage to a power, lower after a short step
CAUTION = 0.09  # less than that, when the predictor is blocked at once
SHORT_STEP, HOPED_GAIN, CENTRALITY_CORRECTORS = 0.6, 0.3, 3
FULL_STEP, LOW_ENOUGH, LOWER_AIM = 0.95, 0.02, 0.4
CHEAP_REFINEMENTS = 4  # with more, a corrector costs as much as it saves
WORTHWHILE = 0.95  # a corrector must shrink what is left of μ by this factor to earn another


class Move(NamedTuple):
    direction: Direction
    primal: float
    dual: float

    @property
    def shorter(self) -> float:
        return min(self.primal, self.dual)


class Aim(NamedTuple):
    centring: Centring
    tau_kappa: float  # the embedding's second-order term


class Search:
    """The directions at one iterate. They all use the same factorization."""

    def __init__(self, newton: Newton, state: State, strategy: Strategy, clock: Clock) -> None:
        self.newton = newton
        self.model = newton.model
        self.state = state
        self.strategy = strategy
        self.clock = clock
        self.embedding = Embedding(newton) if strategy.embedded else None

    def _aim(self, target: float, previous: Direction) -> Aim:
        second_order = self.model.cone.second_order(previous.X, previous.Y)
        return Aim(Centring(target, 1.0, second_order), previous.tau * previous.kappa)

    def _direction(self, aim: Aim, share: float, slack: float = 1.0) -> Direction:
        if self.embedding:
            return self.embedding.solve(aim.centring, share, slack, aim.tau_kappa)
        return self.newton.solve(aim.centring, share, slack)

    def _move(self, direction: Direction, fraction: float, rough: bool = False) -> Move:
        with self.clock.timing("steps"):
            primal, dual = self.model.cone.max_steps(direction.X, direction.Y, 1 / fraction, rough)
        if self.strategy.embedded:
            scalars = max(fraction, -direction.tau, -direction.kappa / self.state.point.kappa)
            primal = dual = min(primal, dual, 1 / scalars)
        elif self.model.is_quadratic:  # both residuals depend on both sides
            primal = dual = min(primal, dual)
        return Move(direction, min(1.0, fraction * primal), min(1.0, fraction * dual))

    def _shrinkage(self, move: Move) -> float:
        """Return μ after a move, relative to μ now."""
        inner = self.model.pairing
        _, X, Y, kappa = self.state.point
        direction, primal, dual = move
        after = self.state.complementarity + primal * inner(direction.X, Y) + dual * inner(X, direction.Y)
        after += primal * dual * inner(direction.X, direction.Y)
        after += (1 + primal * direction.tau) * (kappa + dual * direction.kappa)
        return min(1.0, max(0.0, after / (self.state.complementarity + kappa))) if self.state.mu > 0 else 0.0

    def _corrected(self, sigma: float, aim: Aim, fraction: float) -> tuple[Move, float]:
        """Return the move towards σμ, and the share of μ that it removes."""
        move = self._move(self._direction(aim, 1 - sigma if self.strategy.balanced else 1.0), fraction)
        return move, (1 - sigma) * (move.primal + move.dual + move.shorter) / 3

    def _lengthened(self, move: Move, sigma: float, aim: Aim, fraction: float) -> Move:
        """Gondzio's correctors: a few scalars near the boundary block the step, so steer just those away from it."""
        target, second_order = aim.centring.target, aim.centring.second_order
        assert second_order is not None
        for _ in range(CENTRALITY_CORRECTORS):
            if move.shorter >= SHORT_STEP or self.newton.refinements > CHEAP_REFINEMENTS:
                break
            primal, dual = (min(1.0, step + HOPED_GAIN) for step in (move.primal, move.dual))
            average = max(target, self.state.mu * (1 - min(primal, dual) * (1 - sigma)))
            self.model.cone.even_out(primal * move.direction.X, dual * move.direction.Y, average, second_order)
            longer = self._corrected(sigma, aim, fraction)[0]
            if longer.shorter <= move.shorter:
                break
            move = longer
        return move

    def level_move(self, share: float) -> Move:
        """Return a move that keeps μ: towards the central path, removing `share` of the infeasibility."""
        return self._move(self.newton.solve(Centring(self.state.mu, 1.0), share), BOLDEST_STEP)

    def best_move(self, correctors: int) -> Move:
        predictor = self._move(self._direction(Aim(AFFINE, 0.0), 1.0, PREDICTOR_SLACK), 1.0, rough=True)
        sigma = self._shrinkage(predictor) ** max(LEAST_POWER, MEHROTRAS_POWER * predictor.shorter**2)
        fraction = BOLDEST_STEP - CAUTION * (1 - predictor.shorter)
        if self.strategy.reach > 1 and self.newton.refinements:  # far out, rounding blurs the boundary
            fraction = min(fraction, WARY_STEP)
        aim = self._aim(sigma * self.state.mu, predictor.direction)
        del predictor
        best, gain = self._corrected(sigma, aim, fraction)
        if self.model.cone.mostly_scalar and best.shorter < SHORT_STEP:
            return self._lengthened(best, sigma, aim, fraction)
        del aim
        for _ in range(correctors - 1):
            full = best.shorter >= FULL_STEP
            if (full and sigma < LOW_ENOUGH) or self.newton.refinements > CHEAP_REFINEMENTS:
                break
            # After a full step aim lower. After a short one, aim again with a better second-order term.
            lower = sigma * LOWER_AIM if full else sigma
            move, new_gain = self._corrected(lower, self._aim(lower * self.state.mu, best.direction), fraction)
            if new_gain <= gain:
                break
            worthwhile = 1 - new_gain < WORTHWHILE * (1 - gain)
            best, sigma, gain = move, lower, new_gain
            if not worthwhile:
                break
        return best
