"""Teaches numba what kernels use beyond plain Python: pointer offsets, foreign routines, and vectors of lanes."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from . import bounds
from .machine import CHECK_BOUNDS
from .marks import External
from .routines import LANES

BYTE, INT, WORD, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
Pointer = bounds.Checked if CHECK_BOUNDS else types.CPointer


class _Lanes(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        super().__init__(f"{count} lanes")
        self.vector = ir.VectorType(element, count)


_LANES = {types.float64: _Lanes(DOUBLE, LANES), types.float32: _Lanes(ir.FloatType(), 2 * LANES)}


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


@intrinsic
def _advance(typing: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not CHECK_BOUNDS:
            return builder.gep(args[0], [args[1]])
        return bounds.moved_to(builder, args[0], builder.gep(builder.extract_value(args[0], 0), [args[1]]))

    return pointer(pointer, types.int64), generate


@overload(operator.getitem)
def _tail(pointer, index):  # type: ignore[no-untyped-def]  # numba wants the lambda's exact signature
    if isinstance(pointer, types.CPointer) and isinstance(index, types.SliceType):
        return lambda pointer, index: _advance(pointer, index.start)
    return None


def _call(builder: Any, name: str, returns: Any, values: list[Any]) -> Any:
    shape = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)


def _call_fortran(routine: External, context: Any, builder: Any, values: list[Any], kinds: Any) -> Any:
    """Emit a call with 64-bit integers. On a little-endian processor, a BLAS with 32-bit ones reads the same values."""
    references = []
    info = None
    real = next(kind.dtype for kind in kinds if isinstance(kind, types.CPointer))
    for value, kind in zip(values, kinds):
        if isinstance(kind, types.Integer):
            value = info = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, types.int64))
        elif isinstance(kind, types.Float):
            value = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, real))
        references.append(builder.bitcast(value, BYTE.as_pointer()))
    _call(builder, f"sdpara_{routine.letters[real == types.float64]}{routine.name}", ir.VoidType(), references)
    return builder.sext(builder.trunc(builder.load(info), INT), WORD)


def _vector_for(pointer: Any) -> Any:
    return next(kind.vector for kind in _LANES.values() if kind.vector.element == pointer.type.pointee)


def _splat(builder: Any, vector: Any, value: Any) -> Any:
    if vector.element != value.type:
        value = builder.fptrunc(value, vector.element)
    first = builder.insert_element(ir.Constant(vector, ir.Undefined), value, INT(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INT, vector.count), None))


def _load(builder: Any, pointer: Any) -> Any:
    return builder.load(builder.bitcast(pointer, _vector_for(pointer).as_pointer()), align=4)


def _store(builder: Any, pointer: Any, vector: Any) -> Any:
    builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=4)
    return INT(0)


def _multiply_add(builder: Any, *vectors: Any) -> Any:
    kind = vectors[0].type
    return _call(builder, f"llvm.fmuladd.v{kind.count}{kind.element.intrinsic_name}", kind, [*vectors])


def _prefetch(builder: Any, pointer: Any) -> Any:
    read, outer_cache, data = INT(0), INT(2), INT(1)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, read, outer_cache, data])
    return INT(0)


def _call_entry(builder: Any, address: Any, row: Any) -> Any:
    entry = builder.inttoptr(address, ir.FunctionType(DOUBLE, [row.type]).as_pointer())
    builder.store(builder.bitcast(builder.call(entry, [builder.gep(row, [WORD(1)])]), WORD), row)
    return INT(0)


# Each has its result's type, or None for a vector in the precision of its first argument.
_BUILT_IN: dict[str, tuple[Any, Callable[..., Any]]] = {
    "fetch_add": (types.int64, lambda builder, counter, amount: builder.atomic_rmw("add", counter, amount, "seq_cst")),
    "load_acquire": (types.int64, lambda builder, flag: builder.load_atomic(flag, "acquire", 8)),
    "sched_yield": (types.int32, lambda builder: _call(builder, "sdpara_yield", INT, [])),
    "as_single": (Pointer(types.float32), lambda builder, at: builder.bitcast(at, ir.FloatType().as_pointer())),
    "words_at": (Pointer(types.int64), lambda builder, address: builder.inttoptr(address, WORD.as_pointer())),
    "call_entry": (types.int32, _call_entry),
    "strtod": (types.float64, lambda builder, text: _call(builder, "sdpara_strtod", DOUBLE, [text, text.type(None)])),
    "prefetch": (types.int32, _prefetch),
    "lanes_of": (types.int64, lambda builder, at: WORD(_vector_for(at).count)),
    "splat": (None, lambda builder, value: _splat(builder, _LANES[types.float64].vector, value)),
    "splat_for": (None, lambda builder, at, value: _splat(builder, _vector_for(at), value)),
    "load_lanes": (None, _load),
    "store_lanes": (types.int32, _store),
    "multiply_add": (None, _multiply_add),
}


def _checked(name: str, builder: Any, value: Any) -> Any:
    """Return a plain pointer for a routine, after checking what the routine will touch."""
    plain = builder.extract_value(value, 0)
    if name in ("load_lanes", "store_lanes"):
        return bounds.access(builder, value, WORD(0), _vector_for(plain).count)
    return (
        plain
        if name in ("prefetch", "as_single", "lanes_of", "splat_for")
        else bounds.access(builder, value, WORD(0), 0)
    )


def declare_external(routine: External) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given, kinds = cgutils.unpack_tuple(builder, args[0]), signature.args[0]
        values = [
            _checked(routine.name, builder, value) if isinstance(kind, bounds.Checked) else value
            for value, kind in zip(given, kinds)
        ]
        if routine.fortran:
            return _call_fortran(routine, context, builder, values, kinds)
        result = _BUILT_IN[routine.name][1](builder, *values)
        if not isinstance(signature.return_type, bounds.Checked):
            return result
        if isinstance(kinds[0], bounds.Checked):
            return bounds.moved_to(builder, given[0], result)
        return bounds.with_bounds(builder, result, WORD(0), WORD(-1))  # a bare address has no known ends

    def declare(typing: Any, *args: Any) -> Any:
        returns = types.int64 if routine.fortran else _BUILT_IN[routine.name][0]
        if returns is None:
            returns = args[0] if isinstance(args[0], _Lanes) else _LANES[getattr(args[0], "dtype", args[0])]
        return returns(types.StarArgTuple.from_types([types.unliteral(kind) for kind in args])), generate

    return intrinsic(declare)
