"""Makes the function of a block from its kind, its size and its parameters, and checks those."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from .conditional import ConditionalEntropy
from .function import Function
from .key_distribution import KeyDistribution
from .relative import RelativeEntropy
from .spectral import LogDet, QuantumEntropy

# The scalars of each kind of block, its matrices, and its parameters.
KINDS = {
    RelativeEntropy.name: (1, 2, ()),
    QuantumEntropy.name: (2, 1, ()),
    LogDet.name: (2, 1, ()),
    ConditionalEntropy.name: (1, 1, ("dimensions", "traced")),
    KeyDistribution.name: (1, 1, ("pinching", "kraus", "imaginary_kraus")),
}


def order_of(length: float, hermitian: bool) -> int:
    """Return the order of a packed matrix, or zero if no matrix has that length."""
    n = math.isqrt(max(0, int(length * (2 - hermitian))))
    return n if length == (n * n if hermitian else n * (n + 1) // 2) else 0


def _whole_numbers(given: Any, name: str) -> list[int]:
    array = np.atleast_1d(np.asarray(sorted(given) if isinstance(given, set) else given, object))
    if array.ndim > 1 or not len(array) or not all(isinstance(each, int | np.integer) for each in array):
        raise InputError(f"{name} must be a list of whole numbers, not {given!r}")
    return [int(each) for each in array]


def _conditional(n: int, hermitian: bool, given: Mapping[str, Any]) -> Function:
    dimensions, traced = (_whole_numbers(given.get(name), name) for name in ("dimensions", "traced"))
    if min(dimensions) < 1 or math.prod(dimensions) != n:
        raise InputError(f"the dimensions {dimensions} must be positive, and their product must be the order, {n}")
    if len(set(traced)) < len(traced) or not set(traced) <= set(range(len(dimensions))):
        raise InputError(f"traced must list distinct subsystems from 0 to {len(dimensions) - 1}, not {traced}")
    return ConditionalEntropy(dimensions, traced, hermitian)


def _key(n: int, hermitian: bool, given: Mapping[str, Any]) -> Function:
    pinching, kraus = np.array(_whole_numbers(given.get("pinching"), "pinching")), given.get("kraus")
    if kraus is not None:
        try:
            kraus = np.array(kraus, complex) + 1j * np.array(given.get("imaginary_kraus", 0.0), float)
        except (TypeError, ValueError):
            raise InputError("the Kraus operators must be matrices of numbers, all of one shape") from None
        if kraus.ndim != 3 or kraus.shape[2] != n:
            raise InputError(f"the Kraus operators must be a list of matrices with {n} columns, not {kraus.shape}")
        if not np.isfinite(kraus).all() or not kraus.any():
            raise InputError("the Kraus operators must be finite, and not all zero")
        if kraus.imag.any() and not hermitian:
            raise InputError("the Kraus operators are complex, so the matrix must be Hermitian")
        kraus = kraus if hermitian else kraus.real.copy()
    if len(pinching) != (rows := n if kraus is None else kraus.shape[1]):
        raise InputError(f"the pinching must have a label for each of {rows} rows, not {len(pinching)}")
    return KeyDistribution(kraus, pinching, hermitian)


def function_for(kind: str, size: int, given: Mapping[str, Any]) -> Function:
    scalars, matrices, names = KINDS[kind]
    if not isinstance(given, Mapping):
        raise InputError(f"its parameters must be a dict, not {given!r}")
    if unknown := sorted(set(given) - {"hermitian", *names}, key=str):
        raise InputError(f"{unknown[0]!r} is not among its parameters, which are {', '.join(['hermitian', *names])}")
    hermitian = bool(given.get("hermitian", False))
    if not (n := order_of((size - scalars) / matrices, hermitian)):
        length = "n²" if hermitian else "n(n + 1)/2"
        raise InputError(f"its size must be {scalars} + {'2 ' * (matrices > 1)}{length} for some order n, not {size}")
    if names:
        return (_conditional if kind == ConditionalEntropy.name else _key)(n, hermitian, given)
    return {each.name: each for each in (RelativeEntropy, QuantumEntropy, LogDet)}[kind](n, hermitian)
