"""An iterate and its residuals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.arrays import F64
from .model import Model


class Iterate(NamedTuple):
    """The self-dual embedding is kept at τ = 1, so it adds only κ. Without the embedding κ is zero."""

    x: F64
    X: F64
    Y: F64
    kappa: float = 0.0


@dataclass(frozen=True)
class State:
    """The numbers are the same on all ranks."""

    point: Iterate
    products: F64  # F_k•Y, for k from 0 to m
    primal_residual: F64  # Σ x_k F_k - F_0 - X
    dual_residual: F64  # c_k - F_k•Y
    primal_objective: float
    dual_objective: float
    complementarity: float  # X•Y
    mu: float
    primal_norm: float  # of the residuals
    dual_norm: float
    x_norm: float


def measure(model: Model, point: Iterate) -> State:
    residual = model.add_combination(model.combine(-1.0, point.X, 0.0, point.X), point.x, constant=-1.0)
    products, complementarity = model.products(point.Y), model.inner(point.X, point.Y)
    dual_residual = model.c - products[1:]
    primal, dual_norm, x_norm = model.team.share(
        (float(model.c @ point.x), float(np.linalg.norm(dual_residual)), float(np.linalg.norm(point.x)))
    )
    mu = (complementarity + point.kappa) / max(model.cone.degree + (point.kappa > 0), 1)
    primal_norm = float(np.sqrt(model.inner(residual, residual)))
    objectives, norms = (primal, float(products[0])), (primal_norm, dual_norm, x_norm)
    return State(point, products, residual, dual_residual, *objectives, complementarity, mu, *norms)
