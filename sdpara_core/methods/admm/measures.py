"""Estimates the errors of an iterate of ADMM.

The residual g has a part Au that a change of x can remove. So x - u is the answer, and the rest of g is its primal
residual.
"""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64
from ..goal import Errors, Goal
from .splitting import Splitting


class Measures(NamedTuple):
    x: F64
    Y: F64
    errors: Errors
    score: float  # an estimate of the error that the judge will find


def measure(splitting: Splitting, goal: Goal) -> Measures:
    """Return the answer that the iterate stands for, and its errors.

    `goal.row` has a weight for each packed element.
    """
    s, team = splitting, splitting.team
    u = s.solve(s.adjoint(s.g))
    x, primal_residual, Y = s.x - u, s.g - s.A(u), s.penalty * (s.X - s.z)
    value, gradient = s.objective.at(x)
    products = team.sum(s.adjoint(Y))
    dual_residual = gradient - products
    effects = s.inner(Y, primal_residual), float(x @ dual_residual)  # their sum is the gap
    p, d = (goal.objective * (each + s.objective.constant) for each in (value, value - sum(effects)))
    primal_norm, dual_norm = s.norm(primal_residual), float(np.linalg.norm(dual_residual))
    errors = Errors(
        p,
        d,
        s.norm(primal_residual * goal.row),
        float(np.linalg.norm(dual_residual * goal.constraint)),
        abs(p - d) / ((goal.objective_floor or goal.hoped_floor) + abs(p) + abs(d)),
    )
    if goal.objective_floor is None:
        score = errors.worst
    else:
        size = goal.objective_floor + min(abs(p), abs(d))
        relative = primal_norm / (1 + s.norm(s.X)), dual_norm / (1 + s.norm(Y))
        score = max(*relative, goal.objective * (abs(effects[0]) + abs(effects[1])) / size)
    score = score if math.isfinite(score + p) else math.inf
    return Measures(x, Y, errors, score)
