"""The digits of a problem's data that a double cannot hold. Only extended precision and proofs ask for them."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..errors import InputError
from .arrays import F64, I64, Mask
from .program import Digits, Program

LARGEST_POWER = 5000  # of ten in a number's text; a larger one would take minutes to expand


class Longer(NamedTuple):
    """Element places[i] of an array is exactly fractions[which[i]], which is not a double."""

    places: I64
    which: I64
    fractions: list[Fraction]


def fraction_of(number: Any) -> Fraction:
    """Return the exact value of a number, or of its text, such as "0.1", "1.5d-3" or "1/3"."""
    if isinstance(number, bytes):
        number = number.decode()
    if isinstance(number, str) and "/" not in number:
        number = Decimal(number.lower().replace("d", "e"))
    if isinstance(number, Decimal) and number and abs(number.adjusted()) > LARGEST_POWER:
        raise ValueError(number)
    if isinstance(number, np.floating):
        return Fraction(*number.as_integer_ratio())
    return Fraction(number.item() if isinstance(number, np.generic) else number)


def exact_array(given: Any) -> np.ndarray:
    """Return an array that holds each number as it is. NumPy would round the numbers of a list to a common type."""
    array = np.asarray(given)
    if isinstance(given, np.ndarray) or array.dtype.kind not in "fcUS":
        return array
    may_be_rounded = array.dtype.kind in "US" or bool((np.abs(array) >= 2**53).any())
    return np.array(given, object) if may_be_rounded and _is_finite(array) else array


def _is_finite(array: np.ndarray) -> bool:
    return array.dtype.kind in "US" or bool(np.isfinite(array).all())


def has_long_numbers(array: np.ndarray) -> bool:
    """Return whether an array may hold more than doubles can."""
    if array.dtype in (np.longdouble, np.clongdouble):
        return _is_finite(array) and bool((array != array.astype(np.complex128)).any())
    return array.dtype.kind in "OUS" or (
        array.dtype.kind in "iu" and bool(((array > 2**53) | (array < -(2**53))).any())
    )


def loses_digits(fractions: np.ndarray) -> bool:
    """Return whether some of `fractions_of` are complex numbers that a pair of doubles cannot hold."""
    return any(isinstance(number, np.clongdouble) and number != complex(number) for number in fractions.flat)


def fractions_of(array: np.ndarray, name: str) -> np.ndarray:
    """Return an array of `Fraction`. Complex numbers stay as they are."""

    def converted(number: Any) -> Any:
        try:
            if isinstance(number, complex | np.complexfloating):
                return number if number.imag else fraction_of(number.real)
            double = float(value := fraction_of(number))
        except (ArithmeticError, TypeError, ValueError):
            raise InputError(f"{name} must hold finite numbers, but has {str(number)[:30]!r}") from None
        if value and not double:
            raise _too_small(number)
        return value

    return np.array([converted(number) for number in array.ravel().tolist()], object).reshape(array.shape)


def doubles_of(fractions: np.ndarray) -> np.ndarray:
    values = fractions.astype(np.complex128)
    return values if values.imag.any() else values.real


def _longer(places: I64, numbers: Sequence[Any], doubles: F64) -> Longer:
    """Keep the numbers that are not doubles. One that does not round to its double has been replaced since."""
    numbering: dict[Any, int] = {}
    which = np.array([numbering.setdefault(number, len(numbering)) for number in numbers], np.int64)
    try:
        fractions = [fraction_of(number) for number in numbering]
    except ValueError as error:
        raise _too_small(error.args[0]) from None
    rounded = np.array([float(each) for each in fractions])
    is_long = np.array([each != double for each, double in zip(fractions, rounded.tolist())], bool)
    if (lost := np.flatnonzero(is_long & (rounded == 0))).size:
        raise _too_small(list(numbering)[lost[0]])
    kept = np.flatnonzero(is_long[which] & (places >= 0))
    kept = kept[rounded[which[kept]] == doubles[places[kept]]]
    return Longer(places[kept], which[kept], fractions)


def _too_small(number: Any) -> InputError:
    text = number.decode() if isinstance(number, bytes) else str(number)
    return InputError(f"the number {text[:30]} is below the range of doubles, which all data must be in; scale it up")


def digits_of(program: Program) -> tuple[Longer, Longer]:
    """Return the elements of c, and of the entries' values, that the author gave with more digits."""
    known = vars(program)  # as for a cached property, since a file's text takes long to read again
    if "longer" not in known:
        known["longer"] = _longer_numbers(program)
    return cast(tuple[Longer, Longer], known["longer"])


def _longer_numbers(program: Program) -> tuple[Longer, Longer]:
    costs, matrix, block, row, col, values = program.digits() if program.digits else Digits.none()
    layout, entries = program.layout, program.entries
    own = list(zip(entries.matrix.tolist(), program.places[0].tolist())) if len(values) else []
    index = {key: i for i, key in enumerate(own)}
    given = zip(matrix.tolist(), layout.place(block, np.minimum(row, col), np.maximum(row, col)).tolist())
    places = np.array([index.get(key, -1) for key in given], np.int64)
    return _longer(np.arange(len(costs)), costs, program.c), _longer(places, values, entries.value)


def shortest_digits(program: Program) -> Digits:
    """Return the shortest decimal that rounds to each double. For text of up to 15 digits, that is the text."""
    texts = [list(map(repr, numbers.tolist())) for numbers in (program.c, program.entries.value)]
    return Digits(texts[0], *program.entries[:4], texts[1])


def with_costs(digits: Callable[[], Digits] | None, costs: Any) -> Digits:
    return (digits() if digits else Digits.none())._replace(costs=costs)


def merged_digits(old: Program, new: Program, stays: Mask) -> Callable[[], Digits] | None:
    """Return the digits of the old costs, of the old matrices that stay, and of the new matrices."""
    if not old.digits and not new.digits:
        return None
    before, after = (program.digits() if program.digits else Digits.none() for program in (old, new))
    kept = np.flatnonzero(stays[before.matrix])
    indices = (np.append(mine[kept], theirs) for mine, theirs in zip(before[1:5], after[1:5]))
    values = [*np.array(before.values, object)[kept], *after.values]
    return partial(Digits._make, (before.costs, *indices, values))
