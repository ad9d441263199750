"""The cones of VAR and CON, and the blocks that they become."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...cones.entropy.function import Function
from ...cones.entropy.parameters import function_for, order_of
from ...cones.nonsymmetric.cone import Exponential, Power
from ...cones.soc import SecondOrder
from ...data.arrays import F64, I64, inverse, offsets, owners, ranges
from ...data.entries import MAX_COUNT
from ...data.layout import Kind, Layout
from ...errors import InputError
from ..scan import shown
from .entropies import KINDS, MATRIX_CONES
from .sections import Section

_LINE = re.compile(rb"[ \t]*(?:@(\d{1,10}):)?(\S+)[ \t]+\+?(\d{1,10})(?:\.0*)?[ \t]*")
_LEAST_SIZE = {"F": 0, "L+": 0, "L-": 0, "L=": 0, "Q": 1, "QR": 2, "EXP": 3, "EXP*": 3, "POW": 1, "POW*": 1}
_LEAST_SIZE |= {"CE": 3, "CRE": 3} | dict.fromkeys(MATRIX_CONES, 1)
_PLAIN = {"L+": (Kind.DIAGONAL, 1.0), "L-": (Kind.DIAGONAL, -1.0), "L=": (Kind.ZERO, 1.0), "Q": (SecondOrder.code, 1.0)}
_EXPONENTIAL = {"EXP": ((2, 1, 0), (1.0, 1.0, 1.0)), "EXP*": ((1, 2, 0), (-1.0, -1.0, np.e))}  # rows and factors


class Domain(NamedTuple):
    name: str
    size: int
    weights: tuple[float, ...]  # of a power cone; they add up to one
    function: Function | None = None

    @property
    def is_from_qics(self) -> bool:
        """The standard has an SVECPSD too, with its elements in another order."""
        return self.name in ("CE", "CRE", *MATRIX_CONES) and self.name != "SVECPSD"

    @property
    def order(self) -> int:
        """The order of a packed PSD cone, or else zero."""
        return order_of(self.size, self.name[0] == "H") if self.name.endswith("VECPSD") else 0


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


def _domain(section: Section, number: int, line: bytes, weights: dict[str, list[Any]]) -> Domain:
    if not (match := _LINE.fullmatch(line)):
        raise section.fault(f"expected a cone and its size, not {shown(line.strip())}", number)
    name, size = match[2].upper().decode(errors="replace"), int(match[3])
    if name not in _LEAST_SIZE:
        raise section.fault(f"the cone {shown(match[2])} is not supported; only {', '.join(_LEAST_SIZE)} are", number)
    family = name[4:] if name in MATRIX_CONES else name
    if bool(match[1]) != (family in weights) or (match[1] and int(match[1]) >= len(weights[family])):
        where = f"{family}CONES" if family in weights else "POWCONES or POW*CONES"
        raise section.fault(f"{shown(line.split()[0])} names no cone of {where}", number)
    own = weights[family][int(match[1])] if match[1] else ()
    if family in KINDS:
        try:
            return Domain(name, size, (), function_for(KINDS[family], size, dict(own, hermitian=name[0] == "H")))
        except InputError as error:
            raise section.fault(f"this {name} cone: {error}", number) from None
    is_misfit = (family == "PSD" and not Domain(name, size, ()).order) or (name == "CRE" and size % 2 == 0)
    if size < max(_LEAST_SIZE[name], len(own)) or (name in _EXPONENTIAL and size != 3) or is_misfit:
        raise section.fault(f"this {name} cone cannot have size {size}", number)
    return Domain(name, size, own)


def domains_of(section: Section | None, weights: dict[str, list[Any]]) -> list[Domain]:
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

        # A packed PSD cone is a block of lines here, and the reader makes it a matrix.
        self.functions = np.array([each.function for each in domains], object)
        for kind, marked in ((Kind.ENTROPY, "function"), (Kind.ZERO, "order")):
            own = np.flatnonzero([bool(getattr(each, marked)) for each in domains])
            self._add(own, kind, sizes[own], ranges(first[own], sizes[own]), 1.0)
        for each in np.flatnonzero(np.isin(names, ["CE", "CRE"])).tolist():
            self._add_classical_entropy(each, domains[each])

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

    def _add_classical_entropy(self, number: int, domain: Domain) -> None:
        """Add t >= Σ x_i log(x_i / y_i) as exponential cones (r_i, x_i, y_i) with new variables, and t + Σ r_i >= 0."""
        first, n = self.first[number], domain.size - 2 if domain.name == "CE" else domain.size // 2
        r, x = self.scalars + np.arange(n), first + 1 + (domain.name == "CE") + np.arange(n)
        y = np.full(n, first + 1) if domain.name == "CE" else x + n
        self.scalars += n
        self._add(np.full(n, number), Exponential.code, np.full(n, 3), np.column_stack([r, x, y]).ravel(), 1.0)
        self.terms.append(tuple(np.broadcast_arrays(self.count, 0, r, 1.0)))
        self._add(np.array([number]), Kind.DIAGONAL, np.ones(1, np.int64), np.array([first]), 1.0)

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

    def in_order(self) -> tuple[Layout, I64, I64, I64, F64]:
        """Return the blocks in the order of the file, their domains, and the line, scalar and factor of each term."""
        domain, kinds, sizes, exponents = map(np.concatenate, zip(*self.blocks))
        block, row, scalar, factor = map(np.concatenate, zip(*self.terms))
        order = np.argsort(domain, kind="stable")
        layout = Layout(kinds, sizes, exponents, None, self.functions[domain]).take(order)
        return layout, domain[order], layout.first_row[inverse(order)[block]] + row, scalar, factor
