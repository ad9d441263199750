"""Finds what cvxpy does not pass to a solver: the problem, and its chain of reductions."""

import inspect
from typing import Any


def _locals_of(function: str, name: str) -> dict[str, Any] | None:
    """Return the local variables of the nearest caller that has this name, and this variable."""
    frame = inspect.currentframe()
    while frame and not (frame.f_code.co_name == function and name in frame.f_locals):
        frame = frame.f_back
    return frame.f_locals if frame else None


def problem_being_solved() -> tuple[Any, Any]:
    """Return the problem that cvxpy is solving, and its chain."""
    found = _locals_of("solve_via_data", "problem")
    return (found["problem"], found["self"]) if found else (None, None)


def problem_being_unpacked() -> tuple[Any, list[tuple[Any, Any]]]:
    """Return the problem that is about to get a solution, and each reduction of its chain with its inverse data."""
    found = _locals_of("unpack_results", "chain")
    return (found["self"], list(zip(found["chain"].reductions, found["inverse_data"]))) if found else (None, [])


def solver_being_compiled_for() -> str | None:
    """Return the name of the solver for which cvxpy is restating a problem."""
    found = _locals_of("get_problem_data", "solving_chain")
    return found["solving_chain"].solver.name() if found else None
