"""Sparse polynomials, arrays of them, and constraints."""

import bisect
import heapq
import itertools
import math
import numbers
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError

Monomial = tuple[int, ...]  # its variables, sorted, each as often as its power
Terms = dict[Monomial, float]
Range = tuple[float, float]  # a lower and an upper bound
ANY, NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)
EAGER_TERMS = 32

_serials = itertools.count()
_group_bounds, _group_lock = [0], threading.Lock()  # each call of `variables` takes the next range of numbers


@dataclass(frozen=True, eq=False)
class Constraint:
    """polynomial >= 0, or polynomial == 0."""

    polynomial: "Polynomial"
    equality: bool

    def __bool__(self) -> bool:
        raise InputError(
            "a constraint is not true or false; write a <= x <= b as two constraints, "
            "and compare only polynomials or arrays from `variables`"
        )


def _scaled(limits: Range, factor: float) -> Range:
    low, high = sorted(factor * limit if factor else 0.0 for limit in limits)
    return low, high


def multiplied(first: Terms, second: Terms) -> Terms:
    total: Terms = {}
    for left, a in first.items():
        for right, b in second.items():
            monomial = tuple(sorted(left + right))
            total[monomial] = total.get(monomial, 0) + a * b
    return {monomial: value for monomial, value in total.items() if value} if 0.0 in total.values() else total


