"""A team of MPI ranks. The only importer of mpi4py."""

import ctypes
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from ...data.arrays import F64, offsets
from ...errors import InputError, MemoryLimitError, SdparaError, WorkerError
from ..cores import default_threads, own_cores
from ..installed import MPI_ALONE_INSTALL, require_mpi
from .launch import this_launch, without_launch
from .team import Message, Team, Value
from .waiting import wait, yielding

LONGEST_MESSAGE = 2**31 - 1  # elements; MPI counts them in 32 bits


@contextmanager
def _as_the_only_rank() -> Iterator[None]:
    hidden = {name: os.environ.pop(name) for name in os.environ.keys() - without_launch(os.environ).keys()}
    try:
        yield
    finally:
        os.environ.update(hidden)


@cache
def library() -> Any:
    """Return mpi4py's MPI module. The first call starts MPI, unless the caller has."""
    require_mpi("MPI")
    launch = None if "mpi4py.MPI" in sys.modules else this_launch(alone_too=True)
    try:
        with _as_the_only_rank() if launch and launch.belongs_to_a_parent() else nullcontext():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"mpi4py cannot load MPI ({cause}). To build it for the MPI of your mpicc, run: pip install "
            f"--force-reinstall --no-binary mpi4py mpi4py. Or run: {MPI_ALONE_INSTALL}"
        ) from None
    return MPI


def vendor() -> str:
    name, release = library().get_vendor()
    return f"{name} {'.'.join(map(str, release))}"


def family() -> str:
    """Return whose binary interface the loaded MPI has. All but Open MPI follow MPICH."""
    return "openmpi" if library().get_vendor()[0] == "Open MPI" else "mpich"


def _init_address(library: ctypes.CDLL) -> int | None:
    return ctypes.cast(library.MPI_Init, ctypes.c_void_p).value if hasattr(library, "MPI_Init") else None


def fits_this_mpi(path: str) -> bool:
    """Load a shared library, and return whether it calls the MPI that mpi4py has. With any other it would crash."""
    # Builds of MPICH have one interface under several names. Loaded globally, ours also answers for the others.
    ours = ctypes.CDLL(library().__file__, ctypes.RTLD_GLOBAL if family() == "mpich" else ctypes.DEFAULT_MODE)
    theirs = ctypes.CDLL(path)
    if family() == "mpich":
        return not hasattr(theirs, "ompi_mpi_comm_world")
    return _init_address(theirs) in (None, _init_address(ours))


def _messages(values: np.ndarray) -> Iterator[np.ndarray]:
    return (values[first : first + LONGEST_MESSAGE] for first in range(0, len(values), LONGEST_MESSAGE))


class _PeerFailed(BaseException):
    """Another rank has raised. `together` replaces this with that rank's error."""


