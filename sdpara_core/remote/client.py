"""Sends a problem to a server and relays its progress. Needs no MPI."""

import json
import socket
from collections.abc import Callable
from contextlib import closing
from typing import Any

from ..data.program import Program
from ..driver.hooks import Hooks
from ..errors import InputError, WorkerError
from ..options import Options
from ..result import Progress, Result
from ..runtime.native.loader import announce_compiling
from . import messages
from .wire import HANDSHAKE_SECONDS, Channel

POLL_SECONDS = 0.1


def connect(path: str) -> Channel:
    try:
        with open(path, "rb") as stream:
            details = json.loads(stream.read(1 << 16))
        host = str(details["host"])
        port = int(details["port"])
        key = bytes.fromhex(details["key"])
    except OSError as error:
        raise InputError(f"cannot read the connection file {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a connection file written by `sdpara serve`") from None
    channel = None
    try:
        channel = Channel(socket.create_connection((host, port), HANDSHAKE_SECONDS))
        channel.authenticate(key, "client", "server")
    except (OSError, OverflowError) as error:
        if channel:
            channel.close()
        raise WorkerError(f"cannot use the server at {host}:{port}, named in {path}: {error}") from None
    return channel


def solve_over(channel: Channel, program: Program, options: Options, hooks: Hooks, lost: str) -> Result:
    """Solve over an open connection. `lost` makes the error for when it breaks."""

    def guarded(action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except OSError as error:
            raise WorkerError(f"{lost} ({error})") from None

    header, arrays = messages.request(program, options)
    resume, *saved = messages.saved(hooks.resume) if hooks.resume else [None]
    header |= {"kind": "solve", "resume": resume, "saves": hooks.save is not None, "series": hooks.session_name}
    while not channel.readable(POLL_SECONDS):  # the server says when it is our turn
        if hooks.interrupted():
            raise KeyboardInterrupt
    guarded(channel.receive, 0)
    guarded(channel.send, header, *arrays, *saved)
    asked_to_stop = False
    while True:
        if not asked_to_stop and hooks.interrupted():
            guarded(channel.send, {"kind": "stop"})
            asked_to_stop = True
        if not channel.readable(POLL_SECONDS):
            continue
        header, arrays = guarded(channel.receive, messages.longest_reply(program))
        match header["kind"]:
            case "progress":
                hooks.progress(Progress(**header["progress"]))
            case "note":
                hooks.note(header["text"])
            case "compiling":
                announce_compiling()
            case "checkpoint" if hooks.save:
                hooks.save(messages.parse_saved(program, header["state"], arrays))
            case "result":
                return messages.parse_result(program, header, arrays)
            case _:
                raise messages.parse_error(header)


def solve_on_server(program: Program, options: Options, hooks: Hooks) -> Result:
    assert options.connect
    with closing(connect(options.connect)) as channel:
        return solve_over(channel, program, options, hooks, "the server was lost; one of its ranks may have died")
