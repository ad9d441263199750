"""Problems, results and errors as messages."""

from typing import Any

import numpy as np

from ..errors import InputError, MemoryLimitError, SdparaError, WorkerError
from ..options import Options, parse_options
from ..problem import Point, Problem
from ..result import RankReport, Result, Seconds, Status, summary

# The rest belong to the client. In particular a client cannot make the server write a file.
SERVER_OPTIONS = ("eps", "max_iters", "time_limit", "threads", "scm", "cholesky", "memory_limit", "checkpoint_interval")
_ERRORS = {kind.__name__: kind for kind in (InputError, MemoryLimitError, WorkerError)}


def request(problem: Problem, options: Options) -> tuple[dict[str, Any], list[np.ndarray]]:
    header = {"options": {name: getattr(options, name) for name in SERVER_OPTIONS}, "sedumi": problem._sedumi}
    return header, [problem.c, problem._layout.sizes, problem._layout.kinds, *problem._entries]


def parse_request(header: dict[str, Any], arrays: list[np.ndarray]) -> tuple[Problem, Options]:
    """Check a request as thoroughly as a file."""
    c, sizes, codes, matrix, block, row, col, value = arrays
    kinds = np.array(["psd", "soc", "diagonal", "zero"])[codes]
    problem = Problem.from_entries(c, sizes, matrix, block, row, col, value, kinds=kinds)
    problem._sedumi = bool(header["sedumi"])
    return problem, parse_options({name: header["options"][name] for name in SERVER_OPTIONS})


def parse_point(problem: Problem, arrays: list[np.ndarray]) -> Point:
    if [len(array) for array in arrays] != [problem.m, problem._layout.length, problem._layout.length]:
        raise InputError("a point does not have the sizes of its problem")
    return Point(*(array.astype(np.float64, copy=False) for array in arrays))


def result_header(result: Result) -> dict[str, Any]:
    return {"kind": "result", "result": summary(result)}


def parse_result(problem: Problem, header: dict[str, Any], arrays: list[np.ndarray]) -> Result:
    plain = header["result"]
    typed = {
        "status": Status(plain["status"]),
        "dimacs": tuple(plain["dimacs"]),
        "seconds": Seconds(plain["seconds"]),
        "per_rank": [RankReport(**report) for report in plain["per_rank"]],
    }
    return Result(**plain | typed, _point=parse_point(problem, arrays), _layout=problem._layout)


def error_header(error: Exception) -> dict[str, Any]:
    if isinstance(error, SdparaError):
        kind = next((name for name, known in _ERRORS.items() if isinstance(error, known)), "WorkerError")
        return {"kind": "error", "error": kind, "text": str(error)}
    return {"kind": "error", "error": "WorkerError", "text": f"rank 0 failed: {type(error).__name__}: {error}"}


def parse_error(header: dict[str, Any]) -> SdparaError:
    return _ERRORS.get(header["error"], WorkerError)(header["text"])
