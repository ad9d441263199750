"""The starting point: x = 0, and multiples of the cone's unit element for X and Y, sized as in SDPT3."""

import numpy as np

from ...data.arrays import F64
from ..settings import IpmSettings
from .scaled_data import ScaledData
from .state import Iterate
from .variant import Variant


def _towards_unit(data: ScaledData, unit: F64) -> F64:
    """Return an x with Σ x_k F_k = `unit`, if the F_k one by one give that, and else zero."""
    x = data.products(unit)[1:] / np.where(data.norms[1:] > 0, data.norms[1:] ** 2, 1.0)
    miss = data.add_combination(-unit, x)
    return x * (data.inner(miss, miss) < 1e-16)


def starting_point(data: ScaledData, variant: Variant, settings: IpmSettings) -> Iterate:
    """Return multiples of the unit element that should dominate a solution of the equilibrated problem.

    The embedding needs no such margin, and saves iterations without it; except on scalars, whose sizes vary widely.
    """
    norms, team, unit = data.norms, data.team, data.cone.identity()
    order = max(team.allgather(int(data.layout.widths.max(initial=1))))
    primal = max(settings.smallest_start, np.sqrt(order), data.variables.largest(norms))
    dual = max(
        settings.smallest_start, np.sqrt(order), order * data.variables.largest((1 + np.abs(data.c)) / (1 + norms[1:]))
    )
    primal, dual = team.broadcast((float(primal * variant.start_scale), float(dual * variant.start_scale)))
    x = np.zeros(data.m)
    matrix_rows = int(data.layout.sizes[data.layout.widths > 0].sum())
    if variant.embedded and team.total(matrix_rows) > settings.mostly_matrices * data.cone.degree:
        primal, dual = primal**0.5, 1.0
        x = primal * _towards_unit(data, unit)
    return Iterate(x, primal * unit, dual * data.cone.identity(dual=True), primal * dual if variant.embedded else 0.0)
