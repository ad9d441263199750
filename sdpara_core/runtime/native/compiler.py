"""Turns a kernel into machine code. It runs only in the compiling processes."""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import types
from numba.extending import intrinsic

from . import bounds
from .externals import WORD, Pointer, declare_external
from .machine import target_machine
from .marks import DTYPES, Device, External, callees, fields, parameters

RUNTIME = ("numba_", "NRT_")
DATA_OFFSET = object.__basicsize__  # NumPy's C interface puts an array's data pointer right after the object header


class _Plain(numba.core.registry.CPUDispatcher):
    """A dispatcher that compiles once for all integer constants, not once for each."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(types.unliteral(kind) for kind in args), kws)


@cache
def _translate(marked: Device | External) -> Any:
    if isinstance(marked, External):
        return declare_external(marked)
    function = marked.function
    scope = function.__globals__ | {name: _translate(callee) for name, callee in callees(function)}
    options = {
        "nopython": True,
        "error_model": "numpy",
        "boundscheck": False,
        "fastmath": {"contract", "reassoc", "nsz"} if marked.reorder else {"contract"},
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "no_rewrites": True,
    }
    return _Plain(FunctionType(function.__code__, scope, function.__name__), targetoptions=options)


def _type_of(annotation: Any) -> Any:
    if members := fields(annotation):
        return types.BaseTuple.from_types([_type_of(member) for member in members], annotation)
    if annotation in DTYPES:
        return Pointer(numba.from_dtype(DTYPES[annotation]))
    return types.float64 if annotation is float else types.int64


def _unpacker(packed: Any) -> Any:
    """Return an intrinsic that reads a tuple from consecutive words: numbers, and addresses of NumPy arrays."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = iter(range(1 << 16))

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(member) for member in kind])
            word = builder.load(builder.gep(args[0], [WORD(next(words))]))
            wanted = context.get_value_type(kind)
            if isinstance(kind, bounds.Checked):
                fields = builder.inttoptr(builder.add(word, WORD(DATA_OFFSET)), WORD.as_pointer())
                return bounds.of_array(builder, builder.inttoptr(builder.load(fields), wanted.elements[0]), fields)
            if isinstance(kind, types.CPointer):
                return builder.load(builder.inttoptr(builder.add(word, WORD(DATA_OFFSET)), wanted.as_pointer()))
            return builder.bitcast(word, wanted)

        return read(packed)

    return intrinsic(lambda typing, words: (packed(words), generate))


def translate_kernel(function: Callable[..., Any]) -> Any:
    """Return a kernel in LLVM's language, which is the same for all instruction sets."""
    body = _translate(Device(function))
    unpack = _unpacker(types.Tuple([_type_of(annotation) for annotation in parameters(function)]))

    def with_result(words: Any) -> float:
        return body(*unpack(words))

    def without_result(words: Any) -> float:
        body(*unpack(words))
        return 0.0

    entry = without_result if function.__annotations__["return"] is None else with_result
    return numba.cfunc(types.float64(types.CPointer(types.int64)), error_model="numpy")(entry)


def compile_kernel(translated: Any, symbol: str, instruction_set: str) -> bytes:
    """Return an object file that defines `double symbol(int64 *arguments)`."""
    module = llvm.parse_assembly(translated.inspect_llvm())
    # numba's entry wrapper names its runtime to report exceptions. No kernel raises one, so empty bodies will do.
    runtime = [item.name for item in module.functions if item.is_declaration and item.name.startswith(RUNTIME)]
    stubs = "\n".join(f"define void @{name}() {{ unreachable }}" for name in runtime)
    module.link_in(llvm.parse_assembly(f'target triple = "{module.triple}"\n{stubs}'))
    for item in (*module.functions, *module.global_variables):
        if item.name == translated.native_name:
            item.name = symbol
        elif not item.is_declaration:
            item.linkage = "internal"
    # numba is told not to optimise, as it would do so again for every caller of every helper.
    machine = target_machine(instruction_set)
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.loop_interleaving = True
    tuning.slp_vectorization = tuning.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)
