"""The test families of the SDPARA paper and of SparsePOP."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import InputError
from .algebra.polynomial import variables


class Instance(NamedTuple):
    objective: Any
    constraints: list[Any]
    order: int
    minimum: float


def _quadruples(x: list[Any]) -> Any:
    return zip(x[0::2], x[1::2], x[2::2], x[3::2])


def _broyden_band(x: list[Any]) -> Instance:
    def residual(i: int) -> Any:
        near = (x[j] * (1 + x[j]) for j in range(max(0, i - 5), min(len(x), i + 2)) if j != i)
        return x[i] * (2 + 5 * x[i] ** 2) + 1 - sum(near)

    return Instance(sum(residual(i) ** 2 for i in range(len(x))), [], 3, 0.0)


def _chained_singular(x: list[Any]) -> Instance:
    terms = (
        (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4 for a, b, c, d in _quadruples(x)
    )
    return Instance(sum(terms), [], 2, 0.0)


def _broyden_tri(x: list[Any]) -> Instance:
    terms = (((3 - 2 * own) * own - before - 2 * after + 1) ** 2 for before, own, after in zip([0, *x], x, [*x[1:], 0]))
    return Instance(sum(terms), [x[0] >= 0], 2, 0.0)


def _rosenbrock(x: list[Any]) -> Instance:
    return Instance(1 + sum(100 * (b - a**2) ** 2 + (1 - b) ** 2 for a, b in zip(x, x[1:])), [x[0] >= 0], 2, 1.0)


def _chained_wood(x: list[Any]) -> Instance:
    def term(a: Any, b: Any, c: Any, d: Any) -> Any:
        valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
        return valleys + 10 * (b + d - 2) ** 2 + 0.1 * (b - d) ** 2

    return Instance(1 + sum(term(*four) for four in _quadruples(x)), [], 2, 1.0)


_FAMILIES: dict[str, Callable[[list[Any]], Instance]] = {
    "BroydenBand": _broyden_band,
    "ChainedSingular": _chained_singular,
    "BroydenTri": _broyden_tri,
    "Rosenbrock": _rosenbrock,
    "ChainedWood": _chained_wood,
}


def family(name: str, count: int) -> Instance:
    """Return (objective, constraints, order, minimum) of a named family in `count` variables."""
    if name not in _FAMILIES:
        raise InputError(f"unknown family {name!r}; the families are {', '.join(_FAMILIES)}")
    if count < 4 or (name.startswith("Chained") and count % 2):
        raise InputError(f"{name} needs at least 4 variables, and the chained families an even number; got {count}")
    return _FAMILIES[name](variables(count).tolist())
