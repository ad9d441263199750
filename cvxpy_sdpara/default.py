"""`make_default`: has a bare `problem.solve()` use SDPARA for models with a PSD constraint."""

import functools
import inspect
from dataclasses import fields
from typing import Any

import cvxpy
from cvxpy.constraints import PSD

from sdpara_core.options import Options

from .solver import NAME, core_options

_OURS = {"form", "solver_verbose", *(option.name for option in fields(Options))}


def _has_psd_constraint(problem: cvxpy.Problem) -> bool:
    """Atoms such as `lambda_max` become one too."""
    return (
        any(isinstance(constraint, PSD) for constraint in problem.constraints)
        or any(variable.attributes["PSD"] or variable.attributes["NSD"] for variable in problem.variables())
        or any(atom in cvxpy.atoms.PSD_ATOMS for atom in problem.atoms())
    )


class Default:
    """Replaces the method of `cvxpy.Problem` that every solve goes through. Leaving its `with` block undoes that."""

    def __init__(self) -> None:
        self.before = before = cvxpy.Problem._solve
        self.changes = not hasattr(before, "prefers_sdpara")
        cvxpys_own = inspect.signature(before).parameters

        @functools.wraps(before)
        def solve(problem: cvxpy.Problem, solver: Any = None, *arguments: Any, **options: Any) -> Any:
            if solver is None and not options.get("requires_grad") and not options.get("nlp"):
                # An option that we do not know was meant for the solver that cvxpy would choose.
                is_understood = all(name in _OURS or name in cvxpys_own for name in core_options(options))
                if is_understood and not problem.is_mixed_integer() and _has_psd_constraint(problem):
                    solver = NAME
            return before(problem, solver, *arguments, **options)

        if self.changes:
            solve.prefers_sdpara = True  # type: ignore[attr-defined]
            cvxpy.Problem._solve = solve

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        if self.changes:
            cvxpy.Problem._solve = self.before


def make_default() -> Default:
    """From now on, solve models with a PSD constraint by SDPARA unless a solver is named.

    In a `with` statement, that lasts until the end of the block.
    """
    return Default()
