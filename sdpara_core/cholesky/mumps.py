"""The multifrontal Cholesky factorization of a sparse SCM by MUMPS (Amestoy, Duff, L'Excellent and Koster 2001).

Each rank hands over the entries that it computed, and MUMPS redistributes them. It uses our elimination order.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ..data.arrays import F64, I32, I64, ranges
from ..errors import InputError, MemoryLimitError, WorkerError
from ..runtime.installed import MUMPS_INSTALL, mumps_binding
from ..runtime.parallel.mpi import communicator
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..schur.distribution import column_lengths, packed_columns
from ..schur.panels import Panels, Storage
from .base import BackEnd, Fill
from .libraries import exclusively, lack_of

ANALYSE, FACTOR, SOLVE = 1, 2, 3
NOT_DEFINITE, WORKSPACE_TOO_SMALL, NO_MEMORY = (-10, -40), (-8, -9, -11, -14, -17, -20), (-5, -7, -13, -19)
RELAXATION, NEGATIVE_PIVOTS, MEGABYTES_USED, OWN_PIVOTS = 14, 12, 22, 23
CONTROLS = {
    7: 1,  # our ordering: MUMPS's own doubles the fill on moment relaxations
    8: 0,  # no scaling, which Cholesky does not need
    18: 3,  # distributed assembled input
    21: 1,  # distributed solution: MUMPS would gather it entry by entry
}


def _triplets(panels: Panels, columns: I64) -> tuple[Storage, I32, I32]:
    """Return this rank's columns, packed one after another, and the row and column of each entry."""
    storage = packed_columns(panels, columns)
    lengths = column_lengths(panels)[columns]
    panel = np.searchsorted(panels.first, columns, side="right") - 1
    top = columns - panels.first[panel]
    return (
        storage,
        panels.rows[ranges(panels.start[panel] + top, lengths)],
        np.repeat(columns.astype(np.int32), lengths),
    )


class DistributedMumps(BackEnd):
    """MUMPS on several ranks, through PyMUMPS. It keeps `rows` and `cols`, and changes them to count from 1."""

    offers_single = True

    def __init__(self, m: int, rows: I32, cols: I32, team: Team, threads: Threads) -> None:
        self.m, self.team, self.threads = m, team, threads
        self.comm = communicator(team)
        self.rows, self.cols = rows, cols
        self.rows += 1
        self.cols += 1
        self.values = np.zeros(len(self.rows))
        self.order = np.arange(1, m + 1, dtype=np.int32)
        self.nbytes = 2 * self.values.nbytes
        self.context: Any = None
        self.dtype: type = np.float64

    def _analyse(self) -> None:
        """Run the symbolic analysis. It is repeated when the precision changes, as each has its own library."""
        import mumps

        self.threads.adopt_new_blas()
        self.close()
        self.dtype = np.float32 if self.single else np.float64
        make = mumps.SMumpsContext if self.single else mumps.DMumpsContext
        with exclusively(self.team):
            self.context = context = make(par=1, sym=1, comm=self.comm)
        context.set_silent()
        context.set_shape(self.m)
        context.id.perm_in = context.cast_array(self.order)
        for control, value in CONTROLS.items():
            context.set_icntl(control, value)
        context.set_distributed_assembled(self.rows, self.cols, self.values.view(self.dtype)[: len(self.rows)])
        self._run(ANALYSE)

    def _run(self, job: int) -> int:
        """Run a phase of MUMPS. Return its status, which is the same on all ranks, or raise if it is fatal."""
        with exclusively(self.team), suppress(RuntimeError), self.threads.in_blas():
            self.context.run(job)
        status = int(self.context.get_infog(1))
        if status in NO_MEMORY:
            raise MemoryLimitError(f"MUMPS ran out of memory (error {status}); try more ranks on more hosts")
        if status < 0 and not (job == FACTOR and status in NOT_DEFINITE + WORKSPACE_TOO_SMALL):
            raise WorkerError(f"MUMPS failed with error {status}, detail {self.context.get_infog(2)}")
        return status

    def factor(self, fill: Fill) -> bool:
        if self.context is None or self.single != (self.dtype is np.float32):
            self._analyse()
        fill(0, self.values)
        while (status := self._run(FACTOR)) in WORKSPACE_TOO_SMALL:
            if (percent := self.context.get_icntl(RELAXATION)) > 5000:
                raise MemoryLimitError(f"MUMPS keeps asking for more workspace (error {status})")
            self.context.set_icntl(RELAXATION, 2 * percent + 20)
        self.nbytes = max(self.nbytes, 2 * self.values.nbytes + 10**6 * self.context.get_info(MEGABYTES_USED))
        return status >= 0 and self.context.get_infog(NEGATIVE_PIVOTS) == 0

    def solve(self, rhs: F64) -> F64:
        context = self.context
        count = self.context.get_info(OWN_PIVOTS)
        rows = np.empty(count + 1, np.int32)
        part = np.empty(count + 1, self.dtype)
        size = np.abs(rhs).max(initial=0.0) or 1.0  # keeps float32 within its range
        solution = np.zeros(len(rhs))
        context.set_rhs((rhs / size).astype(self.dtype))
        context.id.lsol_loc = count
        context.id.isol_loc, context.id.sol_loc = context.cast_array(rows), context.cast_array(part)
        self._run(SOLVE)
        solution[rows[:count] - 1] = part[:count]
        return size * self.team.sum(solution)

    def close(self) -> None:
        if self.context is not None:
            with exclusively(self.team):
                self.context.destroy()

    def abandon(self) -> None:
        if self.team.size == 1:
            self.close()
        if self.context is not None:
            self.context.id = None  # or its finalizer would wait for ranks that have gone


