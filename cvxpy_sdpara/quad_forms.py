"""Checks an answer against the quadratic forms as the user wrote them.

To state `quad_form` as a cone, cvxpy factors its matrix, and drops the pivots below 2e-10 of the largest. We never see
the curvature that it has dropped.
"""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
from cvxpy.atoms.quad_form import QuadForm, decomp_quad
from scipy import sparse

ROUNDING = 1e-13  # of the geometric mean of the diagonal elements
MATTERS = 1e-6  # of the form's value


def _forms(roots: list[Any]) -> Iterator[Any]:
    seen, waiting = set(), list(roots)
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen.add(id(node))
            waiting += node.args
            if isinstance(node, QuadForm) and node.args[1].is_constant():
                yield node


def _dropped(matrix: Any) -> Any:
    """Return the part of a matrix that cvxpy has left out, or None if that is only rounding."""
    scale, positive, negative = decomp_quad(matrix)
    for sign, factor in ((1, positive), (-1, negative)):
        if factor.size:
            lost = sparse.coo_array(matrix - sign * scale * (factor @ factor.conj().T))
            root = np.sqrt(np.abs(matrix.diagonal()))
            return lost if (np.abs(lost.data) > ROUNDING * root[lost.row] * root[lost.col]).any() else None
    return None


def misstated_form(problem: Any, with_objective: bool, solution: Any, steps: list[tuple[Any, Any]]) -> Any:
    """Return a form whose dropped part matters at a solution, or may matter to a ray. `steps` lead to the solver."""
    forms = _forms([*problem.constraints, *[problem.objective] * with_objective])
    lossy = [(form, lost) for form in forms if (lost := _dropped(form.args[1].value)) is not None]
    if not lossy or not solution.primal_vars:
        return lossy[0][0] if lossy else None
    solution = copy(solution)
    for reduction, inverse in steps[-2::-1]:
        solution = reduction.invert(solution, inverse)
    for variable in problem.variables():  # cvxpy is about to do the same
        variable.save_value(solution.primal_vars[variable.id])
    for form, lost in lossy:
        x = np.ravel(form.args[0].value)
        if abs(x.conj() @ (lost @ x)) > MATTERS * abs(form.value):
            return form
    return None
