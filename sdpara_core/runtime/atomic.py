"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

PathLike = str | os.PathLike[str]
_BINARY = getattr(os, "O_BINARY", 0)  # or Windows would change the line ends


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _open_beside(path: Path, mode: int) -> tuple[Path, BinaryIO]:
    temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(6)}.part")
    return temporary, os.fdopen(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL | _BINARY, mode), "wb")


@contextmanager
def replacing(path: PathLike, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yield a stream whose content takes the place of `path` once the block ends without error."""
    try:
        if _is_device(Path(path)):  # /dev/null or a pipe must be written to, not replaced
            with open(path, "wb") as device:
                yield device
            return
        target = Path(os.path.realpath(path))
        temporary, stream = _open_beside(target, mode)
        try:
            with stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror}") from None


def check_writable(path: PathLike) -> None:
    """Raise now if `replacing(path)` would fail later."""
    if _is_device(Path(path)):
        return
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"cannot write {os.fspath(path)}: it is a folder")
    try:
        temporary, stream = _open_beside(target, 0o600)
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror}") from None
    stream.close()
    temporary.unlink()
