"""Pointers that know the ends of their array, for kernels built with SDPARA_CHECK_BOUNDS=1.

An access outside the array stops the process with an illegal instruction. Of the arguments of BLAS and LAPACK, only
the start is checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model

WORD = ir.IntType(64)


class Checked(types.CPointer):
    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.name = f"checked {dtype}*"


@register_model(Checked)
class _CheckedModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(
            manager, kind, [("at", types.CPointer(kind.dtype)), ("first", types.int64), ("end", types.int64)]
        )


def with_bounds(builder: Any, pointer: Any, first: Any, end: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [pointer, first, end])


def moved_to(builder: Any, checked: Any, pointer: Any) -> Any:
    """Return another pointer into the same array."""
    return with_bounds(builder, pointer, builder.extract_value(checked, 1), builder.extract_value(checked, 2))


def of_array(builder: Any, pointer: Any, fields: Any) -> Any:
    """Return a checked pointer to a NumPy array. `fields` points to its data pointer, dimensions and shape."""
    dimensions = builder.and_(builder.load(builder.gep(fields, [WORD(1)])), WORD(0xFF))
    shape = builder.inttoptr(builder.load(builder.gep(fields, [WORD(2)])), WORD.as_pointer())
    size = cgutils.alloca_once_value(builder, WORD(1))
    with cgutils.for_range(builder, dimensions) as loop:
        builder.store(builder.mul(builder.load(size), builder.load(builder.gep(shape, [loop.index]))), size)
    end = builder.gep(pointer, [builder.load(size)])
    return with_bounds(builder, pointer, builder.ptrtoint(pointer, WORD), builder.ptrtoint(end, WORD))


def access(builder: Any, checked: Any, index: Any, count: int = 1) -> Any:
    """Return the plain pointer to an element, after checking that `count` elements from there lie in the array."""
    at = builder.gep(builder.extract_value(checked, 0), [index])
    end = builder.ptrtoint(builder.gep(at, [WORD(count)]), WORD)
    before = builder.icmp_unsigned("<", builder.ptrtoint(at, WORD), builder.extract_value(checked, 1))
    beyond = builder.icmp_unsigned(">", end, builder.extract_value(checked, 2))
    with builder.if_then(builder.or_(before, beyond), likely=False):
        trap = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), []), "llvm.trap")
        builder.call(trap, [])
    return at


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return access(builder, args[0], context.cast(builder, args[1], signature.args[1], types.int64))


@lower_builtin(operator.getitem, Checked, types.Integer)
def _read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_element(context, builder, signature, args))


@lower_builtin(operator.setitem, Checked, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, args: Any) -> None:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, _element(context, builder, signature, args))
