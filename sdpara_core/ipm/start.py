"""The starting point."""

import numpy as np

from .model import Model
from .state import Iterate
from .strategy import Strategy

SMALLEST_START = 10.0


def starting_point(model: Model, strategy: Strategy) -> Iterate:
    """Return multiples of the unit element that should dominate a solution of the equilibrated problem."""
    norms, team = model.norms, model.team
    order = max(team.gather(int(model.layout.widths.max(initial=1))))
    primal = max(SMALLEST_START, np.sqrt(order), model.variables.largest(norms))
    dual = max(SMALLEST_START, np.sqrt(order), order * model.variables.largest((1 + np.abs(model.c)) / (1 + norms[1:])))
    primal, dual = team.share((float(primal * strategy.reach), float(dual * strategy.reach)))
    unit = model.cone.identity()
    return Iterate(np.zeros(model.m), primal * unit, dual * unit, primal * dual if strategy.embedded else 0.0)
