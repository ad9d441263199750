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
from ..runtime.installed import require_mpi
from ..runtime.parallel.launch import this_launch, without_launch
from .client import connect, solve_over
from .wire import Channel

START_SECONDS = 120.0
# Open MPI refuses root, refuses more ranks than cores, and pins each rank to one core, which would starve its threads.
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_ALLOW_RUN_AS_ROOT": "1",
    "PRTE_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


class Workers:
    def __init__(self, count: int, hostfile: str | None) -> None:
        self.shape = (count, hostfile)
        self.owner = os.getpid()
        self.folder = Path(tempfile.mkdtemp(prefix="sdpara-"))
        inherited = dict(os.environ) if hostfile and not this_launch(alone_too=True) else without_launch(os.environ)
        own = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}  # the workers import what the caller does
        if not hostfile:  # keep MPI's files in our folder, so that none is left after a kill
            places = ("OMPI_MCA_orte_tmpdir_base", "PRTE_MCA_prte_tmpdir_base")
            own |= dict.fromkeys(places, str(self.folder))
        command = [sys.executable, "-P", "-m", f"{__package__}.launcher", "launch", str(self.folder), str(count)]
        command.append(hostfile or "")
        with open(self.folder / "log", "wb") as log:
            self.launcher = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=OPEN_MPI_SETTINGS | inherited | own,
                start_new_session=True,
            )  # fmt: skip

    def connection_file(self, hooks: Hooks) -> str:
        deadline = time.monotonic() + START_SECONDS
        path = self.folder / "connection"
        while not path.exists():
            if hooks.interrupted():
                raise KeyboardInterrupt
            if self.launcher.poll() is not None or time.monotonic() > deadline:
                said = " ".join((self.folder / "log").read_text(errors="replace").replace("---", "").split())[:600]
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
        if hasattr(os, "register_at_fork"):  # another thread of the parent may hold the lock
            os.register_at_fork(after_in_child=lambda: setattr(self, "lock", threading.Lock()))

    def stop(self) -> None:
        workers = self.workers
        self.workers = None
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
    if this_launch() and "mpi4py.MPI" in sys.modules:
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