class MpiTeam(Team):
    """A team of MPI ranks. Each operation starts by asking whether a rank has failed, so that none waits for ever."""

    def __init__(self, comm: Any) -> None:
        self.MPI = library()
        self.comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self.allows_threads = self.MPI.Query_thread() >= self.MPI.THREAD_FUNNELED
        cores = own_cores()
        places = comm.allgather((self.host, cores))
        self.neighbours = sum(host == self.host for host, _ in places)
        self.rivals = sum(host == self.host and bool(theirs & cores) for host, theirs in places)
        self.crowded = self.rivals > len(cores)

    def _wait(self, *requests: Any) -> None:
        for request in requests:
            wait(request, self.crowded)

    @contextmanager
    def in_library(self) -> Iterator[None]:
        with yielding(self.MPI, self.crowded):
            yield

    def default_threads(self) -> int:
        return default_threads(self.rivals, self.neighbours) if self.allows_threads else 1

    def _round(self, failed: bool, value: float = 0.0) -> tuple[float, float]:
        sent = np.array([failed, value], np.float64)
        received = np.empty(2)
        self._wait(self.comm.Iallreduce(sent, received))
        return float(received[0]), float(received[1])

    def total(self, value: float) -> float:
        failures, total = self._round(False, value)
        if failures:
            raise _PeerFailed
        return total

    def check(self) -> None:
        self.total(0.0)

    def _reduce(self, values: F64, operation: Any) -> F64:
        out = np.empty(values.shape, values.dtype)
        self.check()
        for sent, received in zip(_messages(values.ravel()), _messages(out.reshape(-1))):
            self._wait(self.comm.Iallreduce(sent, received, operation))
        return out

    def sum(self, values: F64) -> F64:
        return self._reduce(values, self.MPI.SUM)

    def min(self, values: F64) -> F64:
        return self._reduce(values, self.MPI.MIN)

    def gather(self, part: F64) -> F64:
        bounds = offsets(np.array(self.allgather(len(part))))
        whole = np.empty(bounds[-1] if self.leads else 0)
        self.alltoall_arrays([np.ascontiguousarray(part), *[part[:0]] * (self.size - 1)], np.split(whole, bounds[1:-1]))
        return whole

    def send_and_receive(
        self, sent: Sequence[Message], received: Sequence[Message], take: Callable[[int], object]
    ) -> None:
        self.check()
        requests = [self.comm.Isend(message, rank) for rank, values in sent for message in _messages(values)]

        def arrivals() -> Iterator[int]:
            for number, (rank, buffer) in enumerate(received):
                for message in _messages(buffer):
                    self._wait(self.comm.Irecv(message, source=rank))
                yield number

        waiting = arrivals()
        try:
            for number in waiting:
                take(number)
        finally:  # a rank that fails still receives, or the others would wait for ever
            list(waiting)
            self._wait(*requests)

    def alltoall(self, values: list[Value]) -> list[Value]:
        self.check()
        with self.in_library():
            return list(self.comm.alltoall(values))

    def alltoall_arrays(self, parts: Sequence[F64], buffers: Sequence[F64]) -> None:
        self.check()
        requests = [
            self.comm.Irecv(message, rank) for rank, buffer in enumerate(buffers) for message in _messages(buffer)
        ]
        requests += [self.comm.Isend(message, rank) for rank, part in enumerate(parts) for message in _messages(part)]
        self._wait(*requests)

    def broadcast_array(self, values: F64) -> F64:
        self.check()
        for message in _messages(values):
            self._wait(self.comm.Ibcast(message))
        return values

    def scatter(self, make: Callable[[int], Value] | None) -> Value:
        from mpi4py.util import pkl5

        own: Any = None
        for rank in range(1, self.size):
            value = make(rank) if make else None
            self.check()
            with self.in_library():
                if make:
                    pkl5.Intracomm(self.comm).send(value, rank)
                elif rank == self.rank:
                    own = pkl5.Intracomm(self.comm).recv(source=0)
            del value
        return make(0) if make else own

    def broadcast(self, value: Value) -> Value:
        sent = pickle.dumps(value) if self.leads else b""  # only our own ranks' objects pass here
        message = np.empty(int(self.total(len(sent))), np.uint8)
        message[: len(sent)] = np.frombuffer(sent, np.uint8)
        self._wait(*(self.comm.Ibcast(message) for message in _messages(message)))
        return value if self.leads else pickle.loads(message.data)

    def allgather(self, value: Value) -> list[Value]:
        sent = pickle.dumps(value)
        lengths = self.sum(len(sent) * (np.arange(self.size) == self.rank).astype(np.float64)).astype(np.int64)
        messages = np.empty(lengths.sum(), np.uint8)
        self._wait(self.comm.Iallgatherv(np.frombuffer(sent, np.uint8), (messages, lengths.tolist())))
        return [pickle.loads(message.data) for message in np.split(messages, np.cumsum(lengths)[:-1])]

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
def copy_of(comm: Any) -> Iterator[MpiTeam]:
    """Yield a team on a copy of a communicator, so that our messages cannot meet the caller's."""
    if not library().Is_thread_main() and library().Query_thread() < library().THREAD_SERIALIZED:
        raise InputError(
            "MPI was started for calls from its main thread only; solve in that thread, or start MPI with "
            "mpi4py.rc.thread_level = 'multiple'"
        )
    if comm == library().COMM_NULL or comm.Is_inter():
        raise InputError("comm must be an intra-communicator that this process belongs to")
    own = comm.Dup()
    try:
        yield MpiTeam(own)
    finally:
        if not library().Is_finalized():
            own.Free()


def waiting_our_way() -> AbstractContextManager[object]:
    return yielding(library(), False)


@contextmanager
def team_on(comm: Any) -> Iterator[MpiTeam]:
    with copy_of(comm) as team, waiting_our_way():
        yield team


def communicator(team: Team) -> Any:
    """Return the communicator to hand to ScaLAPACK or MUMPS."""
    return library().COMM_SELF if team.comm is None else team.comm
