"""The cones of VAR and CON, and the blocks that they become."""

import re
from typing import NamedTuple

import numpy as np

from ...cones.nonsymmetric.cone import Exponential, Power
from ...cones.soc import SecondOrder
from ...data.arrays import F64, I64, inverse, offsets, owners, ranges
from ...data.entries import MAX_COUNT
from ...data.layout import Kind, Layout
from ..scan import shown
from .sections import Section

_LINE = re.compile(rb"[ \t]*(?:@(\d{1,10}):)?(\S+)[ \t]+\+?(\d{1,10})(?:\.0*)?[ \t]*")
_LEAST_SIZE = {"F": 0, "L+": 0, "L-": 0, "L=": 0, "Q": 1, "QR": 2, "EXP": 3, "EXP*": 3, "POW": 1, "POW*": 1}
_PLAIN = {"L+": (Kind.DIAGONAL, 1.0), "L-": (Kind.DIAGONAL, -1.0), "L=": (Kind.ZERO, 1.0), "Q": (SecondOrder.code, 1.0)}
_EXPONENTIAL = {"EXP": ((2, 1, 0), (1.0, 1.0, 1.0)), "EXP*": ((1, 2, 0), (-1.0, -1.0, np.e))}  # rows and factors


class Domain(NamedTuple):
    name: str
    size: int
    weights: tuple[float, ...]  # of a power cone; they add up to one


def power_weights(section: Section | None) -> list[tuple[float, ...]]:
    """Read POWCONES or POW*CONES."""
    if section is None:
        return []
    numbers = section.numbers()
    values, at, found = numbers.values.tolist(), 2, []
    while at < len(values):
        count = values[at]
        if count % 1 or not 1 <= count < len(values) - at:
            raise numbers.fault(at, f"{section.keyword}: {count:.15g} is not the number of the parameters that follow")
        weights = values[at + 1 : at + 1 + int(count)]
        if min(weights) <= 1e-15 * max(weights):
            raise numbers.fault(at + 1 + weights.index(min(weights)), f"{section.keyword}: parameters must be positive")
        found.append(tuple(weight / sum(weights) for weight in weights))
        at += 1 + int(count)
    if values[:2] != (counts := [len(found), sum(map(len, found))]):
        raise section.fault(
            f"the header does not announce the {counts[0]} cones and {counts[1]} parameters that follow"
        )
    return found


def _domain(section: Section, number: int, line: bytes, weights: dict[str, list[tuple[float, ...]]]) -> Domain:
    if not (match := _LINE.fullmatch(line)):
        raise section.fault(f"expected a cone and its size, not {shown(line.strip())}", number)
    name, size = match[2].upper().decode(errors="replace"), int(match[3])
    if name not in _LEAST_SIZE:
        raise section.fault(f"the cone {shown(match[2])} is not supported; only {', '.join(_LEAST_SIZE)} are", number)
    if bool(match[1]) != (name in weights) or (match[1] and int(match[1]) >= len(weights[name])):
        raise section.fault(f"{shown(line.split()[0])} names no cone of POWCONES or POW*CONES", number)
    own = weights[name][int(match[1])] if match[1] else ()
    if size < max(_LEAST_SIZE[name], len(own)) or (name in _EXPONENTIAL and size != 3):
        raise section.fault(f"this {name} cone cannot have size {size}", number)
    return Domain(name, size, own)


def domains_of(section: Section | None, weights: dict[str, list[tuple[float, ...]]]) -> list[Domain]:
    """Read VAR or CON."""
    if section is None:
        return []
    lines = [(number, line) for number, line in enumerate(section.body.split(b"\n")) if line.strip()]
    if not lines or not re.fullmatch(rb"\s*\d{1,10}\s+\d{1,10}\s*", lines[0][1]):
        raise section.fault("the next line must have the number of scalars and the number of cones")
    first_seen = {line: number for number, line in reversed(lines[1:])}
    known = {line: _domain(section, number, line, weights) for line, number in reversed(first_seen.items())}
    domains = [known[line] for _, line in lines[1:]]
    scalars, count = map(int, lines[0][1].split())
    if (scalars, count) != (total := sum(each.size for each in domains), len(domains)):
        raise section.fault(f"{scalars} scalars in {count} cones are announced, but {total} in {len(domains)} follow")
    if scalars > MAX_COUNT:
        raise section.fault(f"{scalars:,} scalars are too many; the limit is {MAX_COUNT:,}")
    return domains


