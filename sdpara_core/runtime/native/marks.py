"""What the compiler needs to know about a function: its parameters and what it calls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.arrays import F32, F64, I32, I64, U8

DTYPES: dict[Any, np.dtype] = {
    F64: np.dtype(np.float64),
    F32: np.dtype(np.float32),
    I64: np.dtype(np.int64),
    I32: np.dtype(np.int32),
    U8: np.dtype(np.uint8),
}


@dataclass(frozen=True)
class Device:
    """A function that only kernels call. `reorder` lets sums be regrouped for the vector units."""

    function: Callable[..., Any]
    reorder: bool = False


@dataclass(frozen=True)
class External:
    """A routine that kernels call but that is not written in Python."""

    name: str
    fortran: bool = True
    letters: str = "sd"  # that begin its name in single and in double precision

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self.name} can be called only from a kernel")


def parameters(function: Callable[..., Any]) -> list[Any]:
    """Return the annotations of a function's parameters."""
    return [annotation for name, annotation in function.__annotations__.items() if name != "return"]


def fields(annotation: Any) -> list[Any]:
    """Return the annotations of a named tuple's fields, or nothing for any other annotation."""
    return list(annotation.__annotations__.values()) if isinstance(annotation, type) and _is_record(annotation) else []


def _is_record(annotation: type) -> bool:
    return hasattr(annotation, "_fields")


def callees(function: Callable[..., Any]) -> Iterator[tuple[str, Device | External]]:
    """Yield the marked globals that a function names."""
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, Device | External):
            yield name, value
