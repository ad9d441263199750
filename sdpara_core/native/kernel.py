"""The decorators that mark compiled code."""

import struct
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .loader import declared, load
from .marks import DTYPES, Device, fields, parameters

Function = TypeVar("Function", bound=Callable[..., Any])


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        self.entry: Callable[[bytes], float] | None = None
        annotations = parameters(function)
        self.records = [place for place, kind in enumerate(annotations) if fields(kind)][::-1]
        flat = [leaf for kind in annotations for leaf in fields(kind) or [kind]]
        self.arrays = [(place, DTYPES[leaf]) for place, leaf in enumerate(flat) if leaf in DTYPES]
        self.pack = struct.Struct("".join("d" if leaf is float else "q" for leaf in flat)).pack
        self.result = function.__annotations__["return"] or float

    def __call__(self, *arguments: Any) -> Any:
        if self.entry is None:
            self.entry = load(self.function)
        words = list(arguments)
        for place in self.records:
            words[place : place + 1] = words[place]
        for place, dtype in self.arrays:
            array = words[place]
            if array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(f"{self.function.__name__}: argument {place} must be a contiguous {dtype} array")
            words[place] = id(array)
        return self.result(self.entry(self.pack(*words)))


def kernel(function: Function) -> Function:
    """Compile a function on first use. Its parameters are arrays, numbers, or named tuples of those."""
    declared.append(function)
    return cast(Function, _Kernel(function))


def device(function: Function) -> Function:
    """Mark a function that kernels call."""
    return cast(Function, Device(function))


def vectorised(function: Function) -> Function:
    """Mark a function that kernels call, and whose sums may be added in any order."""
    return cast(Function, Device(function, reorder=True))
