"""The cones that exist, and their names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..data.arrays import F64, I64, Mask
from ..data.layout import Kind, Layout
from ..errors import InputError
from .base import Cone, Shape
from .entropy.cone import DualEntropy, Entropy
from .entropy.parameters import KINDS, function_for
from .nonnegative import NonNegative, NonNegativeInArrays
from .nonsymmetric.cone import Exponential, Power
from .psd.cone import Semidefinite
from .rotated import Rotated
from .soc import SecondOrder, SecondOrderInArrays
from .zero import Zero

# The order of a rank's blocks. The kernels of PSD blocks count from the start, and equalities run to the end.
CONES: tuple[type[Cone], ...] = (Semidefinite, SecondOrder, Exponential, Power, Entropy, DualEntropy, NonNegative, Zero)
SHAPES: tuple[type[Shape], ...] = (*CONES, Rotated)
# For arithmetic that kernels lack.
IN_ARRAYS: dict[type[Cone], type[Cone]] = {SecondOrder: SecondOrderInArrays, NonNegative: NonNegativeInArrays}
HERMITIAN = "hermitian"  # a kind that users can name; its cone is Semidefinite, on the real form


def codes_of(names: Sequence[str] | np.ndarray) -> I64:
    known = {cone.name: cone.code for cone in CONES if not cone.couples_sides} | dict.fromkeys(KINDS, Entropy.code)
    distinct, which = np.unique(np.asarray(names, str), return_inverse=True)
    if unknown := [name for name in distinct.tolist() if name not in known]:
        raise InputError(f"unknown kind of block {unknown[0]!r}; the kinds are {', '.join([*known, HERMITIAN])}")
    return np.array([known[name] for name in distinct], np.int64)[which]


def positions(codes: I64) -> I64:
    """Return for each code of a block's kind the index of its class in CONES."""
    table = np.full(len(SHAPES), -1)
    table[[cone.code for cone in CONES]] = np.arange(len(CONES))
    return table[codes]


def in_tail(layout: Layout) -> Mask:
    """Mark the rows that their cone sees only through a Euclidean norm, so that they may change places and signs."""
    starts = np.zeros(len(SHAPES), np.int64)
    starts[[shape.code for shape in SHAPES]] = [shape.tail_from for shape in SHAPES]
    return np.asarray(layout.row_index >= starts[layout.row_kind])


def names_of(layout: Layout) -> list[str]:
    names = np.array([cone.name for cone in CONES], object)[positions(layout.kinds)]
    names[layout.is_entropy] = [function.name for function in layout.every_function()[layout.is_entropy]]
    return list(names)


def parameters_of(layout: Layout) -> list[dict[str, Any]]:
    return [function.parameters() for function in layout.every_function()[layout.is_entropy]]


def is_log_det(layout: Layout) -> Mask:
    marked = layout.kinds == Kind.ENTROPY
    marked[marked] = [function.name == "log_det" for function in layout.every_function()[marked]]
    return marked


def first_only_in_double(layout: Layout) -> str | None:
    """Return the name of the first cone for which there is neither extended precision nor a proof."""
    return first_nonsymmetric(layout.take(~is_log_det(layout)))


def first_nonsymmetric(layout: Layout) -> str | None:
    """Return the name of the first cone that is not its own dual."""
    own = np.flatnonzero((layout.kinds == Exponential.code) | (layout.kinds == Power.code) | layout.is_entropy)
    return names_of(layout.take(own[:1]))[0] if len(own) else None


def with_exponents(layout: Layout, given: F64) -> Layout:
    """Check what the cones demand of their blocks, and give each that has an exponent its own."""
    wanted = np.zeros(layout.count, bool)
    for cone in CONES:
        own = layout.kinds == cone.code
        wanted |= own & cone.has_exponent
        if cone.only_size and (bad := np.flatnonzero(own & (layout.sizes != cone.only_size))).size:
            raise InputError(
                f"block {bad[0]} is {cone.name!r}, so its size is {cone.only_size}, not {layout.sizes[bad[0]]}"
            )
    if len(given) != wanted.sum():
        raise InputError(f"exponents must have a number for each of the {wanted.sum()} 'pow' blocks, not {len(given)}")
    if (bad := np.flatnonzero(~((given > 0) & (given < 1)))).size:
        raise InputError(f"exponents[{bad[0]}] is {given[bad[0]]:g}; it must lie between 0 and 1")
    exponents = np.zeros(layout.count)
    exponents[wanted] = given
    return Layout(layout.kinds, layout.sizes, exponents)


def with_functions(layout: Layout, names: Sequence[str] | np.ndarray, given: Sequence[Mapping[str, Any]]) -> Layout:
    """Give each entropy block its function. Without any parameters, all take their defaults."""
    blocks = np.flatnonzero(layout.is_entropy).tolist()
    if isinstance(given, Mapping) or len(given) not in (0, len(blocks)):
        raise InputError(f"parameters must be a list with a dict for each of the {len(blocks)} entropy blocks")
    functions, known = np.full(layout.count, None), {}  # type: ignore[var-annotated]
    for block, parameters in zip(blocks, given or [{}] * len(blocks)):
        try:
            function = function_for(str(names[block]), int(layout.sizes[block]), parameters)
        except InputError as error:
            raise InputError(f"block {block} is {str(names[block])!r}: {error}") from None
        functions[block] = known.setdefault(function, function)
    return Layout(layout.kinds, layout.sizes, layout.exponents, None, functions)
