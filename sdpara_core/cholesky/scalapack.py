"""Dense Cholesky over many ranks: columns are computed cyclically, then moved to a 2D block-cyclic layout."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from ..data.arrays import F64
from ..errors import InputError, WorkerError
from ..runtime.parallel.mpi import communicator
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.distribution import batched_columns, process_grid
from .base import BackEnd, Fill
from .libraries import exclusively, lack_of, scalapack_path


@cache
def _library() -> Any:
    if lack := lack_of("scalapack"):
        raise InputError(f"cholesky='scalapack' needs {lack}")
    from scalapack4py import ScaLAPACK4py

    return ScaLAPACK4py(ctypes.CDLL(scalapack_path()))  # a handle of our own, as scalapack4py changes it


class Scalapack(BackEnd):
    offers_single = True

    def __init__(self, m: int, team: Team, threads: Threads) -> None:
        self.m = m
        self.team = team
        self.threads = threads
        comm = communicator(team)
        self.library = library = _library()
        threads.adopt_new_blas()
        ranks = team.size
        grid_rows, grid_columns, block = process_grid(m, ranks)
        with exclusively(team):
            handle = library.blacs.sys2blacs_handle_(ctypes.byref(ctypes.c_int(comm.py2f())))
            self.row = library.make_blacs_context(handle, 1, ranks)
            self.grid = library.make_blacs_context(handle, grid_rows, grid_columns)
            library.blacs.free_blacs_system_handle_(ctypes.byref(ctypes.c_int(handle)))  # the grids have their own
            self._lay_out(grid_rows, block)

    def _lay_out(self, grid_rows: int, block: int) -> None:
        m, team, threads, library, ranks = self.m, self.team, self.threads, self.library, self.team.size
        most_threads = max(team.allgather(threads.count))  # all ranks must cut their columns alike
        self.storage, self.width = batched_columns(m, team.rank, ranks, most_threads)
        self.batch = np.zeros(self.width * m)
        self.batch_layout = library.make_blacs_desc(self.row, m, self.width * ranks, m, 1)

        self.layout = library.make_blacs_desc(self.grid, m, m, block, block)
        self.rhs_layout = library.make_blacs_desc(self.grid, m, 1, block, block)
        self.matrix = np.zeros((self.layout.lld, max(1, self.layout.loccol)), order="F")
        in_my_row = np.arange(m) // block % grid_rows == self.layout.myrow
        self.rhs_rows = np.flatnonzero(in_my_row & (self.layout.mycol == 0))
        self.nbytes = self.matrix.nbytes + self.batch.nbytes

    def _typed(self, values: F64, rows: int) -> np.ndarray:
        """Return a buffer as a matrix by columns. In single precision that is its first half."""
        flat = values.ravel(order="K")
        return self.typed(flat).reshape(-1, rows).T

    def _routine(self, name: str) -> Any:
        return getattr(self.library, f"p{'s' if self.single else 'd'}{name}")

    def factor(self, fill: Fill) -> bool:
        m = self.m
        step = self.width * self.team.size
        matrix = self._typed(self.matrix, self.layout.lld)
        for batch, first in enumerate(range(0, m, step)):
            fill(batch, self.batch)
            source = (self._typed(self.batch, m), first + 1, 1, self.batch_layout)
            target = (matrix, first + 1, first + 1, self.layout)
            with exclusively(self.team):
                self._routine("gemr2d")(m - first, min(step, m - first), *source, *target, self.row)
        with exclusively(self.team), self.threads.in_blas():
            self._routine("potrf")("L", m, matrix, 1, 1, self.layout, info := ctypes.c_int())
        if info.value < 0:
            raise WorkerError(f"ScaLAPACK refused argument {-info.value} of its Cholesky factorization")
        return not self.team.total(info.value != 0)

    def solve(self, rhs: F64) -> F64:
        size = np.abs(rhs).max(initial=0.0) or 1.0  # keeps float32 within its range
        matrix = self._typed(self.matrix, self.layout.lld)
        part = np.zeros((self.rhs_layout.lld, 1), matrix.dtype, order="F")
        part[: len(self.rhs_rows), 0] = rhs[self.rhs_rows] / size
        with exclusively(self.team):
            self._routine("potrs")(
                "L", self.m, 1, matrix, 1, 1, self.layout, part, 1, 1, self.rhs_layout, ctypes.c_int()
            )
        solution = np.zeros(self.m)
        solution[self.rhs_rows] = part[: len(self.rhs_rows), 0]
        return size * self.team.sum(solution)

    def close(self) -> None:
        with exclusively(self.team):
            self.library.close_blacs_context(self.grid)
            self.library.close_blacs_context(self.row)