def _apply_ufunc(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Run a NumPy function on objects, so that comparisons give constraints and not truth values."""
    if "out" in options:
        options = options | {"out": tuple(np.asarray(out) for out in options["out"])}
    result = getattr(ufunc, method)(
        *(np.asarray(item).astype(object, copy=False) for item in inputs), **options | {"dtype": object}
    )
    return result.view(PolynomialArray) if isinstance(result, np.ndarray) else result


class PolynomialArray(np.ndarray):
    __array_priority__ = 15.0

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)


class Polynomial:
    """Build polynomials from `variables` with + - * / **, and constraints from them with >= <= ==.

    A long sum only records its parts, and adds them up when first needed, so that `sum` takes linear time.
    """

    __slots__ = ("_parts", "_range", "_serial", "_terms")
    __hash__ = None  # type: ignore[assignment]

    def __init__(
        self, terms: Terms | None = None, parts: tuple[tuple[float, "Polynomial"], ...] = (), limits: Range = ANY
    ) -> None:
        self._range = limits  # what the way it was written shows, as a square is never negative
        self._terms = terms or {}
        self._parts = parts
        self._serial = next(_serials)

    def _expanded(self) -> Terms:
        if self._parts:
            total: Terms = {}
            weights = {self._serial: 1.0}
            queue = [(-self._serial, self)]
            while queue:  # newest first, so that a part used twice is still visited once
                node = heapq.heappop(queue)[1]
                weight = weights.pop(node._serial)
                for monomial, value in node._terms.items():
                    total[monomial] = total.get(monomial, 0.0) + weight * value
                for factor, part in node._parts:
                    if part._serial not in weights:
                        heapq.heappush(queue, (-part._serial, part))
                    weights[part._serial] = weights.get(part._serial, 0.0) + weight * factor
            self._terms = {monomial: value for monomial, value in total.items() if value}
            self._parts = ()
        return self._terms

    @property
    def degree(self) -> int:
        return max(map(len, self._expanded()), default=0)

    def _plus(self, other: Any, own: float, theirs: float) -> Any:
        if (addend := as_polynomial(other)) is None:
            return NotImplemented
        (low, high), (lower, higher) = _scaled(self._range, own), _scaled(addend._range, theirs)
        limits = low + lower, high + higher
        if self._parts or addend._parts or len(self._terms) + len(addend._terms) > EAGER_TERMS:
            return Polynomial(None, ((own, self), (theirs, addend)), limits)
        total = {monomial: own * value for monomial, value in self._terms.items()}
        for monomial, value in addend._terms.items():
            total[monomial] = total.get(monomial, 0.0) + theirs * value
        return Polynomial({monomial: value for monomial, value in total.items() if value}, (), limits)

    def __add__(self, other: Any) -> Any:
        return self._plus(other, 1.0, 1.0)

    def __sub__(self, other: Any) -> Any:
        return self._plus(other, 1.0, -1.0)

    def __rsub__(self, other: Any) -> Any:
        return self._plus(other, -1.0, 1.0)

    def __neg__(self) -> Any:
        return self._plus(0, -1.0, 0.0)

    def __pos__(self) -> "Polynomial":
        return self

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Polynomial):
            return NotImplemented if as_polynomial(other) is None else self._plus(0, _real(other), 0.0)
        if factor := other._as_number():
            return self._plus(0, factor, 0.0)
        if factor := self._as_number():
            return other._plus(0, factor, 0.0)
        limits = NOT_NEGATIVE if other is self or (self._range[0] >= 0 and other._range[0] >= 0) else ANY
        return Polynomial(multiplied(self._expanded(), other._expanded()), (), limits)

    def _as_number(self) -> float | None:
        return self._terms.get(()) if len(self._terms) == 1 and not self._parts else None

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Polynomial):
            raise InputError("dividing by a polynomial does not give a polynomial; multiply it out instead")
        return NotImplemented if as_polynomial(other) is None else self * (1 / _real(other))

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, np.ndarray):
            return NotImplemented
        if not isinstance(power, numbers.Real) or not float(power).is_integer() or power < 0:
            raise InputError(f"a polynomial's power must be a whole number from 0 up, not {power!r}")
        if power < 2:
            return self if power else Polynomial({(): 1.0}, (), (1.0, 1.0))
        half = self ** (int(float(power)) // 2)
        return half * half * self if float(power) % 2 else half * half

    def _compare(self, other: Any, sign: float, equality: bool) -> Any:
        difference = self._plus(other, sign, -sign)
        return difference if difference is NotImplemented else Constraint(difference, equality)

    def __ge__(self, other: Any) -> Any:
        return self._compare(other, 1.0, False)

    def __le__(self, other: Any) -> Any:
        return self._compare(other, -1.0, False)

    def __eq__(self, other: Any) -> Any:
        return self._compare(other, 1.0, True)

    def __gt__(self, other: Any) -> Any:
        raise InputError("strict inequalities and != are not supported; use >=, <= or ==")

    __lt__ = __ne__ = __gt__

    def __rshift__(self, other: Any) -> Any:
        raise InputError("a matrix inequality (>> or <<) is not supported; >= and <= compare entry by entry")

    __lshift__ = __rrshift__ = __rlshift__ = __rshift__

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __repr__(self) -> str:
        def text(monomial: Monomial, value: float) -> str:
            powers = ((v - group_of(v).start, len(list(run))) for v, run in itertools.groupby(monomial))
            return f"{value:+g}" + "".join(f"*x{v}" + f"**{power}" * (power > 1) for v, power in powers)

        shown = [text(*term) for term in itertools.islice(self._expanded().items(), 12)]
        return " ".join(shown or ["0"]) + " ..." * (len(self._terms) > 12)


def _real(number: Any) -> float:
    return float(getattr(number, "real", number))


def as_polynomial(value: Any) -> Polynomial | None:
    if isinstance(value, Polynomial):
        return value
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        if value.imag:
            raise InputError(f"the coefficient {value} is complex; state real and imaginary parts as real polynomials")
        value = value.real
    return (
        Polynomial({(): float(value)} if value else {}, (), (float(value),) * 2)
        if isinstance(value, int | float | numbers.Real | np.bool_)
        else None
    )


def group_of(variable: int) -> range:
    """Return the variables that were made in the same call as this one."""
    after = bisect.bisect_right(_group_bounds, variable)
    return range(_group_bounds[after - 1], _group_bounds[after])


def variables(count: int) -> Any:
    """Return a NumPy array of `count` new variables."""
    if not isinstance(count, numbers.Integral) or count < 0:
        raise InputError(f"the number of variables must be a whole number from 0 up, not {count!r}")
    with _group_lock:
        first = _group_bounds[-1]
        _group_bounds.append(first + int(count))
    made = (Polynomial({(v,): 1.0}) for v in range(first, first + count))
    return np.fromiter(made, object, count).view(PolynomialArray)


def terms_of(polynomial: Polynomial) -> Terms:
    return polynomial._expanded()


def floor_of(polynomial: Polynomial) -> float:
    """Return a lower bound on a polynomial. It is finite if that was written as squares and constants."""
    return polynomial._range[0]


def with_range_of(polynomial: Polynomial, other: Polynomial, below: bool, above: bool) -> Polynomial:
    """Return a polynomial that is known not to be below, or above, what another one can be."""
    return Polynomial(
        terms_of(polynomial), (), (other._range[0] if below else ANY[0], other._range[1] if above else ANY[1])
    )
