"""The loop of the primal-dual interior-point method. It follows the central path

    X = Σ x_k F_k - F_0,    F_k•Y = (c + Px)_k,    XY = μI,    X and Y inside the cone,

towards μ = 0, from a point that need not satisfy the first two. Each iteration builds and factors the SCM once
(`newton`), finds a direction (`direction`), and steps most of the way to the boundary of the cone.
"""

from collections.abc import Callable, Iterator

from ...runtime.clock import Clock
from .direction import Move, Search
from .newton import Newton
from .state import Iterate, State, measure
from .variant import PLAIN, Variant


def iterates(
    newton: Newton, point: Iterate, variant: Variant, correctors: int, gap_is_closed: Callable[[], bool], clock: Clock
) -> Iterator[tuple[State, tuple[float, float]]]:
    """Yield each iterate with the step lengths that led to it. The caller decides when to stop.

    The loop ends by itself only when the arithmetic breaks down.
    """
    data = newton.data
    steps = (0.0, 0.0)
    data.cone.admit(point.X, point.Y)
    inside = all(data.cone.linearise(point.X, point.Y))
    while inside:
        state = measure(data, point)
        yield state, steps
        if not newton.prepare(state):  # ELEMENTS and CHOLESKY
            return
        # Once only infeasibility is left, a smaller μ would just make the SCM worse.
        move = Search(newton, state, PLAIN, clock).level_move(1.0) if gap_is_closed() else None
        if move is None or move.shorter < newton.settings.short_step:
            move = Search(newton, state, variant, clock).best_move(correctors)
        point, steps, inside = _advance(newton, point, move, variant)
        del move


def centred(newton: Newton, state: State, clock: Clock) -> Iterate:
    """Move to the central path. There x and Y are within about μ of a solution, and elsewhere only within √μ."""
    point = given = state.point._replace(kappa=0.0)
    error = _objective_error(state)
    for _ in range(newton.settings.centring_steps):
        if not newton.prepare(state := measure(newton.data, point)):
            break
        point, _, inside = _advance(newton, point, Search(newton, state, PLAIN, clock).level_move(0.0), PLAIN)
        if not inside:
            break
    is_spoilt = not _objective_error(measure(newton.data, point)) <= 10 * error  # by rounding
    return given if is_spoilt else point


def _objective_error(state: State) -> float:
    return state.complementarity + state.primal_norm * state.y_norm + state.dual_norm * state.x_norm


def _advance(newton: Newton, point: Iterate, move: Move, variant: Variant) -> tuple[Iterate, tuple[float, float], bool]:
    """Take the step. Its length is only an estimate, so shorten it until the Cholesky factorizations succeed."""
    direction, primal, dual = move
    data, exact = newton.data, newton.data.exact
    one_length = variant.embedded or data.is_quadratic or data.cone.couples_sides
    for _ in range(newton.settings.max_backtracks):
        scale = 1 / (1 + exact(primal) * exact(direction.tau))  # back to τ = 1
        X = data.combine_primal(scale, point.X, scale * exact(primal), direction.X)
        Y = data.combine(scale, point.Y, scale * exact(dual), direction.Y)
        x_inside, y_inside = data.cone.linearise(X, Y)
        if x_inside and y_inside:
            x, kappa = scale * (point.x + primal * direction.x), scale * (point.kappa + dual * direction.kappa)
            return Iterate(x, X, Y, kappa), (primal, dual), True
        primal *= 1.0 if x_inside and not one_length else newton.settings.backtrack
        dual *= 1.0 if y_inside and not one_length else newton.settings.backtrack
    return point, (0.0, 0.0), False
