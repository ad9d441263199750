"""The decorators that mark compiled code."""

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import accumulate
from typing import Any, TypeVar, cast

import numpy as np

from ...data.arrays import I64
from .loader import declared, load
from .marks import DTYPES, Device, fields, parameters

Function = TypeVar("Function", bound=Callable[..., Any])


class _Packer:
    """Turns arguments into the words that machine code reads."""

    def __init__(self, name: str, annotations: list[Any]) -> None:
        self.name = name
        self.records = [place for place, kind in enumerate(annotations) if fields(kind)][::-1]
        flat = [leaf for kind in annotations for leaf in fields(kind) or [kind]]
        self.arrays = [(place, DTYPES[leaf]) for place, leaf in enumerate(flat) if leaf in DTYPES]
        self.pack = struct.Struct("".join("d" if leaf is float else "q" for leaf in flat)).pack

    def __call__(self, arguments: Sequence[Any]) -> bytes:
        words = list(arguments)
        for place in self.records:
            words[place : place + 1] = words[place]
        for place, dtype in self.arrays:
            array = words[place]
            if (array.dtype is not dtype and array.dtype != dtype) or not array.flags.c_contiguous:
                raise TypeError(f"{self.name}: an array of {array.dtype} must be a contiguous one of {dtype}")
            words[place] = id(array)
        return self.pack(*words)


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        annotations = parameters(function)
        self.arity = len(annotations)
        self.packer = cache(lambda first, last: _Packer(function.__name__, annotations[first:last]))
        self.packed = self.packer(0, self.arity)
        self.first_word = [0, *accumulate(len(fields(kind)) or 1 for kind in annotations)]
        self.result = function.__annotations__["return"] or float

    @cached_property
    def address(self) -> int:
        return load(self.function)

    @cached_property
    def entry(self) -> Callable[[bytes], float]:
        return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_char_p)(self.address)  # releases the interpreter lock

    def words_of(self, position: int, value: Any) -> I64:
        """Return the words of one argument."""
        return np.frombuffer(self.packer(position, position + 1)([value]), np.int64)

    def __call__(self, *arguments: Any) -> Any:
        return self.result(self.entry(self.packed(arguments)))


def kernel(function: Function) -> Function:
    """Mark compiled code that Python calls. Its parameters are arrays, numbers, or named tuples of those."""
    declared.append(function)
    return cast(Function, Kernel(function))


def device(function: Function) -> Function:
    """Mark a function that kernels call."""
    return cast(Function, Device(function))


def vectorised(function: Function) -> Function:
    """Mark a function that kernels call, and whose sums may be added in any order."""
    return cast(Function, Device(function, reorder=True))
