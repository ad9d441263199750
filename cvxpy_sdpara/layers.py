"""A solver for cvxpylayers: `CvxpyLayer(problem, parameters, variables, solver=layers.solver())`."""

from collections.abc import Sequence
from typing import Any

import cvxpy
import numpy as np
from cvxpylayers.interfaces.base import SolverInterface
from scipy import sparse

from sdpara_core.data.arrays import F64, I64, generic
from sdpara_core.data.conic import Cones
from sdpara_core.driver.session_cache import SessionCache

from .atoms import with_entropies
from .errors import as_solver_errors
from .gradients import Optimum
from .models import solve_conic
from .solver import NAME, SDPARA, STATUSES, cones_for, core_options
from .statement import finite_conic

__all__ = ["solver"]


def _matrix(listed: Any, values: F64) -> sparse.csc_array:
    rows, starts, shape = listed.problem_data_index
    return sparse.csc_array((np.asarray(values, np.float64), rows, starts), shape)


def _by_lower_triangles(cones: Cones) -> I64:
    """Return the order in which cvxpylayers reads duals. It lists a PSD block's lower triangle, column by column."""
    block, row, col = cones.coordinates
    return np.lexsort((col, row, block))


class _LayerSolver(SolverInterface):  # type: ignore[misc]
    canon_solver = NAME
    supports_quad_obj = SDPARA().supports_quad_obj()

    def __init__(self, options: dict[str, Any]) -> None:
        self.options, self.sessions = options, SessionCache()
        self.layer: Any = None

    def setup(self, layer: Any) -> None:
        if self.layer is not None:
            raise ValueError("this solver already belongs to a layer; call layers.solver() for each")
        self.layer, self.cones = layer, cones_for(layer.cone_dims)
        self.order = _by_lower_triangles(self.cones)
        layer.solver_ctx = layer.solver_ctx or self  # the JAX layer of cvxpylayers 1.2 calls only this

    def solve_numpy(
        self, P: F64 | None, q: F64, A: F64, dims: Any, solver_args: dict[str, Any], needs_grad: bool
    ) -> tuple[F64, F64, Optimum]:
        M = _matrix(self.layer.reduced_A, A) if len(A) else sparse.csc_array((self.cones.starts[-1], len(q)))
        curvature = None if P is None else _matrix(self.layer.reduced_P, P)
        conic = finite_conic(q[:-1], -M[:, :-1], M[:, [-1]].toarray().ravel(), self.cones, curvature, float(q[-1]))
        conic = with_entropies(conic)
        with as_solver_errors():
            outcome, x, y, *_ = solve_conic(
                conic, np.zeros(0, np.int64), self.sessions, **core_options(self.options | solver_args)
            )
        if x is None or y is None or STATUSES.get(outcome) not in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
            raise cvxpy.SolverError(f"{NAME} ended with the status {outcome}, so the layer has no value")
        return x, y[self.order], Optimum(conic, x, y)

    def derivative_numpy(self, for_x: F64, for_y: F64, optimum: Optimum) -> tuple[F64 | None, F64, F64]:
        in_our_order = np.empty(len(self.order))
        in_our_order[self.order] = for_y
        probe = np.append(generic(self.layer.q.shape[1] - 1) - 1.5, 0.0)
        for_P, for_q, for_M = optimum.backward(self.layer, np.asarray(for_x, float), in_our_order, probe)
        return for_P if len(for_P) else None, for_q, for_M

    def jax_to_data(self, P: Any, q: Any, A: Any) -> "_JaxBatch":
        return _JaxBatch(self, P, q, A)


class _JaxBatch:
    """The problems of one call of a JAX layer. It puts the batch on the last axis, if there is one."""

    def __init__(self, solver: _LayerSolver, P: Any, q: Any, A: Any) -> None:
        self.solver, self.is_batch, self.dtype = solver, q.ndim > 1, q.dtype
        count = q.shape[1] if self.is_batch else 1
        self.data = [[None] * count if each is None else np.asarray(each).reshape(-1, count).T for each in (P, q, A)]

    def _stacked(self, parts: Sequence[F64]) -> Any:
        import jax.numpy

        return jax.numpy.array(np.array(parts), self.dtype)

    def jax_solve(self, solver_args: dict[str, Any]) -> Any:
        x, y, optima = zip(*(self.solver.solve_numpy(P, q, A, None, solver_args, True) for P, q, A in zip(*self.data)))
        return self._stacked(x), self._stacked(y), optima

    def jax_solve_only(self, solver_args: dict[str, Any]) -> Any:
        return self.jax_solve(solver_args)[:2]

    def jax_derivative(self, for_x: Any, for_y: Any, optima: Sequence[Optimum]) -> list[Any]:
        gradients = zip(*map(self.solver.derivative_numpy, for_x, for_y, optima))
        stacks = [None if parts[0] is None else self._stacked(parts) for parts in gradients]
        return [each if each is None else each.T if self.is_batch else each[0] for each in stacks]


def solver(**options: Any) -> SolverInterface:
    """Return the `solver=` for one `CvxpyLayer`. The options are those of `problem.solve(solver="SDPARA")`."""
    return _LayerSolver(options)
