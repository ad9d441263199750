"""Reads and writes problem files, solution files and checkpoints.

It may import: verdict, cones, runtime, data.
"""

import os

from ..data.program import Program
from ..problem import Problem, problem_of, program_of
from ..runtime.atomic import PathLike
from .sdpa import parse_problem
from .sdpa_writer import write_program
from .source import read_bytes

__all__ = ["read", "write"]


def read(path: PathLike) -> Problem:
    """Read an SDPA file, sparse or dense, or a SeDuMi .mat file. Any may be gzipped, and "-" is standard input."""
    return problem_of(read_program(path))


def write(problem: Problem, path: PathLike) -> None:
    """Write a problem in SDPA sparse format, gzipped if the name ends in .gz.

    The format has only PSD and diagonal blocks, so a "zero" block becomes a diagonal one of twice the size, and a
    "soc" block an arrow matrix. x and the optimum stay the same.
    """
    write_program(program_of(problem), path)


def read_program(path: PathLike) -> Program:
    name, content = read_bytes(path)
    lower = os.fspath(path).lower().removesuffix(".gz")
    if content.startswith((b"MATLAB ", b"\x89HDF")) and b"\0" in content[:600] or lower.endswith(".mat"):
        from .sedumi import parse_sedumi

        return parse_sedumi(name, content)
    return parse_problem(name, content, prefer_dense=lower.endswith(".dat"))
