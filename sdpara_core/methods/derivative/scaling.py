"""Units for the optimality conditions, taken from the solution itself.

Each variable has a size ξ, and the terms of its dual equation a size δ. Each cone's slack has a size σ, and its
multiplier a size η. Multiplying the columns by √(ξ / δ) and the rows by √(η / σ) then keeps the system symmetric,
brings no entry above 1, and puts each slack and its multiplier on one scale, so that the larger shows which is zero.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...cones.catalogue import first_nonsymmetric
from ...cones.geometry import scales_of
from ...cones.nonsymmetric.cone import Exponential, Power
from ...cones.packing import Packing
from ...data.arrays import F64, I64, maxima
from ...data.conic import Conic
from ...data.layout import Kind
from ...presolve.scaling.equilibrate import row_factors
from ...verdict.units import natural_units

BIAS = 10.0  # towards the multiplier, which a solve gets right in its own terms, while a cheap slack may be far off


class Scaled(NamedTuple):
    packing: Packing
    c: F64
    P: sparse.csr_array
    A: sparse.csr_array
    b: F64
    column: F64  # the factors
    row: F64
    unit: F64  # the size of the terms in each dual equation, and then in each row


def _minima(index: I64, values: F64, size: int) -> F64:
    result = np.full(size, np.inf)
    np.minimum.at(result, index, values)
    return result


def _least(values: F64) -> float:
    usable = values[(values > 0) & (values < np.inf)]
    return float(usable.min()) if len(usable) else 1.0


def _variable_sizes(x: F64, natural: F64, lengths: F64) -> F64:
    """Where a variable vanishes, the `lengths` that the data define stand in for it, up to the extent of x."""
    extent = max(float(np.abs(x / natural).max(initial=0.0)), _least(lengths / natural))
    return np.abs(x) + np.minimum(lengths, extent * natural)


def balancing(conic: Conic) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return a map of the cone onto itself, and its inverse.

    It gives the rows of each exponential and power cone one natural unit. One factor for the whole cone would not do.
    """
    layout, length = conic.cones.layout, len(conic.b)
    factor, shear = np.ones(length), np.zeros(length)
    if first_nonsymmetric(layout):
        units = natural_units(conic.program("auto")).row
        row, at = (starts[:-1][layout.kinds == Exponential.code] for starts in (layout.first_row, conic.cones.starts))
        factor[at + 2] = units[row + 1] / units[row + 2]
        shear[at] = np.log(factor[at + 2])
        is_power = layout.kinds == Power.code
        row, at = layout.first_row[:-1][is_power], conic.cones.starts[:-1][is_power]
        factor[at] = units[row + 1] / units[row]
        factor[at + 2] = factor[at] ** layout.exponents[is_power]
    sheared = np.flatnonzero(shear)
    beside = sparse.csr_array((shear[sheared], (sheared, sheared + 1)), (length, length))
    return beside + sparse.diags_array(factor), sparse.diags_array(1 / factor) - beside


def scaled_at(conic: Conic, x: F64, y: F64) -> Scaled:
    layout, m = conic.cones.layout, len(x)
    packing, units = Packing(layout, np.zeros(layout.count, bool)), natural_units(program := conic.program("auto"))
    cone = layout.row_cone[packing.rows()]

    def by_cone(values: F64) -> F64:
        return maxima(cone, np.abs(values), layout.rows)[cone]

    # Only the rows of a PSD block can have units of their own.
    factors = np.where(layout.row_kind == Kind.PSD, row_factors(program, units.row), 1.0)
    within = scales_of(layout).of_places(factors)[conic.cones.places[0]]
    A: Any = sparse.coo_array(abs(conic.A) * within[:, None])
    P = sparse.csr_array((conic.quadratic.value, conic.quadratic[:2]), (m, m))
    b, c, y, curvature = np.abs(conic.b) * within, np.abs(conic.c), y / within, P.diagonal()

    terms = np.where(by_cone(b) > 0, by_cone(b + A @ np.abs(x)), np.inf)
    lengths = _minima(A.col, terms[A.row] / A.data, m)
    np.minimum(lengths, c / np.where(c * curvature > 0, curvature, 1.0), out=lengths, where=c * curvature > 0)
    xi = _variable_sizes(x, units.variable, lengths)

    # A variable without a cost is measured by the least cost of any.
    costs = c + abs(P) @ xi
    least = _least(costs * xi)
    delta = np.where(costs > 0, costs, least / xi) + A.T @ np.abs(y)
    sigma = by_cone(b + A @ xi)
    sigma[sigma == 0] = 1.0
    eta = _minima(cone[A.row], delta[A.col] / A.data, layout.rows)[cone]
    eta = np.maximum(np.where(eta < np.inf, eta, least / sigma), by_cone(y))

    column, row = np.sqrt(xi / delta), within * np.sqrt(eta / (BIAS * sigma))
    P, A = sparse.csr_array(P * column * column[:, None]), sparse.csr_array(conic.A * column * row[:, None])
    unit = np.sqrt(np.append(xi * delta, sigma * eta))
    return Scaled(packing, conic.c * column, P, A, conic.b * row, column, row, unit)
