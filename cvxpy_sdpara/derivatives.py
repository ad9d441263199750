"""`backward` and `derivative`. The inner product of two arrays is the real part of Σ conj(a) b, over all elements."""

from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings
from scipy import sparse

from sdpara_core import InputError
from sdpara_core.data.arrays import F64, generic

from .gradients import Optimum, to_parameters
from .leaves import Leaves, Part, flat
from .solver import NAME


def _optimum(problem: cvxpy.Problem, action: str) -> Optimum:
    if problem.status is None or not problem.solver_stats or problem.solver_stats.solver_name != NAME:
        raise InputError(f"{action} needs a problem that was last solved by {NAME}")
    if problem.status not in settings.SOLUTION_PRESENT:
        raise cvxpy.SolverError(f"{action} needs a solution, but the status is {problem.status}")
    cache = problem._solver_cache.get(NAME)
    if not cache or not isinstance(cache.optimum, Optimum) or problem._cache.param_prog is None:
        raise cvxpy.error.DPPError(f"{action} needs a problem that is DPP, and was solved without ignore_dpp or qcp")
    return cache.optimum


def _shaped(terms: list[np.ndarray], leaf: Any, parts: list[Part]) -> Any:
    """Add up a leaf's parts, in the type in which cvxpy holds its value."""
    array = np.reshape(sum(terms, np.zeros(leaf.size)), leaf.shape, order="F")
    is_diagonal = leaf.attributes["diag"] and all(part.is_packed for part in parts)
    return sparse.diags_array(array.diagonal()) if is_diagonal else array


def _direction(leaves: Leaves, deltas: dict[Any, Any]) -> F64:
    """Return the change of the cone program's parameters, which end with a constant."""
    direction = np.zeros(leaves.program.total_param_size + 1)
    for parameter, delta in deltas.items():
        for part in leaves.of_parameter(parameter):
            change = np.real(flat(delta, parameter) / part.factor)
            direction[part.where] = part.coordinates(change) if part.is_packed else part.projected(change)
    return direction


def _generic_change(parameter: Any, numbers: F64) -> np.ndarray:
    sizes = np.abs(flat(parameter.value, parameter))
    change = (sizes + (sizes.mean() or 1.0)) * (numbers - 1.5) * (1 + 1j * numbers[::-1])
    return np.reshape(change, parameter.shape, order="F")


def backward(problem: cvxpy.Problem) -> None:
    """Set each parameter's `gradient`, given each variable's. A variable without one counts as all ones."""
    if not (parameters := problem.parameters()):
        return
    optimum, leaves = _optimum(problem, "backward"), Leaves(problem)
    for_x = np.zeros(len(optimum.x))
    for variable in problem.variables():
        gradient = flat(1.0 if variable.gradient is None else variable.gradient, variable)
        for part in leaves.of_variable(variable):
            for_x[part.where] = part.basis.T @ np.real(np.conj(part.factor) * gradient)
    ends = np.cumsum([each.size for each in parameters])
    probe = {each: _generic_change(each, own) for each, own in zip(parameters, np.split(generic(ends[-1]), ends))}
    lists = optimum.backward(leaves.program, for_x, 0 * optimum.y, _direction(leaves, probe))
    inner = to_parameters(leaves.program, lists)
    for parameter in parameters:
        parts = leaves.of_parameter(parameter)
        terms = [part.gradient(inner[part.where]) / np.conj(part.factor) for part in parts]
        parameter.gradient = _shaped(terms, parameter, parts)


def derivative(problem: cvxpy.Problem) -> None:
    """Set each variable's `delta`, to first order, given each parameter's. A parameter without one does not change."""
    if not problem.parameters():
        for variable in problem.variables():
            variable.delta = np.zeros(variable.shape)
        return
    optimum, leaves = _optimum(problem, "derivative"), Leaves(problem)
    deltas = {each: each.delta for each in problem.parameters() if each.delta is not None}
    dx = optimum.forward(leaves.program, _direction(leaves, deltas))
    for variable in problem.variables():
        parts = leaves.of_variable(variable)
        variable.delta = _shaped([part.factor * (part.basis @ dx[part.where]) for part in parts], variable, parts)
