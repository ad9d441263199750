"""The two small programs behind `ranks=`: a launcher that runs mpiexec, and the workers that it starts.

The launcher ends the workers when the caller ends, however that happens. It also keeps MPI out of the caller.
"""

import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from ..errors import SdparaError
from ..runtime.atomic import replacing
from ..runtime.parallel import mpi
from ..runtime.parallel.launch import this_launch

DETAILS_MARK = "sdpara-connection "


def kill_descendants(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True)[::-1]:
            with suppress(psutil.Error):
                process.kill()


def _mpiexec() -> str:
    """Return the launcher of the MPI that mpi4py loads: beside that library, by Debian's name for it, or on PATH."""
    import mpi4py
    import psutil

    mpi4py.rc.initialize = False
    names = [f"mpiexec.{mpi.family()}", "mpiexec"]
    folders = []
    with suppress(psutil.Error, OSError, AttributeError):
        loaded = (Path(part.path) for part in psutil.Process().memory_maps())
        folders = [str(path.parent.parent / "bin") for path in loaded if path.name.startswith(("libmpi.", "libmpich."))]
    for folder in (*folders, None, os.path.join(sys.prefix, "bin")):
        if found := next(filter(None, (shutil.which(name, path=folder) for name in names)), None):
            return found
    raise SdparaError(f"the mpiexec of {mpi.vendor()} is not on PATH")


def _command(count: str, hostfile: str) -> list[str]:
    command = [_mpiexec(), "-n", count]
    if hostfile:
        command += (
            ["--hostfile", hostfile, "--map-by", "node:OVERSUBSCRIBE"]
            if mpi.family() == "openmpi"
            else ["-f", hostfile]
        )
    # A shell sets the variables, as each MPI has its own flags for passing them to other hosts.
    passed = [
        f"{name}={value}" for name, value in os.environ.items() if name.startswith(("PYTHONPATH", "SDPARA_", "MPI4PY_"))
    ]
    worker = ["env", *passed, sys.executable, "-P", "-m", __spec__.name, "work", socket.gethostname()]
    return [*command, "sh", "-c", f"exec {shlex.join(worker)}"]


def _launch(folder: str, count: str, hostfile: str) -> None:
    def leave_with_caller() -> None:
        os.read(0, 1)  # the caller holds the other end, which closes however the caller ends
        kill_descendants(os.getpid())
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=leave_with_caller, daemon=True).start()
    try:
        job = subprocess.Popen(_command(count, hostfile), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
    except (SdparaError, OSError) as error:
        sys.exit(str(error))
    for line in job.stdout or ():
        if line.startswith(DETAILS_MARK):
            with replacing(os.path.join(folder, "connection"), mode=0o600) as stream:
                stream.write(line.removeprefix(DETAILS_MARK).encode())
        else:
            print(line, end="", flush=True)
    kill_descendants(os.getpid())
    os._exit(1)


def _work(launcher_host: str) -> None:
    from .server import serve

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    world = mpi.library().COMM_WORLD
    launch = this_launch()
    if launch and world.Get_size() != launch.size:
        sys.exit(f"the mpiexec that was found does not belong to {mpi.vendor()}, which mpi4py has loaded")
    host = "127.0.0.1" if launcher_host == socket.gethostname() else socket.gethostname()
    with mpi.team_on(world) as team:
        serve(lambda details: print(DETAILS_MARK + details, flush=True), host, 0, team, lambda: False)


if __name__ == "__main__":
    if sys.argv[1] == "launch":
        _launch(*sys.argv[2:5])
    else:
        _work(sys.argv[2])
