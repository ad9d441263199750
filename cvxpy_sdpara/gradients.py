"""Derivatives of a solution with respect to the numbers that cvxpy hands over.

cvxpy's cone program is min x'Px / 2 + q'x subject to Mx + b in the cone, so M is minus our A. It lists the non-zeros of
[M b] and of P column by column, and has a matrix that maps its parameters to each list.
"""

from typing import Any, NamedTuple

import numpy as np

from sdpara_core.data.arrays import F64, I64, owners
from sdpara_core.presolve.dual_form.conic import Conic


class Optimum(NamedTuple):
    conic: Conic
    x: F64
    y: F64


def _places(listed: Any) -> tuple[I64, I64]:
    """Return the rows and columns of the non-zeros that one of cvxpy's `ReducedMat`s lists."""
    if listed.problem_data_index is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    rows, starts, _ = listed.problem_data_index
    return np.asarray(rows, np.int64), owners(np.diff(starts))


def data_gradients(optimum: Optimum, program: Any, for_x: F64, for_y: F64) -> tuple[F64, F64, F64]:
    """Return the gradients for the lists of P, of q with its constant, and of [M b], given those for x and y."""
    from sdpara_core.methods.derivative import solve_linearised

    _, x, y = optimum
    u, v = solve_linearised(*optimum, for_x, for_y)
    row, col = _places(program.reduced_A)
    for_M = y[row] * np.append(u, 0.0)[col] + v[row] * np.append(x, 1.0)[col]
    row, col = _places(program.reduced_P)
    return -(u[row] * x[col] + x[row] * u[col]) / 2, np.append(-u, 0.0), for_M


def solution_change(optimum: Optimum, dP: Any, dq: F64, dM: Any, db: F64) -> F64:
    """Return the change of x, given those of the data."""
    from sdpara_core.methods.derivative import solve_linearised

    _, x, y = optimum
    slope = dq - dM.T @ y + (0.0 if dP is None else (dP @ x + dP.T @ x) / 2)
    return solve_linearised(*optimum, -slope, db + dM @ x)[0]
