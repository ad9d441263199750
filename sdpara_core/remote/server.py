"""`sdpara serve`: rank 0 listens on a socket, and the whole job solves its clients' problems in turn."""

import json
import math
import queue
import secrets
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..cholesky.libraries import lack_on_any_rank
from ..data.program import Program
from ..driver.hooks import Hooks
from ..driver.session import Session
from ..errors import InputError, SdparaError
from ..formats.checkpoint import Checkpoint
from ..options import Options
from ..runtime.memory import available_bytes
from ..runtime.native.loader import on_compile
from ..runtime.parallel import blas
from ..runtime.parallel.team import Team
from . import messages
from .wire import Channel

MAX_WAITING = 64  # clients that may be shaking hands or queueing at one time
KEEP_SECONDS = 30.0  # for which an idle server keeps a set-up
REQUEST_SECONDS = 10.0  # for a client to start sending once its turn has come
PROBLEM_ARRAYS = 15


def _log(text: str) -> None:
    print(f"sdpara serve: {text}", file=sys.stderr, flush=True)


def is_connection_file(path: Path) -> bool:
    with suppress(OSError, ValueError, TypeError), path.open("rb") as stream:
        return set(json.loads(stream.read(1 << 16))) == {"host", "port", "key"}
    return False


class Door:
    """Admits clients on threads of its own, so that a silent one delays nobody."""

    def __init__(self, host: str, port: int) -> None:
        try:
            self.listener = socket.create_server((host, port))
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on {host}:{port}: {error}") from None
        self.key = secrets.token_bytes(32)
        self.admitted: queue.Queue[Channel] = queue.Queue()
        self.places = threading.Semaphore(MAX_WAITING)
        reachable = socket.gethostname() if host in ("", "0.0.0.0") else host
        self.details = json.dumps({"host": reachable, "port": self.listener.getsockname()[1], "key": self.key.hex()})
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while self.listener.fileno() >= 0 and self.places.acquire():
            try:
                threading.Thread(target=self._admit, args=(self.listener.accept()[0],), daemon=True).start()
            except OSError:
                self.places.release()

    def _admit(self, connection: socket.socket) -> None:
        try:
            channel = Channel(connection)
            channel.authenticate(self.key, "server", "client")
            self.admitted.put(channel)
        except OSError as error:
            _log(f"refused a client: {error}")
            connection.close()
            self.places.release()

    def next_client(self, stopping: Callable[[], bool], patience: float) -> Channel | None:
        deadline = time.monotonic() + patience
        while not stopping() and time.monotonic() < deadline:
            with suppress(queue.Empty):
                channel = self.admitted.get(timeout=0.2)
                self.places.release()
                return channel
        return None

    def close(self) -> None:
        self.listener.close()


def _read_job(channel: Channel, stopping: Callable[[], bool]) -> tuple[Program, Options, Hooks]:
    def tell(header: dict[str, object], *arrays: np.ndarray) -> None:
        with suppress(OSError):  # a client that has gone is noticed below, and the solve stops
            channel.send(header, *arrays)

    def save(checkpoint: Checkpoint) -> None:
        state, *arrays = messages.saved(checkpoint)
        tell({"kind": "checkpoint", "state": state}, *arrays)

    on_compile[0] = lambda: tell({"kind": "compiling"})
    channel.send({"kind": "ready"})
    if not channel.readable(REQUEST_SECONDS):
        raise TimeoutError("it sent no problem")
    header, arrays = channel.receive(available_bytes() / 4)
    try:
        program, options = messages.parse_request(header, arrays[:PROBLEM_ARRAYS])
        resume = messages.parse_saved(program, header["resume"], arrays[PROBLEM_ARRAYS:]) if header["resume"] else None
        hooks = Hooks(
            progress=lambda now: tell({"kind": "progress", "progress": asdict(now)}),
            note=lambda text: tell({"kind": "note", "text": text}),
            interrupted=lambda: stopping() or channel.readable(),  # a client speaks again only to stop, or by leaving
            save=save if header["saves"] else None,
            resume=resume,
            session_name=str(header["series"]) if header.get("series") else None,
        )
    except SdparaError:
        raise
    except (ValueError, TypeError, KeyError, IndexError, OverflowError):
        raise InputError("the request is malformed") from None
    return program, options, hooks


class _Sessions:
    """A rank's session.

    It is kept while the requests give the same name, and until the server has been idle a while.
    """

    def __init__(self, team: Team) -> None:
        self.team, self.session = team, Session(team)
        self.name: str | None = None

    def of(self, name: str | None) -> Session:
        if name != self.name:
            self.session.close(failed=False)
            self.session, self.name = Session(self.team, keeps=name is not None), name
        return self.session


def _serve_client(channel: Channel, sessions: _Sessions, stopping: Callable[[], bool]) -> None:
    try:
        program, options, hooks = _read_job(channel, stopping)
        sessions.team.broadcast((options, hooks.session_name))
        with sessions.team.together():
            result = sessions.of(hooks.session_name).solve(program, options, hooks)
        assert result
        channel.send(*messages.reply(result))
    except Exception as error:  # no client and no problem may end the server
        if isinstance(error, OSError):
            _log(f"dropped a client: {error}")
        with suppress(OSError):
            channel.send(messages.error_header(error))
    with suppress(OSError):  # closing with unread data would reset the connection, and could lose the answer
        if channel.readable():
            channel.socket.recv(1 << 16)


def serve(publish: Callable[[str], object], host: str, port: int, team: Team, stopping: Callable[[], bool]) -> None:
    """Serve until `stopping` is true on the leader, which first publishes the text of a connection file."""
    with team.together():
        blas.libraries()  # loads SciPy now, so that the first client does not wait for it
        lack_on_any_rank(team)  # and ScaLAPACK and MUMPS
        if door := Door(host, port) if team.leads else None:
            publish(door.details)
    sessions = _Sessions(team)
    if door is None:
        while job := team.receive():
            options, name = job
            with suppress(Exception), team.together():  # the leader reports a failure
                session = sessions.of(name)
                if options:
                    session.solve(None, options, Hooks())
        return
    with closing(door):
        while not stopping():
            if channel := door.next_client(stopping, KEEP_SECONDS if sessions.name else math.inf):
                with closing(channel):
                    _serve_client(channel, sessions, stopping)
            elif sessions.name:
                team.broadcast((None, None))
                with team.together():
                    sessions.of(None)
    team.broadcast(None)
