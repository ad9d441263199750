"""Where compiled kernels are kept: in an installed package, or in a cache.

Each file is named after everything that its machine code depends on.
"""

import hashlib
import os
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ..atomic import replacing
from .marks import Device, callees, fields, parameters

PREBUILT = "prebuilt"  # the folder beside this file that a wheel has


def cache_folder() -> Path:
    if chosen := os.environ.get("SDPARA_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "cvxpy-sdpara"


def _modules(function: Callable[..., Any]) -> set[str]:
    modules = {function.__module__, *(kind.__module__ for kind in parameters(function) if fields(kind))}
    return modules.union(*(_modules(each.function) for _, each in callees(function) if isinstance(each, Device)))


@cache
def source_of(module: str) -> bytes:
    """Return a module's source. It is read through the module's loader, as the package may be in a zip file."""
    package, _, name = module.rpartition(".")
    return pkgutil.get_data(package, f"{name}.py") or b""


@cache
def _digest(module: str) -> bytes:
    return hashlib.sha256(source_of(module)).digest()


def symbol_of(function: Callable[..., Any], instruction_set: str | None = None) -> str:
    """Return the name of a kernel's machine code, by default of that for this processor."""
    from .machine import best_instruction_set, identity

    shared = {f"{__package__}.{name}" for name in ("compiler", "externals", "machine", "routines", "dense")}
    key = hashlib.sha256(b"".join(sorted(map(_digest, _modules(function) | shared))))
    key.update(identity(instruction_set or best_instruction_set()).encode())
    return f"{function.__name__}_{key.hexdigest()[:24]}"


def _intact(content: bytes) -> bytes | None:
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def fetch(folder: Path, symbol: str) -> bytes | None:
    with suppress(OSError):
        return _intact((folder / f"{symbol}.kernel").read_bytes())
    return None


def prebuilt(symbol: str) -> bytes | None:
    with suppress(OSError):
        return _intact(pkgutil.get_data(__package__, f"{PREBUILT}/{symbol}.kernel") or b"")
    return None


def keep(folder: Path, symbol: str, code: bytes) -> None:
    with replacing(folder / f"{symbol}.kernel") as stream:
        stream.write(hashlib.sha256(code).digest() + code)
