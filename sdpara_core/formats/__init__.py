"""Problem files, solution files and checkpoints."""

import os

from ..problem import Problem
from ..runtime.atomic import PathLike
from .sdpa import parse_problem
from .sdpa_writer import write
from .source import read_bytes

__all__ = ["read", "write"]


def read(path: PathLike) -> Problem:
    """Read an SDPA file, sparse or dense, or a SeDuMi .mat file. Any may be gzipped, and "-" is standard input."""
    name, content = read_bytes(path)
    lower = os.fspath(path).lower().removesuffix(".gz")
    if content.startswith((b"MATLAB ", b"\x89HDF")) and b"\0" in content[:600] or lower.endswith(".mat"):
        from .sedumi import parse_sedumi

        return parse_sedumi(name, content)
    return parse_problem(name, content, prefer_dense=lower.endswith(".dat"))
