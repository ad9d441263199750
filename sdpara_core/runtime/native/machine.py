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

# The instruction sets that kernels are compiled for, by LLVM's names, best first, with the features that each needs.
_AVX2 = "avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sse4.2 xsave"
_X86 = {"x86-64-v4": f"{_AVX2} avx512bw avx512cd avx512dq avx512f avx512vl", "x86-64-v3": _AVX2, "x86-64": ""}


def _architecture() -> str:
    return llvm.get_process_triple().partition("-")[0]


def instruction_sets() -> dict[str, str]:
    """Return the sets of this platform."""
    return _X86 if _architecture() == "x86_64" else {"generic": ""}


def host_features() -> set[str]:
    try:
        return {name for name, is_present in llvm.get_host_cpu_features().items() if is_present}
    except RuntimeError:  # some systems do not tell
        return set()


@cache
def best_instruction_set() -> str:
    present = host_features()
    return next(name for name, needed in instruction_sets().items() if present.issuperset(needed.split()))


def identity(instruction_set: str) -> str:
    """Return what machine code depends on besides its source. Any version of LLVM can link it."""
    return f"{sys.platform} {_architecture()} {instruction_set} {object.__basicsize__} {CHECK_BOUNDS}"


def target_machine(instruction_set: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = "-prefer-256-bit" * (instruction_set == "x86-64-v4")  # LLVM would use half of each register
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        instruction_set, features, opt=3, codemodel="jitdefault", jit=True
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
    if sys.platform != "win32":
        return {"sdpara_yield": ctypes.CDLL(None).sched_yield, "sdpara_strtod": ctypes.CDLL(None).strtod}
    # A process may hold several C libraries, and LLVM would take the first. In Wine's older one, exp(-1e5) is wrong.
    library = ctypes.CDLL("ucrtbase")
    elementary = {name: library[name] for name in ("exp", "expm1", "log", "log1p", "pow")}
    return elementary | {"sdpara_yield": ctypes.CDLL("kernel32").SwitchToThread, "sdpara_strtod": library.strtod}


def provide_routines() -> None:
    """Tell LLVM where SciPy's BLAS and LAPACK are, and the system's routines."""
    if sys.byteorder != "little" or ctypes.sizeof(ctypes.c_void_p) != 8:
        raise SdparaError("the kernels need a 64-bit, little-endian Python")
    for name, function in _system_routines().items():
        llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    exported = _scipy_routines()
    for routine in vars(routines).values():
        if isinstance(routine, External) and routine.fortran:
            for name in (letter + routine.name for letter in routine.letters):
                llvm.add_symbol(f"sdpara_{name}", _capsule_address(exported[name]))


@cache
def _engine() -> Any:
    provide_routines()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(best_instruction_set()))


def link(code: bytes, symbol: str) -> int:
    """Return the address of a function in an object file."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return int(_engine().get_function_address(symbol))
