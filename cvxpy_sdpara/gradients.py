"""Derivatives of a solution with respect to the numbers that cvxpy hands over.

cvxpy's cone program is min x'Px / 2 + q'x subject to Mx + b in the cone, so M is minus our A. It lists the non-zeros of
P, of q with its constant, and of [M b], and has a matrix that maps its parameters to each list.
"""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdpara_core.data.arrays import F64, I64, owners, sums
from sdpara_core.data.conic import Conic

if TYPE_CHECKING:
    from sdpara_core.methods.derivative import Change, Derivative


class Lists(NamedTuple):
    P: F64
    q: F64
    M: F64


def _places(listed: Any) -> tuple[I64, I64]:
    """Return the rows and columns of the non-zeros that one of cvxpy's `ReducedMat`s lists."""
    if listed.problem_data_index is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    rows, starts, _ = listed.problem_data_index
    return np.asarray(rows, np.int64), owners(np.diff(starts))


def _maps(program: Any) -> list[Any]:
    return [
        program.reduced_P.reduced_mat,
        program.q if hasattr(program, "q") else program.c,
        program.reduced_A.reduced_mat,
    ]


def to_parameters(program: Any, gradients: Lists) -> F64:
    """Return the gradient for a program's vector of parameters."""
    return np.asarray(sum(matrix.T @ part for matrix, part in zip(_maps(program), gradients) if len(part)))


def _warn(trouble: str | None) -> None:
    if trouble:
        message = f"the solution is not differentiable, as {trouble}; the derivative is a least-squares answer"
        warnings.warn(message, stacklevel=4)


class Optimum:
    """A solution. In its methods, `program` is cvxpy's parametrised cone program, or a layer's."""

    def __init__(self, conic: Conic, x: F64, y: F64) -> None:
        self.conic, self.x, self.y = conic, x, y

    def __reduce__(self) -> tuple[type, tuple[Conic, F64, F64]]:
        return Optimum, (self.conic, self.x, self.y)

    @cached_property
    def derivative(self) -> "Derivative":
        from sdpara_core.methods.derivative import Derivative

        return Derivative(self.conic, self.x, self.y)

    def _change(self, program: Any, direction: F64) -> "Change":
        x, y, m = self.derivative.x, self.derivative.y, len(self.x)
        dP, dq, dM = (np.zeros(0) if matrix is None else matrix @ direction for matrix in _maps(program))
        row, col = _places(program.reduced_A)
        slope, db = dq[:m] - sums(col, dM * y[row], m + 1)[:m], sums(row, dM * np.append(x, 1.0)[col], len(y))
        row, col = _places(program.reduced_P)
        slope += (sums(row, dP * x[col], m) + sums(col, dP * x[row], m)) / 2
        return self.derivative.solve(-slope, db)

    def forward(self, program: Any, direction: F64) -> F64:
        """Return the change of x, given that of the vector of parameters."""
        change = self._change(program, direction)
        _warn(change.trouble)
        return change.x

    def backward(self, program: Any, for_x: F64, for_y: F64, probe: F64) -> Lists:
        """Return the gradients for the lists, given those for x and y.

        The adjoint alone cannot tell a kink from a constraint that is merely repeated. So the solution is also
        differentiated along the `probe`, a generic change of the parameters.
        """
        u, v, trouble = self.derivative.solve(for_x, for_y)
        is_unsolved = trouble is not None and "unique" in trouble
        _warn(trouble if is_unsolved else self._change(program, probe).trouble)
        x, y = self.derivative.x, self.derivative.y
        row, col = _places(program.reduced_A)
        for_M = y[row] * np.append(u, 0.0)[col] + v[row] * np.append(x, 1.0)[col]
        row, col = _places(program.reduced_P)
        return Lists(-(u[row] * x[col] + x[row] * u[col]) / 2, np.append(-u, 0.0), for_M)
