"""This processor, as LLVM sees it, and the linking of object code into this process."""

import ctypes
import os
import sys
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from ...errors import SdparaError
from . import routines
from .marks import External

CHECK_BOUNDS = os.environ.get("SDPARA_CHECK_BOUNDS") == "1"


@cache
def processor() -> tuple[str, str]:
    """Return the processor's name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell
        return "generic", ""


def identity() -> str:
    return f"{llvm.get_default_triple()}{processor()}{llvm.llvm_version_info}{object.__basicsize__}{CHECK_BOUNDS}"


def target_machine() -> Any:
    name, features = processor()
    return llvm.Target.from_default_triple().create_target_machine(
        name, features, opt=3, codemodel="jitdefault", jit=True
    )


def _capsule_address(capsule: Any) -> int:
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name(capsule)))


def _scipy_routines() -> dict[str, Any]:
    from scipy.linalg import cython_blas, cython_lapack

    return dict(cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)


def blas_integer_bits() -> int:
    """Return whether BLAS takes 32 or 64 bits, by calling it with a length that is 1 in the one and negative in the
    other.
    """
    length = ctypes.c_int64(1 - 2**32)
    one = ctypes.c_double(1.0)
    step = ctypes.c_int64(1)
    dasum = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 3)(_capsule_address(_scipy_routines()["dasum"]))
    return 32 if dasum(ctypes.byref(length), ctypes.byref(one), ctypes.byref(step)) else 64


def _system_routines() -> dict[str, Any]:
    if sys.platform == "win32":
        return {"yield": ctypes.CDLL("kernel32").SwitchToThread, "strtod": ctypes.CDLL("ucrtbase").strtod}
    return {"yield": ctypes.CDLL(None).sched_yield, "strtod": ctypes.CDLL(None).strtod}


def provide_routines() -> None:
    """Tell LLVM where SciPy's BLAS and LAPACK are, and the system's routines."""
    if sys.byteorder != "little" or ctypes.sizeof(ctypes.c_void_p) != 8:
        raise SdparaError("the kernels need a 64-bit, little-endian Python")
    for name, function in _system_routines().items():
        llvm.add_symbol(f"sdpara_{name}", ctypes.cast(function, ctypes.c_void_p).value)
    exported = _scipy_routines()
    for routine in vars(routines).values():
        if isinstance(routine, External) and routine.fortran:
            for name in (letter + routine.name for letter in routine.letters):
                llvm.add_symbol(f"sdpara_{name}", _capsule_address(exported[name]))


@cache
def _engine() -> Any:
    provide_routines()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def link(code: bytes, symbol: str) -> int:
    """Return the address of a function in an object file."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return int(_engine().get_function_address(symbol))
