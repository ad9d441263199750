"""Finds a kernel's machine code in the cache, or has it compiled, and links it into the process."""

import ctypes
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ..atomic import replacing
from ..errors import InputError
from ..requirements import launched_rank
from . import routines
from .marks import Device, External, callees, fields, parameters

_lock = threading.Lock()


def cache_folder() -> Path:
    """Return the folder that holds compiled kernels."""
    if chosen := os.environ.get("SDPARA_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "cvxpy-sdpara"


def _capsule_address(capsule: Any) -> int:
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name(capsule)))


class _Linker:
    def __init__(self) -> None:
        import llvmlite.binding as llvm
        from scipy.linalg import cython_blas, cython_lapack

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        self.llvm = llvm
        self.cpu, self.features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
        exported = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
        for routine in vars(routines).values():
            if isinstance(routine, External) and routine.fortran:
                for name in (f"s{routine.name}", f"d{routine.name}"):
                    llvm.add_symbol(f"sdpara_{name}", _capsule_address(exported[name]))
        self.engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self.machine())

    def machine(self) -> Any:
        target = self.llvm.Target.from_default_triple()
        return target.create_target_machine(self.cpu, self.features, opt=3, codemodel="jitdefault", jit=True)

    def link(self, code: bytes, symbol: str) -> int:
        self.engine.add_object_file(self.llvm.ObjectFileRef.from_data(code))
        self.engine.finalize_object()
        return int(self.engine.get_function_address(symbol))


_linker = cache(_Linker)


def _source_files(function: Callable[..., Any]) -> set[str]:
    files = {function.__code__.co_filename}
    files |= {str(sys.modules[kind.__module__].__file__) for kind in parameters(function) if fields(kind)}
    return files.union(*(_source_files(each.function) for _, each in callees(function) if isinstance(each, Device)))


@cache
def _digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _symbol(function: Callable[..., Any], linker: _Linker) -> str:
    """Name a kernel after everything that its machine code depends on."""
    files = _source_files(function) | {str(Path(__file__).with_name(name)) for name in ("compiler.py", "routines.py")}
    host = f"{linker.cpu}{linker.features}{linker.llvm.llvm_version_info}{object.__basicsize__}"
    key = hashlib.sha256(b"".join(sorted(map(_digest, files))) + host.encode()).hexdigest()
    return f"{function.__name__}_{key[:24]}"


def _cached(path: Path) -> bytes | None:
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


@cache
def announce_compiling() -> None:
    """Say once, on one rank, why this run is slow."""
    if not launched_rank():
        print("sdpara: compiling kernels for this processor; later runs reuse them", file=sys.stderr, flush=True)


on_compile: list[Callable[[], object]] = [announce_compiling]  # a server tells its client instead


def load(function: Callable[..., Any]) -> Callable[[bytes], float]:
    """Return a kernel's entry point. Calling it releases the interpreter lock."""
    with _lock:
        linker = _linker()
        symbol = _symbol(function, linker)
        path = cache_folder() / f"{symbol}.kernel"
        code = _cached(path)
        if code is None:
            on_compile[0]()
            from .compiler import compile_kernel

            code = compile_kernel(function, symbol, linker.machine())
            with suppress(OSError, InputError):  # without a writable cache, each process compiles for itself
                path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                with replacing(path) as stream:
                    stream.write(hashlib.sha256(code).digest() + code)
        return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_char_p)(linker.link(code, symbol))
