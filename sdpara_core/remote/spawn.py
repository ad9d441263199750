"""`ranks=N`: starts workers once, keeps them for later solves, and ends them with the caller."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from ..data.program import Program
from ..driver.hooks import Hooks
from ..errors import InputError, WorkerError
from ..options import Options
from ..result import Result
from ..runtime.cores import usable_cores
from ..runtime.installed import launched_rank, require_mpi
from ..runtime.parallel.mpi import OPEN_MPI_SETTINGS
from .client import connect, solve_over
from .wire import Channel

START_SECONDS = 120.0
_JOB_VARIABLES = ("PMIX_", "OMPI_COMM_WORLD", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix")


class Workers:
    def __init__(self, count: int, hostfile: str | None) -> None:
        self.shape, self.owner = (count, hostfile), os.getpid()
        self.folder = Path(tempfile.mkdtemp(prefix="sdpara-"))
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(_JOB_VARIABLES)}
        own = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}  # the workers import what the caller does
        if hostfile:
            own |= {"OMPI_MCA_orte_default_hostfile": hostfile, "PRTE_MCA_prte_default_hostfile": hostfile}
        else:  # keep MPI's files in our folder, so that none is left after a kill
            own |= {"OMPI_MCA_orte_tmpdir_base": str(self.folder)}
            if count <= usable_cores():  # Open MPI counts the sleeping launcher, and would make every poll yield
                own |= {"OMPI_MCA_mpi_yield_when_idle": "0"}
        command = [
            sys.executable,
            "-P",
            "-m",
            f"{__package__}.launcher",
            "launch",
            str(self.folder),
            str(count),
            hostfile or "",
        ]
        with open(self.folder / "log", "wb") as log:
            self.launcher = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=OPEN_MPI_SETTINGS | inherited | own,
                start_new_session=True,
            )  # fmt: skip

    def connection_file(self, hooks: Hooks) -> str:
        deadline, path = time.monotonic() + START_SECONDS, self.folder / "connection"
        while not path.exists():
            if hooks.interrupted():
                raise KeyboardInterrupt
            if self.launcher.poll() is not None or time.monotonic() > deadline:
                said = " ".join((self.folder / "log").read_text(errors="replace").replace("--", "").split())[:600]
                raise WorkerError(f"the {self.shape[0]} ranks did not start; try `sdpara doctor`. MPI said: {said}")
            time.sleep(0.01)
        return str(path)

    def stop(self) -> None:
        if self.owner != os.getpid():  # a forked copy of the caller does not own the workers
            return
        assert self.launcher.stdin
        with suppress(OSError):
            os.write(self.launcher.stdin.fileno(), b"q")  # closing is not enough if a fork holds the pipe too
        self.launcher.stdin.close()
        try:
            self.launcher.wait(3)
        except subprocess.TimeoutExpired:
            self.launcher.kill()
            self.launcher.wait()
        shutil.rmtree(self.folder, ignore_errors=True)


class _Pool:
    """The one set of workers that is kept."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.workers: Workers | None = None
        atexit.register(self.stop)

    def stop(self) -> None:
        workers, self.workers = self.workers, None
        if workers:
            workers.stop()

    def channel(self, count: int, hostfile: str | None, hooks: Hooks) -> Channel:
        kept = self.workers
        if kept and kept.shape == (count, hostfile) and kept.owner == os.getpid() and kept.launcher.poll() is None:
            with suppress(WorkerError):  # they may have died while idle
                return connect(kept.connection_file(hooks))
        self.stop()
        require_mpi(f"ranks={count}")
        self.workers = Workers(count, hostfile)
        return connect(self.workers.connection_file(hooks))


_pool = _Pool()


def solve_on_spawned_ranks(program: Program, options: Options, hooks: Hooks) -> Result:
    if launched_rank() is not None:
        raise InputError("this program already runs under MPI, so pass comm=MPI.COMM_WORLD in place of ranks")
    if options.hostfile and not os.path.isfile(options.hostfile):
        raise InputError(f"cannot read the host file {options.hostfile}")
    lost = f"one of the {options.ranks} ranks died, perhaps killed for lack of memory; the next solve starts new ones"
    with _pool.lock:
        try:
            with closing(
                _pool.channel(options.ranks, options.hostfile and os.path.abspath(options.hostfile), hooks)
            ) as channel:
                return solve_over(channel, program, options, hooks, lost)
        except InputError:
            raise
        except BaseException:  # the ranks may be in the middle of an iteration, so do not wait for them
            _pool.stop()
            raise
