"""Problems, results and errors as messages."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..cones.catalogue import names_of
from ..data.program import Point, Program
from ..errors import InputError, MemoryLimitError, SdparaError, WorkerError
from ..options import Options, parse_options
from ..problem import Problem, program_of
from ..result import RankReport, Result, Seconds, Status, summary

# The rest belong to the client. In particular a client cannot make the server write a file.
SERVER_OPTIONS = ("eps", "max_iters", "time_limit", "threads", "scm", "cholesky", "memory_limit", "checkpoint_interval")
_ERRORS = {kind.__name__: kind for kind in (InputError, MemoryLimitError, WorkerError)}


def request(program: Program, options: Options) -> tuple[dict[str, Any], list[np.ndarray]]:
    header = {"options": {name: getattr(options, name) for name in SERVER_OPTIONS}, "sedumi": program.swapped}
    return header, [program.c, program.layout.sizes, program.layout.kinds, *program.entries]


def parse_request(header: dict[str, Any], arrays: list[np.ndarray]) -> tuple[Program, Options]:
    """Check a request as thoroughly as a file."""
    c, sizes, codes, matrix, block, row, col, value = arrays
    problem = Problem.from_entries(c, sizes, matrix, block, row, col, value, kinds=names_of(codes))
    program = replace(program_of(problem), swapped=bool(header["sedumi"]))
    return program, parse_options({name: header["options"][name] for name in SERVER_OPTIONS})


def parse_point(program: Program, arrays: list[np.ndarray]) -> Point:
    if [len(array) for array in arrays] != [program.m, program.layout.length, program.layout.length]:
        raise InputError("a point does not have the sizes of its problem")
    return Point(*(array.astype(np.float64, copy=False) for array in arrays))


def result_header(result: Result) -> dict[str, Any]:
    return {"kind": "result", "result": summary(result)}


def parse_result(program: Program, header: dict[str, Any], arrays: list[np.ndarray]) -> Result:
    plain = header["result"]
    typed = {
        "status": Status(plain["status"]),
        "dimacs": tuple(plain["dimacs"]),
        "seconds": Seconds(plain["seconds"]),
        "per_rank": [RankReport(**report) for report in plain["per_rank"]],
    }
    return Result(**plain | typed, _point=parse_point(program, arrays), _layout=program.layout)


def error_header(error: Exception) -> dict[str, Any]:
    if isinstance(error, SdparaError):
        kind = next((name for name, known in _ERRORS.items() if isinstance(error, known)), "WorkerError")
        return {"kind": "error", "error": kind, "text": str(error)}
    return {"kind": "error", "error": "WorkerError", "text": f"rank 0 failed: {type(error).__name__}: {error}"}


def parse_error(header: dict[str, Any]) -> SdparaError:
    return _ERRORS.get(header["error"], WorkerError)(header["text"])
