"""The starting point."""

import numpy as np

from ...data.arrays import F64
from ...operators.data import Model
from .state import Iterate
from .strategy import Strategy

SMALLEST_START = 10.0
MOSTLY_MATRICES = 0.9  # of the cone's degree


def _towards_unit(model: Model, unit: F64) -> F64:
    """Return an x with Σ x_k F_k = `unit`, if the F_k one by one give that, and else zero."""
    x = model.products(unit)[1:] / np.where(model.norms[1:] > 0, model.norms[1:] ** 2, 1.0)
    miss = model.add_combination(-unit, x)
    return x * (model.inner(miss, miss) < 1e-16)


def starting_point(model: Model, strategy: Strategy) -> Iterate:
    """Return multiples of the unit element that should dominate a solution of the equilibrated problem.

    The embedding needs no such margin, and saves iterations without it; except on scalars, whose sizes vary widely.
    """
    norms, team, unit = model.norms, model.team, model.cone.identity()
    order = max(team.allgather(int(model.layout.widths.max(initial=1))))
    primal = max(SMALLEST_START, np.sqrt(order), model.variables.largest(norms))
    dual = max(SMALLEST_START, np.sqrt(order), order * model.variables.largest((1 + np.abs(model.c)) / (1 + norms[1:])))
    primal, dual = team.broadcast((float(primal * strategy.reach), float(dual * strategy.reach)))
    x = np.zeros(model.m)
    matrix_lines = int(model.layout.sizes[model.layout.widths > 0].sum())
    if strategy.embedded and team.total(matrix_lines) > MOSTLY_MATRICES * model.cone.degree:
        primal, dual = primal**0.5, 1.0
        x = primal * _towards_unit(model, unit)
    return Iterate(x, primal * unit, dual * unit, primal * dual if strategy.embedded else 0.0)