class SequentialMumps(BackEnd):
    """MUMPS in one process, through python-mumps, which needs no MPI."""

    def __init__(self, panels: Panels, columns: I64, team: Team, threads: Threads) -> None:
        import mumps

        threads.adopt_new_blas()
        self.storage, self.rows, self.cols = _triplets(panels, columns)
        self.values = np.zeros(len(self.rows))
        self.threads = threads
        self.m = int(panels.first[-1])
        self.nbytes = 2 * self.values.nbytes
        self.error = mumps.MUMPSError
        self.context: Any = mumps.Context()
        self.team = team
        self.analysed = False

    def factor(self, fill: Fill) -> bool:
        from scipy import sparse

        fill(0, self.values)
        matrix = sparse.coo_matrix((self.values, (self.cols, self.rows)), (self.m, self.m))
        try:
            with exclusively(self.team), self.threads.in_blas():
                self.context.set_matrix(matrix, symmetric=True)
                self.context.factor(pivot_tol=0.0, reuse_analysis=self.analysed)
        except self.error as error:
            if error.error not in NOT_DEFINITE:
                raise WorkerError(f"MUMPS failed with error {error.error}") from None
            return False
        self.analysed = True
        return bool(self.context.mumps_instance.infog[NEGATIVE_PIVOTS] == 0)

    def solve(self, rhs: F64) -> F64:
        with exclusively(self.team):
            return np.asarray(self.context.solve(rhs.copy()))

    def close(self) -> None:
        with exclusively(self.team):
            self.context = None  # its finalizer calls MUMPS

    abandon = close


def open_mumps(panels: Panels, columns: I64, team: Team, threads: Threads) -> BackEnd:
    if team.size == 1 and mumps_binding() == "python-mumps":
        return SequentialMumps(panels, columns, team, threads)
    if team.size == 1 and mumps_binding() is None:
        raise InputError(f"cholesky='mumps' needs python-mumps or PyMUMPS. On Debian or Ubuntu run: {MUMPS_INSTALL}")
    if lack := lack_of("mumps"):
        raise InputError(f"cholesky='mumps' needs {lack}")
    storage, rows, cols = _triplets(panels, columns)
    back_end = DistributedMumps(int(panels.first[-1]), rows, cols, team, threads)
    back_end.storage = storage
    return back_end
