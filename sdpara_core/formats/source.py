"""Gets a file's content, and its text whatever the encoding."""

import codecs
import gzip
import io
import os
import sys
import zlib

from ..errors import InputError, MemoryLimitError, gigabytes
from ..runtime.atomic import PathLike
from ..runtime.memory import available_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = {
    " ": "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000",
    "-": "\u2212\u2013",
    '"': "\u201c\u201d",
    "": "\ufeff\u200b\u200e\u200f",
}
_OTHER_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
PIECE = 1 << 24


def _gunzip(name: str, content: bytes) -> bytes:
    pieces: list[bytes] = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while piece := stream.read(PIECE):
                pieces.append(piece)
                if len(pieces) % 8 == 0 and (size := len(pieces) * PIECE) > available_bytes() / 4:
                    raise MemoryLimitError(f"{name}: unpacks to more than {gigabytes(size)}, too much to read here")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip data is truncated or damaged ({error})") from None
    return b"".join(pieces)


def read_bytes(path: PathLike) -> tuple[str, bytes]:
    """Return a name for messages and the content, unpacked if it is gzipped."""
    name = os.fspath(path)
    try:
        if name == "-":
            name = "standard input"
            content = sys.stdin.buffer.read()
        else:
            with open(name, "rb") as stream:
                content = stream.read()
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    for magic, archive in _OTHER_ARCHIVES.items():
        if content.startswith(magic):
            raise InputError(f"{name}: this is a {archive} archive; unpack it first (only gzip is read directly)")
    return name, _gunzip(name, content) if content.startswith(b"\x1f\x8b") else content


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 16:  # UTF-16 without a mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def plain_text(content: bytes) -> bytes:
    """Return UTF-8 text with plain spaces, minus signs and line ends. Only comments should be left outside ASCII."""
    encoding = _wide_encoding(content)
    if encoding or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8", "replace" if encoding else "strict")
        except UnicodeDecodeError:
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        for plain, variants in _TYPOGRAPHY.items():
            for variant in variants:
                text = text.replace(variant, plain)
        content = text.encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")  # DOS end-of-file mark
