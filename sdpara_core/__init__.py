"""A parallel primal-dual interior-point solver for semidefinite programs."""

from .errors import InputError, MemoryLimitError, SdparaError, WorkerError
from .formats import read, write
from .problem import Problem
from .result import Progress, Result, Status
from .solver import solve
from .updates import Solver
from .version import VERSION

__version__ = VERSION
__all__ = [
    "InputError",
    "MemoryLimitError",
    "Problem",
    "Progress",
    "Result",
    "SdparaError",
    "Solver",
    "Status",
    "WorkerError",
    "read",
    "solve",
    "write",
]
