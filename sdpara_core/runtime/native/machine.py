"""This processor, as LLVM sees it, and the linking of object code into this process."""

import ctypes
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from . import routines
from .marks import External


@cache
def processor() -> tuple[str, str]:
    """Return the processor's name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def identity() -> str:
    return f"{processor()}{llvm.llvm_version_info}{object.__basicsize__}"


def target_machine() -> Any:
    name, features = processor()
    return llvm.Target.from_default_triple().create_target_machine(
        name, features, opt=3, codemodel="jitdefault", jit=True
    )


def _capsule_address(capsule: Any) -> int:
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name(capsule)))


def provide_routines() -> None:
    """Tell LLVM where SciPy's BLAS and LAPACK are."""
    from scipy.linalg import cython_blas, cython_lapack

    exported = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    for routine in vars(routines).values():
        if isinstance(routine, External) and routine.fortran:
            for name in (f"s{routine.name}", f"d{routine.name}"):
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
