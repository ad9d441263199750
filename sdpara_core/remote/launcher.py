"""The two small programs behind `ranks=`: a launcher that calls Spawn, and the workers that it starts.

A worker that dies takes its MPI parent with it, so that parent is never the user's interpreter.
"""

import os
import shutil
import signal
import socket
import sys
import threading
from contextlib import suppress

from ..runtime.atomic import replacing
from ..runtime.parallel import mpi

COMMAND = [sys.executable, "-P", "-m", __spec__.name]
DETAILS_BYTES = 4096


def kill_descendants(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True)[::-1]:
            with suppress(psutil.Error):
                process.kill()


def _launch(folder: str, count: str, hostfile: str = "") -> None:
    def leave_with_caller() -> None:
        os.read(0, 1)  # the caller holds the other end, which closes however the caller ends
        kill_descendants(os.getpid())
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    watcher = threading.Thread(target=leave_with_caller)
    watcher.start()
    try:
        children = mpi.spawn([*COMMAND, "work", socket.gethostname() if hostfile else ""], int(count), hostfile)
        details = bytearray(DETAILS_BYTES)
        mpi.wait(children.Irecv(details, source=0))
        with replacing(os.path.join(folder, "connection"), mode=0o600) as stream:
            stream.write(details.rstrip(b"\0"))
    except Exception as error:
        print(f"Spawn failed: {error}", file=sys.stderr, flush=True)
        os._exit(1)
    watcher.join()


def _work(launcher_host: str) -> None:
    from .server import serve

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    MPI = mpi.library()
    host = "127.0.0.1" if launcher_host in ("", socket.gethostname()) else socket.gethostname()
    # BLACS fails on a communicator merged with the parent's, so the workers keep to their own world.
    with mpi.team_on(MPI.COMM_WORLD) as team:
        serve(lambda details: MPI.Comm.Get_parent().Send(details.encode(), dest=0), host, 0, team, lambda: False)


if __name__ == "__main__":
    {"launch": _launch, "work": _work}[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]
