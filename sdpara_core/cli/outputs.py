"""Checks, before a solve, that its outputs can be written and would destroy nothing."""

import os
import warnings
from pathlib import Path

from ..errors import InputError, MemoryLimitError
from ..formats import read_program
from ..runtime.atomic import check_writable

PROBLEM_ENDINGS = (".dat-s", ".dat-s.gz", ".mat", ".mat.gz", ".cbf", ".cbf.gz", ".gms")
_REPORT_STARTS = (b"SDPA", b"cvxpy-sdpara checkpoint")


def _holds_a_problem(path: str) -> bool:
    """Return whether a file reads as a problem, or is named like one. A damaged problem is still somebody's work."""
    if not os.path.isfile(path) or not os.path.getsize(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as stream:
        is_report = stream.read(100).startswith(_REPORT_STARTS)
    try:
        with warnings.catch_warnings(action="ignore"):
            read_program(path)
    except InputError:
        return path.lower().endswith(PROBLEM_ENDINGS) and not is_report
    except MemoryLimitError:
        pass
    return True


def check_outputs(inputs: list[str | None], outputs: list[str | None]) -> None:
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if Path(path).resolve() in taken and path != os.devnull:
            raise InputError(f"{path} is named twice; writing it would destroy the other file")
        if _holds_a_problem(path):
            raise InputError(
                f"{path} is a problem file, and the output would overwrite it; name another output, and solve one "
                "problem in each call"
            )
        taken.add(Path(path).resolve())
        check_writable(path)
