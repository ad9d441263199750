"""Mehrotra's predictor and corrector, and further correctors while they pay."""

from typing import NamedTuple

from ..cones.base import Centring
from ..runtime.clock import Clock
from .embedding import Embedding
from .newton import Direction, Newton
from .state import State
from .strategy import Strategy

PREDICTOR_SLACK = 30.0  # this direction enters the step only indirectly
BOLDEST_STEP = 0.99  # of the way to the boundary
FULL_STEP, LOW_ENOUGH, LOWER_AIM = 0.95, 0.02, 0.4
CHEAP_REFINEMENTS = 4  # with more, a corrector costs as much as it saves
WORTHWHILE = 0.95  # a corrector must shrink what is left of μ by this factor to earn another


class Move(NamedTuple):
    direction: Direction
    primal: float
    dual: float


class Search:
    """The directions at one iterate. They all use the same factorization."""

    def __init__(self, newton: Newton, state: State, strategy: Strategy, clock: Clock) -> None:
        self.newton, self.model, self.state, self.strategy, self.clock = newton, newton.model, state, strategy, clock
        self.embedding = Embedding(newton) if strategy.embedded else None

    def _direction(self, target: float, share: float, previous: Direction | None) -> Direction:
        second_order = None if previous is None else self.model.cone.second_order(previous.X, previous.Y)
        centring, slack = Centring(target, 1.0, second_order), 1.0 if previous else PREDICTOR_SLACK
        if self.embedding:
            return self.embedding.solve(centring, share, slack, previous.tau * previous.kappa if previous else 0.0)
        return self.newton.solve(centring, share, slack)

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
        inner, (_, X, Y, kappa), (direction, primal, dual) = self.model.inner, self.state.point, move
        after = self.state.complementarity + primal * inner(direction.X, Y) + dual * inner(X, direction.Y)
        after += primal * dual * inner(direction.X, direction.Y)
        after += (1 + primal * direction.tau) * (kappa + dual * direction.kappa)
        return min(1.0, max(0.0, after / (self.state.complementarity + kappa))) if self.state.mu > 0 else 0.0

    def _corrected(self, sigma: float, previous: Direction, fraction: float) -> tuple[Move, float]:
        """Return the move towards σμ, and the share of μ that it removes."""
        share = 1 - sigma if self.strategy.balanced else 1.0
        move = self._move(self._direction(sigma * self.state.mu, share, previous), fraction)
        return move, (1 - sigma) * (move.primal + move.dual + min(move.primal, move.dual)) / 3

    def level_move(self, share: float) -> Move:
        """Return a move that keeps μ: towards the central path, removing `share` of the infeasibility."""
        return self._move(self.newton.solve(Centring(self.state.mu, 1.0), share), BOLDEST_STEP)

    def best_move(self, correctors: int) -> Move:
        predictor = self._move(self._direction(0.0, 1.0, None), 1.0, rough=True)
        reach = min(predictor.primal, predictor.dual)
        sigma = self._shrinkage(predictor) ** max(2.0, 3 * reach**2)
        fraction = BOLDEST_STEP - 0.09 * (1 - reach)
        best, gain = self._corrected(sigma, predictor.direction, fraction)
        del predictor
        for _ in range(correctors - 1):
            full = min(best.primal, best.dual) >= FULL_STEP
            if (full and sigma < LOW_ENOUGH) or self.newton.refinements > CHEAP_REFINEMENTS:
                break
            # After a full step aim lower. After a short one, aim again with a better second-order term.
            aim = sigma * LOWER_AIM if full else sigma
            move, new_gain = self._corrected(aim, best.direction, fraction)
            if new_gain <= gain:
                break
            best, sigma, gain, worthwhile = move, aim, new_gain, 1 - new_gain < WORTHWHILE * (1 - gain)
            if not worthwhile:
                break
        return best
