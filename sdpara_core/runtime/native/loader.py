"""Finds a kernel's machine code. If neither the package nor the cache has it, other processes compile its batch."""

import importlib
import os
import pkgutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from ...errors import InputError, SdparaError
from ..atomic import check_writable
from ..cores import usable_cores
from .store import cache_folder, fetch, keep, prebuilt, source_of, symbol_of

MAX_COMPILERS = 4
_WITHOUT_KERNELS = ("cli", "pop", "snl", "remote")  # importing these would be wasted
_lock = threading.Lock()
_built: dict[str, bytes | None] = {}
_waits = threading.local()
declared: list[Callable[..., Any]] = []


def _unlock_in_child() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):  # another thread of the parent may hold the lock
    os.register_at_fork(after_in_child=_unlock_in_child)


@cache
def announce_compiling() -> None:
    print(
        "sdpara: compiling kernels, as this copy has none built in; later runs reuse them",
        file=sys.stderr,
        flush=True,
    )


on_compile: list[Callable[[], object]] = [announce_compiling]  # a server tells its client instead


def _import_kernels(package: str) -> None:
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}."):
        if found.ispkg and found.name.rpartition(".")[2] not in _WITHOUT_KERNELS:
            _import_kernels(found.name)
        elif found.name.endswith("kernels"):
            importlib.import_module(found.name)


def _all_kernels() -> list[Callable[..., Any]]:
    _import_kernels(__name__.partition(".")[0])
    return declared


def _batch_of(wanted: Callable[..., Any]) -> list[Callable[..., Any]]:
    """Return the kernels to compile together. Modules that many problems never need name a BATCH of their own."""
    return [each for each in _all_kernels() if each.__globals__.get("BATCH") == wanted.__globals__.get("BATCH")]


def _run_compilers(missing: list[Callable[..., Any]], folder: Path, instruction_sets: list[str]) -> None:
    """Deal the modules out by size. Kernels of one module share their helpers, so they stay together."""
    sizes = {function.__module__: len(source_of(function.__module__)) for function in missing}
    shares: list[list[str]] = [[] for _ in range(min(usable_cores(), MAX_COMPILERS, len(sizes)))]
    for module in sorted(sizes, key=sizes.__getitem__, reverse=True):
        min(shares, key=lambda share: sum(map(sizes.__getitem__, share))).append(module)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-m", f"{__package__}.build", str(folder), " ".join(instruction_sets)]
    with ExitStack() as stack:
        compilers = []
        for share in shares:
            started = subprocess.Popen(
                command + share, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment
            )
            compilers.append(stack.enter_context(started))
            stack.callback(started.kill)
        for compiler in compilers:
            complaint = compiler.communicate()[1]
            if compiler.returncode:
                raise SdparaError(f"the kernels could not be compiled: {complaint[-2000:]}")


def _wait_for_others(stack: ExitStack, folder: Path) -> None:
    """Of many ranks that start at once, one compiles and the others wait. Without a lock all compile, which is safe."""
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.lockf(stack.enter_context((folder / "lock").open("a")), fcntl.LOCK_EX)


def _build(kernels: list[Callable[..., Any]], instruction_sets: list[str]) -> None:
    with ExitStack() as stack:
        try:
            (folder := cache_folder()).mkdir(mode=0o700, parents=True, exist_ok=True)
            check_writable(folder / "probe")
            _wait_for_others(stack, folder)
        except (OSError, InputError):  # without a writable cache, each process compiles for itself
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sdpara-")))
        symbols = {symbol_of(function, name): function for function in kernels for name in instruction_sets}
        if missing := [function for symbol, function in symbols.items() if fetch(folder, symbol) is None]:
            on_compile[0]()
            _run_compilers(missing, folder, instruction_sets)
        _built.update({symbol: fetch(folder, symbol) for symbol in symbols})


def not_prebuilt() -> list[Callable[..., Any]]:
    return [each for each in _all_kernels() if not prebuilt(symbol_of(each))]


def compile_everything() -> None:
    """Fill the cache with whatever the package lacks for this processor."""
    from .machine import best_instruction_set

    with _lock:
        _build(not_prebuilt(), [best_instruction_set()])


def compile_for_package(folder: Path) -> None:
    """Write all kernels to a folder, for each instruction set of this platform."""
    from .machine import instruction_sets

    _build(_all_kernels(), list(instruction_sets()))
    folder.mkdir(parents=True)
    for symbol, code in _built.items():
        assert code
        keep(folder, symbol, code)


def load(function: Callable[..., Any]) -> int:
    """Return the address of a kernel's entry point."""
    from .machine import best_instruction_set, link

    started = time.perf_counter()
    with _lock:
        symbol = symbol_of(function)
        if not (code := _built.get(symbol) or prebuilt(symbol) or fetch(cache_folder(), symbol)):
            _build(_batch_of(function), [best_instruction_set()])
            code = _built[symbol]
        assert code
        address = link(code, symbol)
    _waits.seconds = seconds_compiling() + time.perf_counter() - started
    return address


def seconds_compiling() -> float:
    """Return how long this thread has waited for kernels."""
    return float(getattr(_waits, "seconds", 0.0))
