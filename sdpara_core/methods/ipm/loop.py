"""The interior-point loop."""

from collections.abc import Callable, Iterator

from ...operators.data import Model
from ...runtime.clock import Clock
from .direction import Move, Search
from .newton import Newton
from .state import Iterate, State, measure
from .strategy import Strategy

BACKTRACK, MAX_BACKTRACKS = 0.8, 12
CENTRING_STEPS, USEFUL_STEP = 2, 0.7


def iterates(
    newton: Newton, point: Iterate, strategy: Strategy, correctors: int, gap_is_closed: Callable[[], bool], clock: Clock
) -> Iterator[tuple[State, tuple[float, float]]]:
    """Yield each iterate with the step lengths that led to it. The caller decides when to stop.

    The loop ends by itself only when the arithmetic breaks down.
    """
    model = newton.model
    steps = (0.0, 0.0)
    inside = all(model.cone.linearise(point.X, point.Y))
    while inside:
        state = measure(model, point)
        yield state, steps
        if not newton.prepare(state):  # ELEMENTS and CHOLESKY
            return
        # Once only infeasibility is left, a smaller μ would just make the SCM worse.
        move = Search(newton, state, Strategy(), clock).level_move(1.0) if gap_is_closed() else None
        if move is None or move.shorter < USEFUL_STEP:
            move = Search(newton, state, strategy, clock).best_move(
                min(correctors, 2) if newton.gradients else correctors
            )
        point, steps, inside = _advance(model, point, move, strategy)
        del move


def centred(newton: Newton, state: State, clock: Clock) -> Iterate:
    """Move to the central path. There x and Y are within about μ of a solution, and elsewhere only within √μ."""
    plain = Strategy()
    point = state.point._replace(kappa=0.0)
    for _ in range(CENTRING_STEPS):
        if not newton.prepare(state := measure(newton.model, point)):
            break
        point, _, inside = _advance(newton.model, point, Search(newton, state, plain, clock).level_move(0.0), plain)
        if not inside:
            break
    return point


def _advance(model: Model, point: Iterate, move: Move, strategy: Strategy) -> tuple[Iterate, tuple[float, float], bool]:
    """Take the step. Its length is only an estimate, so shorten it until the Cholesky factorizations succeed."""
    direction, primal, dual = move
    one_length = strategy.embedded or model.is_quadratic
    for _ in range(MAX_BACKTRACKS):
        scale = 1 / (1 + primal * direction.tau)  # back to τ = 1
        X = model.combine_primal(scale, point.X, scale * primal, direction.X)
        Y = model.combine(scale, point.Y, scale * dual, direction.Y)
        x_inside, y_inside = model.cone.linearise(X, Y)
        if x_inside and y_inside:
            x, kappa = scale * (point.x + primal * direction.x), scale * (point.kappa + dual * direction.kappa)
            return Iterate(x, X, Y, kappa), (primal, dual), True
        primal *= 1.0 if x_inside and not one_length else BACKTRACK
        dual *= 1.0 if y_inside and not one_length else BACKTRACK
    return point, (0.0, 0.0), False
