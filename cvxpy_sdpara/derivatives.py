"""`backward` and `derivative`.

cvxpy's own methods know the chain rule through its reductions, but take the cone program's derivative from diffcp, and
refuse a quadratic objective. So they are called on a stand-in for the problem, whose cone program is ours.
"""

from copy import copy
from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings

from sdpara_core import InputError
from sdpara_core.data.arrays import F64

from .gradients import Optimum, data_gradients, solution_change
from .solver import NAME


class _ConeProgram:
    """Does each whole derivative in the step that has the parameters, and passes its result on as "dc"."""

    def __init__(self, program: Any, optimum: Optimum) -> None:
        self.program, self.optimum = program, optimum
        self.param_id_to_col = program.param_id_to_col
        self.split_adjoint, self.split_solution = program.split_adjoint, program.split_solution

    def apply_param_jac(self, for_x: F64, *unused: object) -> dict[int, F64]:
        program = self.program
        for_P, for_q, for_M = data_gradients(self.optimum, program, for_x, np.zeros(len(self.optimum.y)))
        gradient = (program.q if hasattr(program, "q") else program.c).T @ for_q
        for listed, part in ((program.reduced_A, for_M), (program.reduced_P, for_P)):
            if len(part):
                gradient = gradient + listed.reduced_mat.T @ part
        shapes = {key: each.shape for key, each in program.id_to_param.items()}
        starts = {key: start for key, start in program.param_id_to_col.items() if key in shapes}
        return {
            key: gradient[start : start + program.param_id_to_size[key]].reshape(shapes[key], order="F")
            for key, start in starts.items()
        }

    def apply_parameters(self, deltas: dict[int, F64], zero_offset: bool) -> tuple[F64, None, float, None]:
        is_quadratic = self.program.P is not None
        *dP, dq, _, dM, db = self.program.apply_parameters(deltas, zero_offset=zero_offset, quad_obj=is_quadratic)
        return solution_change(self.optimum, dP[0] if dP else None, dq, dM, db), None, 0.0, None


def _stand_in(problem: cvxpy.Problem, action: str) -> cvxpy.Problem:
    if problem.status is None or not problem.solver_stats or problem.solver_stats.solver_name != NAME:
        raise InputError(f"{action} needs a problem that was last solved by {NAME}")
    if problem.status not in settings.SOLUTION_PRESENT:
        raise cvxpy.SolverError(f"{action} needs a solution, but the status is {problem.status}")
    cache, program = problem._solver_cache.get(NAME), problem._cache.param_prog
    if not cache or not cache.optimum or program is None:
        raise cvxpy.error.DPPError(f"{action} needs a problem that is DPP, and was solved without ignore_dpp or qcp")
    stand_in = object.__new__(cvxpy.Problem)
    vars(stand_in).update(vars(problem))
    stand_in._cache = copy(problem._cache)
    stand_in._cache.param_prog = _ConeProgram(program, cache.optimum)
    passing_on = {"DT": lambda dx, dy, ds: (0.0, None, dx), "D": lambda dA, db, dc: (dc, None, None), "s": np.zeros(0)}
    stand_in._solver_cache = {settings.DIFFCP: passing_on}
    return stand_in


def backward(problem: cvxpy.Problem) -> None:
    """Set each parameter's `gradient`, given each variable's. A variable without one counts as all ones."""
    if problem.parameters():
        _stand_in(problem, "backward").backward()


def derivative(problem: cvxpy.Problem) -> None:
    """Set each variable's `delta`, to first order, given each parameter's. A parameter without one does not change."""
    if problem.parameters():
        _stand_in(problem, "derivative").derivative()
    else:
        for variable in problem.variables():
            variable.delta = np.zeros(variable.shape)
