"""The entropy blocks of a layout: their groups, and how far a point is outside their cones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64, I64
from ...data.layout import Kind, Layout
from .function import Function

FIRST_SHIFT, SHIFT_GROWTH = 1e-16, 30.0


class Group(NamedTuple):
    """Blocks with one function and one kind. `places` has the axes (block, 1, element)."""

    function: Function
    is_dual: bool  # whether Y lies in the cone t >= φ(z), and X in its dual
    blocks: I64
    places: I64


def groups_of(layout: Layout, blocks: I64 | None = None) -> Iterator[Group]:
    if layout.functions is None:
        return
    blocks = np.flatnonzero(layout.is_entropy) if blocks is None else blocks
    functions, kinds = layout.functions[blocks].tolist(), layout.kinds[blocks].tolist()
    numbers = {key: number for number, key in enumerate(dict.fromkeys(zip(functions, kinds)))}
    labels = np.fromiter(map(numbers.get, zip(functions, kinds)), np.int64, len(blocks))  # type: ignore[arg-type]
    for (function, kind), number in numbers.items():
        own = blocks[labels == number]
        yield Group(function, kind == Kind.DUAL_ENTROPY, own, layout.starts[own, None, None] + np.arange(function.size))


def _least_eigenvalues(function: Function, z: F64) -> F64:
    return np.min([np.linalg.eigvalsh(M)[..., :1] for M in function.unpacked(z)], axis=0)


def violation(function: Function, s: F64) -> float:
    """Return about the least δ that brings each block into the cone, when it is added to t and to all eigenvalues.

    φ is steep at the boundary, so a little more in z can save much in t.
    """
    least = _least_eigenvalues(function, s[..., 1:])
    shift = np.maximum(-least, 0.0)
    best, tiny = np.full_like(shift, np.inf), FIRST_SHIFT * np.abs(s).max(axis=-1, keepdims=True)
    shift += tiny * (least <= 0)
    while (shift < best).any():
        lack = function.at(s[..., 1:] + shift * function.identity).value[..., None] - s[..., :1]
        best = np.fmin(best, np.maximum(shift, lack))
        if not np.isfinite(best).all():
            return np.inf
        shift = np.where(
            shift > 0, SHIFT_GROWTH * shift, np.maximum(tiny, best / SHIFT_GROWTH**2) + np.finfo(float).tiny
        )
    return float(best.max())


def _without_tangent(function: Function, z: F64, y: F64) -> F64:
    u = np.maximum(y[..., :1], 0.0)
    least, size = _least_eigenvalues(function, z), np.abs(z).max(axis=-1, keepdims=True)
    shift = np.where(least > 0, 0.0, np.where(size > 0, 100 * FIRST_SHIFT * size - least, 1.0))  # into the interior
    gradient = function.packed(function.at(z + shift * function.identity).gradient)
    return np.concatenate([y[..., :1] - u, y[..., 1:] + u * gradient], axis=-1)


def dual_violation(function: Function, y: F64) -> float:
    """Return a bound on how far some blocks are outside the dual cone. It is tight after `without_tangents`."""
    if function.has_explicit_dual:
        return function.dual_violation(y)
    y = _without_tangent(function, 0 * y[..., 1:], y) if (y[..., 0] > 0).any() else y
    return max(-float(y[..., 0].min()), -float(_least_eigenvalues(function, y[..., 1:]).min()))


def without_tangents(layout: Layout, flat: F64, partner: F64, dual: bool) -> F64:
    """Subtract u (1, -∇φ(z)) from each block of X or Y that should lie in a dual cone. Its partner has the witness z.

    That vector is in the dual cone. So the block is too, if what remains is PSD.
    """
    for function, is_dual, _, places in groups_of(layout):
        if is_dual != dual and not function.has_explicit_dual and np.isfinite(partner[places]).all():
            flat = flat.copy()
            flat[places] = _without_tangent(function, partner[places][..., 1:], flat[places])
    return flat
