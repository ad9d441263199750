"""Mehrotra's predictor and corrector (1992), and further correctors with the same factorization while they pay.

The predictor aims at μ = 0. If its step would shrink μ by the factor s, the corrector aims at σμ, with σ between s³ and
s², and adds the predictor's second-order term dX dY. What follows depends on the problem:

- If most cones are scalars and the step is short, Gondzio's centrality correctors (1996) lengthen it.
- With entropy cones, the corrector is repeated with a rising σ until its full step stays near the central path.
- Otherwise the corrector is repeated with its own second-order term, until the step is full or stops growing.
"""

from typing import NamedTuple

from ...cones.base import Centring
from ...runtime.clock import Clock
from .embedding import AFFINE, Embedding
from .newton import Direction, Newton
from .state import State
from .variant import Variant


class Move(NamedTuple):
    direction: Direction
    primal: float
    dual: float

    @property
    def shorter(self) -> float:
        return min(self.primal, self.dual)

    @property
    def merit(self) -> float:
        """The two lengths, of which the shorter counts twice."""
        return self.primal + self.dual + self.shorter


class Aim(NamedTuple):
    centring: Centring
    tau_kappa: float  # the embedding's second-order term


class Search:
    """The directions at one iterate. They all use the same factorization."""

    def __init__(self, newton: Newton, state: State, variant: Variant, clock: Clock) -> None:
        self.newton = newton
        self.data = newton.data
        self.settings = newton.settings
        self.state = state
        self.variant = variant
        self.clock = clock
        self.embedding = Embedding(newton) if variant.embedded else None

    def _aim(self, target: float, previous: Direction) -> Aim:
        second_order = self.data.cone.second_order(previous.X, previous.Y)
        return Aim(Centring(target, 1.0, second_order), previous.tau * previous.kappa)

    def _direction(self, aim: Aim, share: float, slack: float = 1.0) -> Direction:
        if self.embedding:
            return self.embedding.solve(aim.centring, share, slack, aim.tau_kappa)
        return self.newton.solve(aim.centring, share, slack)

    def _move(self, direction: Direction, fraction: float, rough: bool = False) -> Move:
        with self.clock.timing("steps"):
            primal, dual = self.data.cone.max_steps(direction.X, direction.Y, 1 / fraction, rough)
        if self.variant.embedded:
            scalars = max(fraction, -direction.tau, -direction.kappa / self.state.point.kappa)
            primal = dual = min(primal, dual, 1 / scalars)
        elif self.data.is_quadratic or self.data.cone.couples_sides:  # the residuals or slacks depend on both sides
            primal = dual = min(primal, dual)
        return Move(direction, min(1.0, fraction * primal), min(1.0, fraction * dual))

    def _shrinkage(self, move: Move) -> float:
        """Return μ after a move, relative to μ now."""
        inner = self.data.pairing
        _, X, Y, kappa = self.state.point
        direction, primal, dual = move
        after = self.state.complementarity + primal * inner(direction.X, Y) + dual * inner(X, direction.Y)
        after += primal * dual * inner(direction.X, direction.Y)
        after += (1 + primal * direction.tau) * (kappa + dual * direction.kappa)
        return min(1.0, max(0.0, after / (self.state.complementarity + kappa))) if self.state.mu > 0 else 0.0

    def _corrected(self, sigma: float, aim: Aim, fraction: float) -> Move:
        """Return the move towards σμ."""
        return self._move(self._direction(aim, 1 - sigma if self.variant.balanced else 1.0), fraction)

    def _lengthened(self, move: Move, sigma: float, aim: Aim, fraction: float) -> Move:
        """Apply Gondzio's correctors, which steer the few scalars that block the step away from the boundary."""
        settings = self.settings
        target, second_order = aim.centring.target, aim.centring.second_order
        assert second_order is not None
        for _ in range(settings.most_correctors):
            if move.shorter >= settings.short_step:
                break
            primal, dual = (min(1.0, step + settings.hoped_gain) for step in (move.primal, move.dual))
            average = max(target, self.state.mu * (1 - min(primal, dual) * (1 - sigma)))
            self.data.cone.even_out(primal * move.direction.X, dual * move.direction.Y, average, second_order)
            longer = self._corrected(sigma, aim, fraction)
            if longer.shorter <= move.shorter:
                break
            move = longer
        return move

    def _near_path(self, move: Move, trials: int) -> Move:
        """Shorten a move until it ends near the central path. The margin is taken to be linear."""
        step = move.shorter
        with self.clock.timing("steps"):
            for _ in range(trials if step else 0):
                if (margin := self.data.cone.margin(move.direction.X, move.direction.Y, step)) > 0:
                    return Move(move.direction, step, step)
                step *= min(max(1 / (1 - margin), 0.3), 0.9)
        return Move(move.direction, 0.0, 0.0)

    def _in_full(self, sigma: float, predictor: Direction) -> Move:
        """Raise σ until the step is full and ends near the path, starting from the predictor.

        Where the slacks are not linear, a short step leaves the iterate so far off the path that the next is shorter.
        """
        previous, reach = predictor, 1.0  # the share of μ that the previous direction removes
        short = self.settings.short_step
        for k in range(self.settings.curved_correctors):
            share = (1 - sigma) / reach
            second_order = self.data.cone.second_order(share * previous.X, share * previous.Y)
            aim = Aim(Centring(sigma * self.state.mu, 1.0, second_order), share**2 * previous.tau * previous.kappa)
            move = self._corrected(sigma, aim, self.settings.boldest_step)
            if move.shorter >= self.settings.full_step and self._near_path(move, 1).shorter:
                return move
            # A short step means that the correctors diverge, so the next one starts from the predictor again.
            previous, reach = (move.direction, 1 - sigma) if move.shorter > short else (predictor, 1.0)
            sigma = 1 - (1 - sigma) * max(move.shorter, short) ** 0.5 * (1 - self.settings.yielding * k)
            if sigma >= 1:
                break
        return max(
            self._near_path(move, self.settings.max_backtracks), self.level_move(0.0), key=lambda each: each.shorter
        )

    def level_move(self, share: float) -> Move:
        """Return a move that keeps μ: towards the central path, removing `share` of the infeasibility."""
        move = self._move(self.newton.solve(Centring(self.state.mu, 1.0), share), self.settings.boldest_step)
        return self._near_path(move, self.settings.max_backtracks) if self.data.cone.couples_sides else move

    def best_move(self, correctors: int) -> Move:
        settings = self.settings
        predictor = self._move(self._direction(Aim(AFFINE, 0.0), 1.0, settings.predictor_slack), 1.0, rough=True)
        sigma = self._shrinkage(predictor) ** max(settings.least_power, settings.mehrotras_power * predictor.shorter**2)
        fraction = settings.boldest_step - settings.caution * (1 - predictor.shorter)
        if self.data.cone.couples_sides:
            return self._in_full(min(max(sigma, 1 - settings.boldest_step), fraction), predictor.direction)
        aim = self._aim(sigma * self.state.mu, predictor.direction)
        del predictor
        best = self._corrected(sigma, aim, fraction)
        if self.data.cone.mostly_scalar and best.shorter < settings.short_step:
            return self._lengthened(best, sigma, aim, fraction)
        del aim
        for _ in range(correctors - 1):
            if best.shorter >= settings.full_step:
                break
            move = self._corrected(sigma, self._aim(sigma * self.state.mu, best.direction), fraction)
            if move.merit <= best.merit:
                break
            best = move
        return best
