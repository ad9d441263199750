"""A start near the solution of a neighbouring problem (Skajaa, Andersen and Ye 2013).

That solution lies on the boundary of the cone, where no step could be taken. So the start is the convex combination

    (1 - t) solution + t (usual start),

which is inside. Its X•Y grows in proportion to t. It should be about as large as the effect that the new residuals have
on the gap, so that both can shrink together.
"""

from ..settings import IpmSettings
from .scaled_data import ScaledData
from .state import Iterate, measure


def warm_start(data: ScaledData, solution: Iterate, usual: Iterate, settings: IpmSettings) -> Iterate:
    state = measure(data, solution)
    effect = state.primal_norm * state.y_norm + state.dual_norm * state.x_norm
    gap_per_t = data.pairing(usual.X, solution.Y) + data.pairing(solution.X, usual.Y)
    change = effect / gap_per_t if gap_per_t > 0 else 0.0
    odds = data.team.broadcast(max(settings.warm_share * change, settings.warmest))
    t = data.exact(odds / (1 + odds))
    X, Y = data.combine_primal(1 - t, solution.X, t, usual.X), data.combine(1 - t, solution.Y, t, usual.Y)
    mu = data.pairing(X, Y) / max(data.cone.degree, 1)
    return Iterate((1 - t) * solution.x + t * usual.x, X, Y, float(mu or t) if usual.kappa else 0.0)
