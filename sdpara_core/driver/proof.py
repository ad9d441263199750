"""Turns an answer into proved bounds.

An answer lies near the boundary of the cone, and may leave it when it is made to meet the equalities. It is then mixed
with a little of a point that is well inside. That comes from solving the problem again, roughly, with a margin δ:
X - δI or Y - δI must be in the cone. The mixture loses as little as a solve with the least sufficient margin would.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..cones.catalogue import first_only_in_double
from ..cones.entropy.geometry import groups_of
from ..cones.geometry import cone_violation, scales_of
from ..data.digits import digits_of
from ..data.entries import Entries, summed
from ..data.layout import Kind
from ..data.program import Point, Program
from ..errors import MemoryLimitError
from ..methods.extended.statement import Scaled
from ..precise.array import Vector, limbs_for
from ..precise.operators import PreciseOperators
from ..precise.solution import joined
from ..precise.workers import Workers
from ..runtime.parallel.threads import Threads
from ..verdict.bounds import LowerBound, Side, UpperBound
from ..verdict.enclosure import NoProofError
from ..verdict.membership import Membership

BITS = 88  # for the proof of an answer in double precision
CONVERTED = 2.0**-50  # the uncertainty of data that were brought into our form in double precision
MARGINS = (1e-5, 1e-7, 1e-3)  # that are tried, as shares of the largest element of X or Y
ROUGHLY = 1e-2  # times the margin is the eps of such a solve
SHARES = (1.2, 3.0, 30.0, 1e3, 1e6)  # of the inner point, as multiples of the estimate
_NO_INTERIOR = "no point strictly inside the cone was found for the {} constraints, and there may be none"

RoughSolve = Callable[[Program, float], Point | None]  # takes eps


class Bounds(NamedTuple):
    lower: float = -math.inf
    upper: float = math.inf
    causes: tuple[str, ...] = ()  # why one is infinite


def _with_margins(program: Program, primal: float, dual: float) -> tuple[Program, np.ndarray]:
    """Return the program for X - primal I and Y - dual I, and the flat I."""
    layout = program.layout
    unit = np.zeros(layout.length)
    unit[layout.diagonal[scales_of(layout).on_axis]] = 1.0
    for function, _, _, places in groups_of(layout):
        unit[places] = np.append(1.0, function.identity)
    rows = np.flatnonzero(unit[layout.diagonal])
    index = layout.row_index[rows]
    shift = Entries(0 * rows, layout.row_block[rows], index, index, np.full(len(rows), primal))
    entries = summed(Entries.joined([program.entries, shift]), layout) if primal else program.entries
    return replace(program, c=program.c - dual * program.products(unit)[1:], entries=entries), unit


class _Proof:
    def __init__(self, program: Program, answer: Point, workers: Workers, solve: RoughSolve) -> None:
        self.scaled, self.solve, self.is_double = Scaled(program), solve, not isinstance(answer.x, Vector)
        self.program, limbs = self.scaled.program, workers.limbs
        self.operators = PreciseOperators(self.program, self.scaled.numbers(limbs), workers)
        self.answer: Any = self.scaled.forward(answer, limbs)
        self.uncertainty = CONVERTED if program.is_rounded else 0.0
        self.bounds: dict[bool, Fraction] = {}  # by whether it is the dual side's
        self.causes: list[str] = []
        self.sides: dict[bool, Side] = {}
        merges = not any(len(longer.places) for longer in digits_of(program))
        membership = Membership(self.program.layout, workers)
        for kind in (UpperBound, LowerBound):
            try:
                self.sides[kind.dual] = kind(self.operators, membership, self.uncertainty, merges)
            except NoProofError as cause:
                self.causes.append(str(cause))
        self.near = {dual: side.projected(self._own(self.answer, dual)) for dual, side in self.sides.items()}

    def _own(self, point: Any, dual: bool) -> Any:
        """Return x, or Y made exactly symmetric and followed by x."""
        if not dual:
            return point.x
        block, row, col = self.program.layout.locate(np.arange(self.program.layout.length))
        return Vector(
            joined(point.Y[self.program.layout.place(block, np.minimum(row, col), np.maximum(row, col))], point.x)
        )

    def _open(self) -> list[bool]:
        return [dual for dual in self.sides if dual not in self.bounds]

    def _tries(self) -> Iterator[tuple[list[bool], float]]:
        """Yield sides and margins. One solve serves both sides, unless one of them has no interior."""
        if self._open():
            yield self._open(), MARGINS[0]
        if len(self._open()) == 2:
            yield self._open(), MARGINS[1]
        for margin in MARGINS[1:]:
            yield from (([dual], margin) for dual in self._open())

    def _lack(self, side: Side) -> float:
        """Estimate how much further inside the cone the answer needs to be."""
        flat, radius = side.in_cone(self.near[side.dual])
        if not self.is_double:  # the answer itself is inside
            return 2 * radius + float((flat - self.answer[1 + side.dual]).norm())
        layout, rounded = self.program.layout, flat.rounded()
        rounded[layout.diagonal[layout.row_kind == Kind.ZERO]] = 0.0
        return 2 * radius + cone_violation(layout, rounded, side.dual) + 1e-15 * flat.largest()

    def _mix(self, side: Side, inner: Vector, margin: float) -> None:
        near, estimate = self.near[side.dual], self._lack(side) / margin
        for share in sorted({min(1.0, multiple * estimate) for multiple in SHARES}):
            if (bound := side.bound(side.projected(near + share * (inner - near)))) is not None:
                self.bounds[side.dual] = bound
                return

    def run(self) -> None:
        for dual, side in self.sides.items():
            if (bound := side.bound(self.near[dual])) is not None:
                self.bounds[dual] = bound
        for sides, share in self._tries():
            margins = [share * (dual in sides) * (self.answer[1 + dual].largest() or 1.0) for dual in (False, True)]
            program, unit = _with_margins(self.program, *margins)
            if found := self.solve(program, ROUGHLY * share):
                inner = Point(*map(self.operators.vector, found._replace(Y=found.Y + margins[1] * unit)))
                for dual in sides:
                    self._mix(self.sides[dual], self._own(inner, dual), margins[dual])
        self.causes += [
            _NO_INTERIOR.format("dual" if dual != self.program.swapped else "primal") for dual in self._open()
        ]

    def value(self, dual: bool) -> float:
        """Return one bound in the units of the user's objective, rounded outwards."""
        outwards, original = -1 if dual else 1, self.scaled.original
        if dual not in self.bounds:
            return outwards * math.inf
        exact = self.bounds[dual] / Fraction(self.scaled.scaling.primal) / Fraction(self.scaled.scaling.dual)
        exact += Fraction(original.constant) + outwards * Fraction(self.uncertainty * abs(original.constant))
        return (
            math.nextafter(float(exact), outwards * math.inf)
            if outwards * (exact - Fraction(float(exact))) > 0
            else float(exact)
        )


def proved_bounds(
    program: Program,
    answer: Callable[[], Point],
    limbs: int | None,
    threads: Threads,
    limit: int | None,
    solve: RoughSolve,
) -> Bounds:
    """Bound the optimum of a program, in the sense in which its results are given. `limbs` are those of the answer."""
    if kind := first_only_in_double(program.layout):
        return Bounds(causes=(f"there is no proof for {kind!r} cones",))
    limbs = max(limbs or 0, limbs_for(BITS))
    try:
        Scaled.check_fits(program, 0.0, limbs, limit, 1)
    except MemoryLimitError as refusal:
        return Bounds(causes=(str(refusal),))
    proof = _Proof(program, answer(), Workers(limbs, threads), solve)
    proof.run()
    lower, upper = proof.value(dual=True), proof.value(dual=False)
    is_flipped = program.swapped != (program.sense < 0)
    return Bounds(*((-upper, -lower) if is_flipped else (lower, upper)), tuple(proof.causes))
