"""Checks a model as cvxpy or PICOS hands it over."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sdpara_core import InputError
from sdpara_core.cones.catalogue import codes_of, with_exponents, with_functions
from sdpara_core.data.arrays import F64, numbered, owners, sums
from sdpara_core.data.conic import Cones, Conic
from sdpara_core.data.layout import Kind, Layout
from sdpara_core.data.program import LINEAR, Quadratic
from sdpara_core.problem import Parameters


def cones_of(
    names: list[str] | np.ndarray, sizes: list[int], exponents: ArrayLike = (), parameters: Parameters = ()
) -> Cones:
    counts = np.array(sizes, np.int64)
    layout = with_exponents(Layout(codes_of(names), counts).take(counts > 0), np.array(exponents, np.float64))
    return Cones(with_functions(layout, np.asarray(names)[counts > 0], parameters))


def _quadratic(P: Any) -> Quadratic:
    if P is None:
        return LINEAR
    P = sparse.csc_array(P)
    row, col, m = P.indices.astype(np.int64), owners(np.diff(P.indptr)), P.shape[0]
    places, slot = numbered(np.append(row * m + col, col * m + row))
    value = sums(slot, np.tile(P.data / 2, 2), len(places))
    row, col = np.divmod(places[value != 0], m)
    return Quadratic(row, col, value[value != 0])


def finite_conic(c: F64, A: sparse.sparray, b: F64, cones: Cones, P: Any = None, constant: float = 0.0) -> Conic:
    """Replace a scalar constraint that has an infinite right-hand side by a constant one that is as true."""
    matrix = sparse.csc_array(A, dtype=np.float64, copy=True)
    b = np.asarray(b, np.float64)
    if np.isinf(b).any():
        inequality = cones.rows_of(Kind.DIAGONAL)
        infinite = np.isinf(b) & (inequality | cones.rows_of(Kind.ZERO))
        matrix.data[infinite[matrix.indices]] = 0.0
        b = np.where(infinite, np.where(inequality & (b > 0), 1.0, -1.0), b)
    quadratic = _quadratic(P)
    objective = np.concatenate([c, quadratic.value])
    for name, values in (
        ("objective", objective),
        ("constraint coefficients", matrix.data),
        ("constraint constants", b),
    ):
        if not np.isfinite(values).all():
            raise InputError(f"the model has {'NaN' if np.isnan(values).any() else 'an infinite value'} in its {name}")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Conic(np.asarray(c, np.float64), matrix, b, cones, quadratic, constant if np.isfinite(constant) else 0.0)
