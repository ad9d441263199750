"""A team of MPI ranks. The only importer of mpi4py."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ...data.arrays import F64, offsets
from ...errors import InputError, MemoryLimitError, SdparaError, WorkerError
from ..cores import usable_cores
from ..installed import require_mpi
from .team import Team, Value

SPIN_SECONDS, LONGEST_NAP = 0.02, 0.02
# Open MPI refuses root, refuses more ranks than cores, and pins each rank to one core, which would starve its threads.
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


@cache
def library() -> Any:
    """Return mpi4py's MPI module. The first call starts MPI, unless the caller has."""
    require_mpi("MPI", "mpi4py")
    from mpi4py import MPI

    return MPI


def wait(request: Any) -> None:
    """Waiting inside MPI spins a core, so after a short while sleep between tests."""
    started = time.perf_counter()
    while not request.Test():
        if (waited := time.perf_counter() - started) > SPIN_SECONDS:
            time.sleep(min(waited / 50, LONGEST_NAP))


class _PeerFailed(BaseException):
    """Another rank has raised. `together` replaces this with that rank's error."""


class MpiTeam(Team):
    """Every operation starts with a round in which a failed rank can say so, so that none waits for ever."""

    def __init__(self, comm: Any) -> None:
        self.MPI, self.comm = library(), comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        cores = frozenset(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else frozenset([0])
        places = comm.allgather((self.host, cores))
        self.neighbours = sum(host == self.host for host, _ in places)
        self.rivals = sum(host == self.host and bool(theirs & cores) for host, theirs in places)

    def default_threads(self) -> int:
        return max(1, usable_cores() // self.rivals)

    def _round(self, failed: bool, value: float = 0.0) -> tuple[float, float]:
        sent, received = np.array([failed, value], np.float64), np.empty(2)
        wait(self.comm.Iallreduce(sent, received))
        return float(received[0]), float(received[1])

    def total(self, value: float) -> float:
        failures, total = self._round(False, value)
        if failures:
            raise _PeerFailed
        return total

    def check(self) -> None:
        self.total(0.0)

    def _reduce(self, values: F64, operation: Any) -> F64:
        out = np.empty_like(values)
        self.check()
        self.comm.Allreduce(np.ascontiguousarray(values), out, operation)
        return out

    def sum(self, values: F64) -> F64:
        return self._reduce(values, self.MPI.SUM)

    def min(self, values: F64) -> F64:
        return self._reduce(values, self.MPI.MIN)

    def _receiver(self, part: F64, wanted: bool) -> list[Any]:
        counts = np.array(self.gather(len(part)))
        buffer = np.empty(counts.sum() if wanted else 0)
        self.check()
        return [buffer, counts.tolist(), offsets(counts)[:-1].tolist(), self.MPI.DOUBLE]

    def concatenate(self, part: F64) -> F64:
        receiver = self._receiver(part, wanted=True)
        self.comm.Allgatherv(part, receiver)
        return receiver[0]

    def collect(self, part: F64) -> F64:
        receiver = self._receiver(part, wanted=self.leads)
        self.comm.Gatherv(part, receiver if self.leads else None)
        return receiver[0]

    def share(self, value: Value) -> Value:
        from mpi4py.util import pkl5  # sends large arrays without a copy; only our own ranks' objects pass here

        self.check()
        received = pkl5.Intracomm(self.comm).bcast(value if self.leads else None)
        return value if self.leads else received

    def gather(self, value: Value) -> list[Value]:
        self.check()
        return list(self.comm.allgather(value))

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
            self.check()
        except _PeerFailed:
            raise _common_error(self.comm.allgather(None)) from None
        except BaseException as error:
            self._round(failed=True)
            reports = self.comm.allgather(_report(error))
            if self.leads and not isinstance(error, MemoryError) or isinstance(error, KeyboardInterrupt | SdparaError):
                raise
            raise _common_error(reports) from error


def _report(error: BaseException) -> tuple[type[BaseException], str]:
    for kind in (InputError, MemoryLimitError, KeyboardInterrupt):
        if isinstance(error, kind):
            return kind, str(error)
    if isinstance(error, MemoryError):
        return MemoryLimitError, f"{{rank}} ran out of memory ({error}); try more ranks on more hosts"
    return WorkerError, f"{{rank}} failed: {type(error).__name__}: {error}"


def _common_error(reports: list[tuple[type[BaseException], str] | None]) -> BaseException:
    rank, (kind, text) = next((rank, report) for rank, report in enumerate(reports) if report)
    return kind(text.replace("{rank}", f"rank {rank}", 1))


@contextmanager
def team_on(comm: Any) -> Iterator[MpiTeam]:
    """Work on a copy of a communicator, so that our messages cannot meet the caller's."""
    if comm == library().COMM_NULL or comm.Is_inter():
        raise InputError("comm must be an intra-communicator that this process belongs to")
    own = comm.Dup()
    try:
        yield MpiTeam(own)
    finally:
        own.Free()


def communicator(team: Team) -> Any:
    """Return the communicator to hand to ScaLAPACK or MUMPS."""
    return library().COMM_SELF if team.comm is None else team.comm


def spawn(command: list[str], count: int, hostfile: str | None) -> Any:
    MPI = library()
    info = MPI.Info.Create({"map_by": "node:OVERSUBSCRIBE"} if hostfile else {})
    return MPI.COMM_SELF.Spawn(command[0], command[1:], count, info)
