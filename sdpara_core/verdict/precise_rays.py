"""The tests of `rays`, in extended precision and on the data with all their digits.

An iterate is inside the cone, and so is what remains of it without its small rows. So only the equations are tested.
The iteration has the bits to meet them, and no ray is sharpened.
"""

from typing import Any

import numpy as np

from ..cones.geometry import scales_of
from ..data.program import Point
from ..precise.array import limbs_for, rounding_unit
from ..precise.operators import PreciseOperators
from ..result import Status
from .rays import CUTS, MARGIN, supports


def ray_tolerance(bits: int) -> float:
    """Return the share of its terms to which each equation must hold. More digits than 120 would take too long.

    `bits` leaves out those that are added for equalities and long terms, as the Newton system uses them up.
    """
    return max(1e3 * rounding_unit(limbs_for(bits)), 1e-120)


def _cuts(tolerance: float) -> tuple[float, ...]:
    return 0.0, tolerance**0.75, tolerance**0.5, *CUTS[1:]


def _in_Y(operators: PreciseOperators, point: Any, tolerance: float) -> Point | None:
    program, scales = operators.program, scales_of(operators.program.layout)
    whole = scales.sizes(point.Y.rounded())
    for kept in supports(whole, _cuts(tolerance)):
        yardstick = scales.of_places(whole * kept)
        Y = point.Y * (1.0 * (yardstick > 0))
        products, terms = operators.products(Y), program.products(yardstick, absolute=True)
        holds = (np.abs(products.rounded()[1:]) <= tolerance * terms[1:]).all()
        if holds and MARGIN * products[0] > tolerance * terms[0]:
            return Point(0 * point.x, 0 * Y, Y / products[0])
    return None


def _in_x(operators: PreciseOperators, point: Any, tolerance: float) -> Point | None:
    program, scales = operators.program, scales_of(operators.program.layout)
    whole = point.x.rounded()
    for kept in supports(np.abs(whole), _cuts(tolerance)):
        x, rough = point.x * (1.0 * kept), whole * kept
        X, descent = operators.combination(0, x), -(operators.c @ x)
        yardstick = scales.of_places(scales.sizes(program.combination(0.0, rough, absolute=True)))
        holds = (np.abs((X - point.X * (1.0 * (yardstick > 0))).rounded()) <= tolerance * yardstick).all()
        slope = np.abs((operators.quadratic @ x).rounded())
        is_flat = (slope <= tolerance * program.quadratic.times(rough, absolute=True)).all()
        if holds and is_flat and MARGIN * descent > tolerance * np.abs(program.c * rough).sum():
            return Point(x / descent, X / descent, 0 * point.Y)
    return None


def precise_ray(operators: PreciseOperators, point: Point, bits: int) -> tuple[Status, Any] | None:
    """Return the ray that an iterate holds, with the status that it proves."""
    tolerance = ray_tolerance(bits)
    if ray := _in_Y(operators, point, tolerance):
        return Status.PRIMAL_INFEASIBLE, ray
    return (Status.DUAL_INFEASIBLE, ray) if (ray := _in_x(operators, point, tolerance)) else None