class Blocks:
    """Each line of the blocks is a combination of the domains' scalars, and of new variables numbered after them."""

    def __init__(self, domains: list[Domain]) -> None:
        names = np.array([each.name for each in domains], str)
        sizes = np.array([each.size for each in domains], np.int64)
        self.first = first = offsets(sizes)
        self.scalars, self.count = int(first[-1]), 0
        self.blocks: list[tuple[np.ndarray, ...]] = []  # domain, kind, size, exponent
        self.terms: list[tuple[np.ndarray, ...]] = []  # block, row, scalar, factor
        for name, (kind, sign) in _PLAIN.items():
            own = np.flatnonzero((names == name) & (sizes > 0))
            self._add(own, kind, sizes[own], ranges(first[own], sizes[own]), sign)
        for name, (rows, factors) in _EXPONENTIAL.items():
            own = np.flatnonzero(names == name)
            self._add(own, Exponential.code, sizes[own], (first[own, None] + rows).ravel(), np.tile(factors, len(own)))
        self._add_rotated(own := np.flatnonzero(names == "QR"), sizes[own])

        # A power cone of three rows is one block. Longer ones become chains.
        pairs = np.array([len(each.weights) == 2 for each in domains], bool) & (sizes == 3)
        own = np.flatnonzero(pairs)
        weights = np.array([(*domains[each].weights, 1.0) for each in own.tolist()]).reshape(-1, 3)
        factor = np.where((names[own] == "POW*")[:, None], 1 / weights, 1.0).ravel()
        self._add(own, Power.code, sizes[own], ranges(first[own], sizes[own]), factor, weights[:, 0])
        for each in np.flatnonzero(np.isin(names, ["POW", "POW*"]) & ~pairs).tolist():
            self._add_general_power(each, domains[each])

    def _add(
        self, domain: I64, kind: int, sizes: I64, scalar: I64, factor: F64 | float, exponent: F64 | float = 0.0
    ) -> None:
        self.blocks.append(tuple(np.broadcast_arrays(domain, kind, sizes, exponent)))
        terms = (self.count + owners(sizes), ranges(0 * sizes, sizes), scalar, factor)
        self.terms.append(tuple(np.broadcast_arrays(*terms)))
        self.count += len(domain)

    def _add_rotated(self, own: I64, sizes: I64) -> None:
        """Add each 2uv >= |w|² as a second-order cone in ((u + v) / √2, (u - v) / √2, w)."""
        block, root = self.count + np.arange(len(own)), np.sqrt(0.5)
        factor = np.array([root, -root, 1.0])[np.minimum(ranges(0 * sizes, sizes), 2)]
        self._add(own, SecondOrder.code, sizes, ranges(self.first[own], sizes), factor)
        for row in (0, 1):
            self.terms.append(tuple(np.broadcast_arrays(block, row, self.first[own] + 1 - row, root)))

    def _add_general_power(self, number: int, domain: Domain) -> None:
        """Add Π x_i^α_i >= |z| as a bound on the norm of z, and a chain of three-dimensional cones."""
        weights, count = np.array(domain.weights), len(domain.weights)
        scalars = list(range(self.first[number], self.first[number + 1]))
        factors = 1 / weights if domain.name == "POW*" else np.ones(count)

        def add(kind: int, members: list[int], factor: F64 | float = 1.0, exponent: float = 0.0) -> None:
            self._add(np.array([number]), kind, np.array([len(members)]), np.array(members), factor, exponent)

        def new_variable() -> int:
            self.scalars += 1
            return self.scalars - 1

        if count == 1 or count == domain.size:
            return add(Kind.DIAGONAL if count == domain.size else SecondOrder.code, scalars)
        below = scalars[count]
        if domain.size > count + 1:
            add(SecondOrder.code, [below := new_variable(), *scalars[count:]])
        for i in range(count - 1):
            rest, factor = (scalars[i + 1], factors[-1]) if i == count - 2 else (new_variable(), 1.0)
            exponent = weights[i] / weights[i:].sum()
            add(Power.code, [scalars[i], rest, below], np.array([factors[i], factor, 1.0]), exponent)
            below = rest

    def in_order(self) -> tuple[Layout, I64, I64, F64]:
        """Return the blocks in the order of the file, and the line, the scalar and the factor of each term."""
        domain, kinds, sizes, exponents = map(np.concatenate, zip(*self.blocks))
        block, row, scalar, factor = map(np.concatenate, zip(*self.terms))
        order = np.argsort(domain, kind="stable")
        layout = Layout(kinds, sizes, exponents).take(order)
        return layout, layout.first_row[inverse(order)[block]] + row, scalar, factor
