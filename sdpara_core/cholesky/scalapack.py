"""Dense Cholesky over many ranks: columns are computed cyclically, then moved to a 2D block-cyclic layout."""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np

from ..data.arrays import F64
from ..runtime.installed import require_mpi, scalapack_library
from ..runtime.parallel.mpi import communicator
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.distribution import striped_columns
from .base import BackEnd, Fill

BLOCK = 128


@cache
def _library() -> Any:
    require_mpi("cholesky='scalapack'", "mpi4py", "ScaLAPACK", "scalapack4py")
    from scalapack4py import ScaLAPACK4py

    return ScaLAPACK4py(ctypes.CDLL(scalapack_library()))  # a handle of our own, as scalapack4py changes it


class Scalapack(BackEnd):
    def __init__(self, m: int, team: Team, threads: Threads) -> None:
        self.m, self.team, self.threads, comm = m, team, threads, communicator(team)
        self.library = library = _library()
        threads.adopt_new_blas()
        ranks = team.size
        grid_rows = next(rows for rows in range(math.isqrt(ranks), 0, -1) if ranks % rows == 0)
        team.check()
        self.handle = library.blacs.sys2blacs_handle_(ctypes.byref(ctypes.c_int(comm.py2f())))
        self.line = library.make_blacs_context(self.handle, 1, ranks)
        self.grid = library.make_blacs_context(self.handle, grid_rows, ranks // grid_rows)

        self.storage, self.width = striped_columns(m, team.rank, ranks, threads.count)
        self.stripe = np.zeros(self.width * m)
        self.stripe_layout = library.make_blacs_desc(self.line, m, self.width * ranks, m, 1)

        block = min(BLOCK, max(1, m // (4 * ranks)))
        self.layout = library.make_blacs_desc(self.grid, m, m, block, block)
        self.rhs_layout = library.make_blacs_desc(self.grid, m, 1, block, block)
        self.matrix = np.zeros((self.layout.lld, max(1, self.layout.loccol)), order="F")
        in_my_row = np.arange(m) // block % grid_rows == self.layout.myrow
        self.rhs_rows = np.flatnonzero(in_my_row & (self.layout.mycol == 0))
        self.nbytes = self.matrix.nbytes + self.stripe.nbytes

    def factor(self, fill: Fill) -> bool:
        m, step, info = self.m, self.width * self.team.size, ctypes.c_int()
        for stripe, first in enumerate(range(0, m, step)):
            fill(stripe, self.stripe)
            self.team.check()
            source = (self.stripe.reshape(-1, m).T, first + 1, 1, self.stripe_layout)
            self.library.pdgemr2d(
                m - first, min(step, m - first), *source, self.matrix, first + 1, first + 1, self.layout, self.line
            )
        with self.threads.in_blas():
            self.library.pdpotrf("L", m, self.matrix, 1, 1, self.layout, info)
        return not self.team.total(info.value != 0)

    def solve(self, rhs: F64) -> F64:
        part, solution = np.zeros((self.rhs_layout.lld, 1), order="F"), np.zeros(self.m)
        part[: len(self.rhs_rows), 0] = rhs[self.rhs_rows]
        self.team.check()
        self.library.pdpotrs(
            "L", self.m, 1, self.matrix, 1, 1, self.layout, part, 1, 1, self.rhs_layout, ctypes.c_int()
        )
        solution[self.rhs_rows] = part[: len(self.rhs_rows), 0]
        return self.team.sum(solution)

    def close(self) -> None:
        self.library.close_blacs_context(self.grid)
        self.library.close_blacs_context(self.line)
        self.library.blacs.free_blacs_system_handle_(ctypes.byref(ctypes.c_int(self.handle)))
