"""The errors of a solve as cvxpy expects them. `solver_path` moves on to the next solver only after a SolverError."""

from collections.abc import Iterator
from contextlib import contextmanager

import cvxpy

from sdpara_core import MemoryLimitError, Result, WorkerError


class StalledError(cvxpy.SolverError):
    """No attempt came near a solution. `result` holds the best point."""

    result: Result


class SolverMemoryError(cvxpy.SolverError, MemoryLimitError):
    """The model does not fit in memory."""


class SolverWorkerError(cvxpy.SolverError, WorkerError):
    """A rank failed or vanished, or the server cannot be reached."""


def stalled(result: Result, error: float) -> StalledError:
    dimacs = ", ".join(f"{each:.1e}" for each in result.dimacs)
    failure = StalledError(
        f"SDPARA stalled after {result.iterations} iterations, with an error of {error:.1e} in the model's own units "
        f"and DIMACS errors {dimacs}. accept_unknown=True returns the best point, and this error's `result` holds it. "
        "Try bounding the variables or rescaling the data."
        + "".join(f"\n  attempt {number}: {each}" for number, each in enumerate(result.attempts, 1))
        + "".join(f"\n  over the budget: {each}" for each in result.advice)
    )
    failure.result = result
    return failure


@contextmanager
def as_solver_errors() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise SolverMemoryError(str(error) or "out of memory") from None
    except WorkerError as error:
        raise SolverWorkerError(*error.args) from error.__cause__
