"""Finds the problem that cvxpy is solving."""

import inspect
from typing import Any


def problem_being_solved() -> tuple[Any, Any]:
    """Return the problem that cvxpy is solving, and its chain of reductions. It passes neither to a solver."""
    frame = inspect.currentframe()
    while frame and not (frame.f_code.co_name == "solve_via_data" and "problem" in frame.f_locals):
        frame = frame.f_back
    return (frame.f_locals["problem"], frame.f_locals["self"]) if frame else (None, None)
