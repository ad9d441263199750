"""Problems, results and errors as messages."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..cones.catalogue import names_of
from ..data.layout import Layout
from ..data.program import FORMS, Point, Program, Quadratic
from ..errors import InputError, MemoryLimitError, SdparaError, WorkerError
from ..options import Options, parse_options
from ..problem import Problem, program_of
from ..result import Answer, RankReport, Result, Seconds, Status, answer_of, layout_of, point_of, summary

# The rest belong to the client. In particular a client cannot make the server write a file.
SERVER_OPTIONS = ("eps", "max_iters", "time_limit", "threads", "scm", "cholesky", "memory_limit", "checkpoint_interval")
_ERRORS = {kind.__name__: kind for kind in (InputError, MemoryLimitError, WorkerError)}


def _layout_arrays(layout: Layout) -> tuple[np.ndarray, ...]:
    return layout.kinds, layout.sizes, layout.exponents


def request(program: Program, options: Options) -> tuple[dict[str, Any], list[np.ndarray]]:
    header = {
        "options": {name: getattr(options, name) for name in SERVER_OPTIONS},
        "swapped": program.swapped,
        "form": program.form,
        "constant": program.constant,
        "sense": program.sense,
    }
    return header, [program.c, *_layout_arrays(program.layout), *program.entries, *program.quadratic]


def parse_request(header: dict[str, Any], arrays: list[np.ndarray]) -> tuple[Program, Options]:
    """Check a request as thoroughly as a file."""
    c, codes, sizes, exponents = arrays[:4]
    columns = arrays[4:9]
    row, col, value = arrays[9:]
    problem = Problem.from_entries(c, sizes, *columns, kinds=names_of(codes), exponents=exponents[exponents > 0])
    program = program_of(problem)
    quadratic = Quadratic(row.astype(np.int64), col.astype(np.int64), value.astype(np.float64))
    in_range = all(len(index) == len(value) and ((index >= 0) & (index < program.m)).all() for index in quadratic[:2])
    if (
        not in_range
        or not np.isfinite(np.append(value, header["constant"])).all()
        or header["form"] not in (None, *FORMS)
    ):
        raise InputError("the request is malformed")
    program = replace(
        program,
        quadratic=quadratic,
        constant=float(header["constant"]),
        swapped=bool(header["swapped"]),
        form=header["form"],
        sense=int(np.sign(header["sense"])),
    )
    return program, parse_options({name: header["options"][name] for name in SERVER_OPTIONS})


def parse_point(program: Program, arrays: list[np.ndarray]) -> Point:
    if [len(array) for array in arrays] != [program.m, program.layout.length, program.layout.length]:
        raise InputError("a point does not have the sizes of its problem")
    return Point(*(array.astype(np.float64, copy=False) for array in arrays))


def reply(result: Result) -> tuple[Any, ...]:
    """Return the header and the arrays. A model's result may have another layout, and has the answer beside it."""
    header = {"kind": "result", "result": summary(result)}
    layout = layout_of(result)
    if not (answer := answer_of(result)):
        return header, *point_of(result)
    return header | {"answer": answer[2:]}, *point_of(result), *_layout_arrays(layout), answer.x, answer.Y


def longest_reply(program: Program) -> int:
    return 8 * (8 if program.is_model else 2) * (program.m + program.layout.length + 1)


def parse_result(program: Program, header: dict[str, Any], arrays: list[np.ndarray]) -> Result:
    plain = header["result"]
    typed = {
        "status": Status(plain["status"]),
        "dimacs": tuple(plain["dimacs"]),
        "seconds": Seconds(plain["seconds"]),
        "per_rank": [RankReport(**report) for report in plain["per_rank"]],
    }
    if "answer" not in header:
        return Result(**plain | typed, _point=parse_point(program, arrays), _layout=program.layout)
    answer = Answer(arrays[6], arrays[7], *header["answer"])
    return Result(**plain | typed, _point=Point(*arrays[:3]), _layout=Layout(*arrays[3:6]), _answer=answer)


def error_header(error: Exception) -> dict[str, Any]:
    if isinstance(error, SdparaError):
        kind = next((name for name, known in _ERRORS.items() if isinstance(error, known)), "WorkerError")
        return {"kind": "error", "error": kind, "text": str(error)}
    return {"kind": "error", "error": "WorkerError", "text": f"rank 0 failed: {type(error).__name__}: {error}"}


def parse_error(header: dict[str, Any]) -> SdparaError:
    return _ERRORS.get(header["error"], WorkerError)(header["text"])
