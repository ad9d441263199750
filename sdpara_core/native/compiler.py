"""Turns a kernel into machine code. The only importer of numba."""

import operator
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from .marks import DTYPES, Device, External, callees, fields, parameters

BYTE, INT, WORD, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
RUNTIME = ("numba_", "NRT_")
DATA_OFFSET = object.__basicsize__  # NumPy's C interface puts an array's data pointer right after the object header


@intrinsic
def _advance(typing: Any, pointer: Any, count: Any) -> Any:
    return pointer(pointer, types.int64), lambda context, builder, signature, args: builder.gep(args[0], [args[1]])


@overload(operator.getitem)
def _tail(pointer, index):  # type: ignore[no-untyped-def]  # numba wants the lambda's exact signature
    if isinstance(pointer, types.CPointer) and isinstance(index, types.SliceType):
        return lambda pointer, index: _advance(pointer, index.start)
    return None


def _call(builder: Any, name: str, returns: Any, values: list[Any]) -> Any:
    shape = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)


def _call_fortran(name: str, context: Any, builder: Any, values: list[Any], kinds: Any) -> Any:
    references, info = [], None
    real = next(kind.dtype for kind in kinds if isinstance(kind, types.CPointer))
    for value, kind in zip(values, kinds):
        if isinstance(kind, types.Integer):
            value = info = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, types.int32))
        elif isinstance(kind, types.Float):
            value = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, real))
        references.append(builder.bitcast(value, BYTE.as_pointer()))
    _call(builder, f"sdpara_{'s' if real == types.float32 else 'd'}{name}", ir.VoidType(), references)
    return builder.sext(builder.load(info), WORD)


_SYSTEM: dict[str, Callable[..., Any]] = {
    "fetch_add": lambda builder, counter, amount: builder.atomic_rmw("add", counter, amount, "seq_cst"),
    "load_acquire": lambda builder, flag: builder.load_atomic(flag, "acquire", 8),
    "sched_yield": lambda builder: builder.sext(_call(builder, "sched_yield", INT, []), WORD),
    "strtod": lambda builder, text: _call(builder, "strtod", DOUBLE, [text, ir.Constant(text.type, None)]),
}


def _external(routine: External) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[0])
        if routine.fortran:
            return _call_fortran(routine.name, context, builder, values, signature.args[0])
        return _SYSTEM[routine.name](builder, *values)

    def declare(typing: Any, *args: Any) -> Any:
        returns = types.float64 if routine.name == "strtod" else types.int64
        return returns(types.StarArgTuple.from_types([types.unliteral(kind) for kind in args])), generate

    return intrinsic(declare)


class _Plain(numba.core.registry.CPUDispatcher):
    """A dispatcher that compiles once for all integer constants, not once for each."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(types.unliteral(kind) for kind in args), kws)


@cache
def _translate(marked: Device | External) -> Any:
    if isinstance(marked, External):
        return _external(marked)
    function = marked.function
    scope = function.__globals__ | {name: _translate(callee) for name, callee in callees(function)}
    options = {
        "nopython": True,
        "error_model": "numpy",
        "boundscheck": False,
        "fastmath": {"contract", "reassoc", "nsz"} if marked.reorder else {"contract"},
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return _Plain(FunctionType(function.__code__, scope, function.__name__), targetoptions=options)


def _type_of(annotation: Any) -> Any:
    if members := fields(annotation):
        return types.BaseTuple.from_types([_type_of(member) for member in members], annotation)
    if annotation in DTYPES:
        return types.CPointer(numba.from_dtype(DTYPES[annotation]))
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
            if isinstance(kind, types.CPointer):
                return builder.load(builder.inttoptr(builder.add(word, WORD(DATA_OFFSET)), wanted.as_pointer()))
            return builder.bitcast(word, wanted)

        return read(packed)

    return intrinsic(lambda typing, words: (packed(words), generate))


def compile_kernel(function: Callable[..., Any], symbol: str, machine: Any) -> bytes:
    """Return an object file that defines `double symbol(int64 *arguments)`."""
    body = _translate(Device(function))
    unpack = _unpacker(types.Tuple([_type_of(annotation) for annotation in parameters(function)]))

    def with_result(words: Any) -> float:
        return body(*unpack(words))

    def without_result(words: Any) -> float:
        body(*unpack(words))
        return 0.0

    entry = without_result if function.__annotations__["return"] is None else with_result
    compiled = numba.cfunc(types.float64(types.CPointer(types.int64)), error_model="numpy")(entry)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    # numba's entry wrapper names its runtime to report exceptions. No kernel raises one, so empty bodies will do.
    runtime = [item.name for item in module.functions if item.is_declaration and item.name.startswith(RUNTIME)]
    stubs = "\n".join(f"define void @{name}() {{ unreachable }}" for name in runtime)
    module.link_in(llvm.parse_assembly(f'target triple = "{module.triple}"\n{stubs}'))
    for item in (*module.functions, *module.global_variables):
        if item.name == compiled.native_name:
            item.name = symbol
        elif not item.is_declaration:
            item.linkage = "internal"
    return machine.emit_object(module)
