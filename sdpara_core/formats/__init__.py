"""Reads and writes problem files, solution files and checkpoints.

It may import: presolve, verdict, cones, runtime, data.
"""

import os
import re
from functools import partial

from ..data.digits import shortest_digits
from ..data.program import Program
from ..presolve.size_checks import multiplied_out
from ..problem import Problem, problem_of, program_of
from ..runtime.atomic import PathLike
from .sdpa import parse_problem
from .sdpa_writer import write_sdpa
from .source import plain_text, read_bytes
from .tables import save

__all__ = ["read", "write"]

LONGEST_PREFACE = 1 << 14  # of comments, in a CBF file that is not named so


def read(path: PathLike) -> Problem:
    """Read an SDPA file, sparse or dense, a CBF file, or a SeDuMi .mat file.

    Any may be gzipped, and "-" is standard input.
    """
    return problem_of(read_program(path))


def write(problem: Problem, path: PathLike) -> None:
    """Write a problem: as CBF if the name ends in .cbf, else in SDPA sparse format. With .gz after that, gzipped.

    SDPA has only PSD and diagonal blocks, so a "zero" block becomes a diagonal one of twice the size, and a
    "soc" block an arrow matrix. x and the optimum stay the same.
    """
    write_program(multiplied_out(program_of(problem)), path)


def _ending(path: PathLike) -> str:
    return os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]


def read_program(path: PathLike) -> Program:
    name, content = read_bytes(path)
    if content.startswith((b"MATLAB ", b"\x89HDF")) and b"\0" in content[:600] or _ending(path) == ".mat":
        from .sedumi import parse_sedumi

        return parse_sedumi(name, content)
    if _ending(path) == ".cbf" or re.match(rb"(?:\s|#.*+)*+VER\s", plain_text(content[:LONGEST_PREFACE])):
        from .cbf.reader import parse_cbf

        program = parse_cbf(name, content)
        return program.with_digits(partial(shortest_digits, program))
    return parse_problem(name, content, prefer_dense=_ending(path) == ".dat")


def write_program(program: Program, path: PathLike) -> None:
    if _ending(path) != ".cbf":
        return write_sdpa(program, path)
    from .cbf.writer import cbf_lines

    save(path, cbf_lines(program))
