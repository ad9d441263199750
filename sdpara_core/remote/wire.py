"""The protocol between client and server: framed JSON and raw arrays, and never a pickle.

A message is two lengths, a JSON header, and the arrays that the header lists. Each side first proves that it knows
the key by answering the other's random challenge.
"""

import hmac
import json
import secrets
import selectors
import socket
import struct
import threading
import time
from typing import Any

import numpy as np

from ..version import VERSION

GREETING = b"sdpara/1"
MAX_HEADER = 1 << 22
HANDSHAKE_SECONDS, SILENCE_SECONDS = 5.0, 30.0
_LENGTHS = struct.Struct("<IQ")
_TYPES = ("<f8", "<i8")


class ProtocolError(ConnectionError):
    """The other side broke the protocol or went away."""


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.sending = threading.Lock()
        connection.settimeout(SILENCE_SECONDS)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_KEEPIDLE"):  # notice within seconds a host that vanishes without closing
            for option, value in ((socket.TCP_KEEPIDLE, 3), (socket.TCP_KEEPINTVL, 1), (socket.TCP_KEEPCNT, 5)):
                connection.setsockopt(socket.IPPROTO_TCP, option, value)

    def close(self) -> None:
        self.socket.close()

    def readable(self, seconds: float = 0.0) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self.socket, selectors.EVENT_READ)
            return bool(selector.select(seconds))

    def _fill(self, buffer: memoryview, deadline: float | None = None) -> None:
        while len(buffer):
            if deadline is not None and not self.readable(max(0.0, deadline - time.monotonic())):
                raise ProtocolError("the other side did not answer in time")
            if not (count := self.socket.recv_into(buffer)):
                raise ProtocolError("the connection was closed")
            buffer = buffer[count:]

    def _read(self, count: int, deadline: float | None = None) -> bytes:
        buffer = bytearray(count)
        self._fill(memoryview(buffer), deadline)
        return bytes(buffer)

    def authenticate(self, key: bytes, role: str, peer: str) -> None:
        deadline = time.monotonic() + HANDSHAKE_SECONDS
        challenge = secrets.token_bytes(32)
        self.socket.sendall(GREETING + VERSION.encode().ljust(24) + challenge)
        hello = self._read(64, deadline)
        if not hello.startswith(GREETING[:-1]):
            raise ProtocolError(f"the other side is not a cvxpy-sdpara {peer}")
        if hello[:32].rstrip() != GREETING + VERSION.encode():
            theirs = hello[8:32].decode("ascii", "replace").strip()
            raise ProtocolError(f"the {peer} runs version {theirs!r} and the {role} {VERSION!r}; they must be the same")
        self.socket.sendall(hmac.digest(key, role.encode() + hello[32:], "sha256"))
        if not hmac.compare_digest(self._read(32, deadline), hmac.digest(key, peer.encode() + challenge, "sha256")):
            raise ProtocolError("the key is wrong; the connection file may belong to another job")

    def send(self, header: dict[str, Any], *arrays: np.ndarray) -> None:
        plain = [np.ascontiguousarray(array, _TYPES[array.dtype.kind != "f"]) for array in arrays]
        text = json.dumps(header | {"arrays": [(array.dtype.str, len(array)) for array in plain]}).encode()
        with self.sending:
            self.socket.sendall(_LENGTHS.pack(len(text), sum(array.nbytes for array in plain)) + text)
            for array in plain:
                data = array.view(np.uint8).data
                for start in range(0, len(data), 1 << 20):  # the time-out is for each piece
                    self.socket.sendall(data[start : start + (1 << 20)])

    def receive(self, max_bytes: float) -> tuple[dict[str, Any], list[np.ndarray]]:
        header_length, payload = _LENGTHS.unpack(self._read(_LENGTHS.size))
        if header_length > MAX_HEADER or payload > max_bytes:
            raise ProtocolError(f"a message of {header_length + payload:,} bytes is too large to accept")
        try:
            header = json.loads(self._read(header_length))
            shapes = [(_TYPES[_TYPES.index(kind)], int(length)) for kind, length in header["arrays"]]
        except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
            raise ProtocolError("a message has a malformed header") from None
        if any(length < 0 for _, length in shapes) or 8 * sum(length for _, length in shapes) != payload:
            raise ProtocolError("a message's arrays do not match its length")
        arrays = [np.empty(length, kind) for kind, length in shapes]
        for array in arrays:
            self._fill(array.view(np.uint8).data)
        return header, arrays
