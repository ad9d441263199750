"""An iterate and its residuals."""

from dataclasses import dataclass
from typing import NamedTuple

from ...data.arrays import F64
from .scaled_data import ScaledData


class Iterate(NamedTuple):
    """A point of the iteration. The embedding is kept at τ = 1, so it adds only κ, which is zero without it."""

    x: F64
    X: F64
    Y: F64
    kappa: float = 0.0


@dataclass(frozen=True)
class State:
    """An iterate with its residuals and objectives. The scalars are the same on all ranks."""

    point: Iterate
    products: F64  # F_k•Y, for k from 0 to m
    primal_residual: F64  # Σ x_k F_k - F_0 - X, with what soft equalities missed
    dual_residual: F64  # (c + Px)_k - F_k•Y
    primal_objective: float  # both without the constant
    dual_objective: float
    gap: float  # the one less the other, without cancellation in extended precision
    quadratic_part: float  # added to the one, and taken from the other
    complementarity: float  # X•Y
    mu: float
    primal_norm: float  # of the residuals
    dual_norm: float
    x_norm: float
    y_norm: float


def measure(data: ScaledData, point: Iterate) -> State:
    x, X, Y, kappa = point
    variables = data.variables
    residual = data.add_combination(data.combine_primal(-1.0, X, 0.0, X), x, constant=-1.0)
    products = data.products(Y)
    complementarity = float(data.pairing(X, Y))
    dual_residual = data.c - products[1:]
    quadratic_part = data.exact(0)
    if data.is_quadratic:
        slope, missed = data.slope(x), data.soft_residual(Y)
        dual_residual += slope
        residual[data.equalities] += missed
        quadratic_part = (
            variables.inner(x, slope) + data.exact(data.team.total(float(missed @ Y[data.equalities])))
        ) / 2
    primal, dual = variables.inner(data.c, x) + quadratic_part, data.exact(products[0]) - quadratic_part
    return State(
        point,
        products,
        residual,
        dual_residual,
        primal_objective=float(primal),
        dual_objective=float(dual),
        gap=float(primal - dual),
        quadratic_part=float(quadratic_part),
        complementarity=complementarity,
        mu=(complementarity + kappa) / max(data.cone.degree + (kappa > 0), 1),
        primal_norm=float(data.root(data.pairing(residual, residual))),
        dual_norm=variables.norm(dual_residual),
        x_norm=variables.norm(x),
        y_norm=float(data.root(data.inner(Y, Y))),
    )
