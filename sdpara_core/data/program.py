"""A conic program as the inner stages pass it on: plain arrays that are known to be valid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import F64, I64, Mask, inverse, maxima, numbered, sums
from .entries import CANCELLATION, Entries
from .layout import Layout
from .low_rank import LowRank
from .tolerance import DIMACS, Tolerance


class Point(NamedTuple):
    """Values of the variables, with X and Y flat."""

    x: F64
    X: F64
    Y: F64


class Quadratic(NamedTuple):
    """The non-zeros of a symmetric matrix P, in both triangles."""

    row: I64
    col: I64
    value: F64

    def times(self, x: F64, absolute: bool = False) -> F64:
        terms = self.value * x[self.col]
        return sums(self.row, np.abs(terms) if absolute else terms, len(x))

    def diagonal(self, m: int) -> F64:
        return sums(self.row, self.value * (self.row == self.col), m)

    def support(self, m: int) -> Mask:
        return np.bincount(self.row, minlength=m) > 0

    def among(self, variables: I64, m: int) -> "Quadratic":
        """Return the submatrix of some of the m variables, in their order."""
        if not len(self.value):
            return self
        place = inverse(variables, m)
        row, col = place[self.row], place[self.col]
        kept = (row >= 0) & (col >= 0)
        return Quadratic(row[kept], col[kept], self.value[kept])

    def substituted(self, variable: I64, factor: np.ndarray, m: int) -> "Quadratic":
        """Return the matrix for m new variables u, where x_k = factor[k] u[variable[k]]."""
        terms = self.value * factor[self.row] * factor[self.col]
        own = np.flatnonzero(terms)
        places, slot = numbered((variable[self.row] * m + variable[self.col])[own])
        total, size = (sums(slot, part, len(places)) for part in (terms[own], np.abs(terms[own])))
        real = np.abs(total) > CANCELLATION * size
        return Quadratic(*np.divmod(places[real], max(m, 1)), total[real])


class Peaks(NamedTuple):
    """The largest entry of each F_k, and the largest in each row among F_1 to F_m, in absolute value."""

    matrix: F64
    row: F64


class Digits(NamedTuple):
    """Some of a program's numbers as their author gave them: as text, or as exact numbers.

    `costs` is all of c or none.
    """

    costs: Sequence[Any]
    matrix: I64
    block: I64
    row: I64
    col: I64
    values: Sequence[Any]

    @classmethod
    def none(cls) -> "Digits":
        return cls((), *np.zeros((4, 0), np.int64), ())  # type: ignore[call-arg]


FORMS = ("auto", "primal", "dual")
LINEAR = Quadratic(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Program:
    """min x'Px / 2 + c'x + constant  s.t.  X = Σ F_k x_k - F_0 in the cone.  Its dual has F_k•Y = (c + Px)_k.

    An equality with `softness` δ may be missed by r, at the cost r² / 2δ. Only the last step of presolve makes those.
    """

    c: F64
    layout: Layout
    entries: Entries
    quadratic: Quadratic = LINEAR
    constant: float = 0.0
    softness: F64 | None = None  # by row
    swapped: bool = False  # whether results call Y's side primal, and minimise it
    form: str | None = None  # "auto" takes the cheaper one; None keeps the written one, except as a remedy
    tolerance: Tolerance = DIMACS
    sense: int = 0  # of a model from a file: results give its own variables, and its objective times this, 1 or -1
    complex_blocks: tuple[int, ...] = ()  # those that the user gave as Hermitian; they are stored in their real form
    is_rounded: bool = False  # whether some numbers were rounded on their way into this form
    low_rank: tuple[LowRank, ...] = ()  # further terms of the F_k; presolve and the judge need them `multiplied_out`
    digits: Callable[[], Digits] | None = field(default=None, init=False)  # no program made from this one has them

    def with_digits(self, digits: Callable[[], Digits] | None) -> "Program":
        program = replace(self)
        object.__setattr__(program, "digits", digits)
        return program

    def without_objective(self) -> "Program":
        return replace(self, c=np.zeros(self.m), quadratic=LINEAR).with_digits(self.digits)

    @property
    def m(self) -> int:
        return len(self.c)

    @property
    def shows_digits(self) -> bool:
        """Whether a result gives this program's own point. cvxpy and PICOS take only doubles from it."""
        return not self.tolerance.in_own_units or self.sense != 0

    @property
    def has_objective(self) -> bool:
        return bool(self.c.any()) or len(self.quadratic.value) > 0

    @cached_property
    def peaks(self) -> Peaks:
        matrix, size = self.entries.matrix, np.abs(self.entries.value)
        by_matrix = maxima(matrix, size, self.m + 1)
        size[matrix == 0] = 0.0
        by_row = maxima(self.rows[0], size, self.layout.rows)
        if self.layout.has_squares:
            np.maximum.at(by_row, self.rows[1], size)
        return Peaks(by_matrix, by_row)

    @cached_property
    def shortest_length(self) -> float:
        """Each constant over its cone's coefficients defines a length of x, as does each cost over its curvature."""
        constant = self.entries.matrix == 0
        cone = self.layout.row_cone
        slope = maxima(cone, self.peaks.row, self.layout.rows)[cone[self.rows[0][constant]]]
        curvature = self.quadratic.diagonal(self.m)
        lengths = np.concatenate([
            np.abs(self.entries.value[constant][slope > 0]) / slope[slope > 0],
            np.abs(self.c[curvature > 0]) / curvature[curvature > 0],
        ])  # fmt: skip
        return float(lengths[lengths > 0].min(initial=np.inf))

    @cached_property
    def places(self) -> tuple[I64, I64]:
        """The flat place of each entry, and of its mirror image."""
        if not self.layout.has_squares:
            return self.rows
        _, block, row, col, _ = self.entries
        return self.layout.place(block, row, col), self.layout.place(block, col, row)

    @cached_property
    def rows(self) -> tuple[I64, I64]:
        """Each entry's row and column, numbered through all blocks."""
        if self.layout.count == 1:
            return self.entries.row, self.entries.col
        row = self.layout.first_row[self.entries.block]
        col = row + self.entries.col if self.layout.has_squares else row
        row += self.entries.row
        return row, col

    @cached_property
    def structures(self) -> dict[bytes, Any]:
        """What `structure.block_structure` has found so far."""
        return {}

    def lend_positions(self, other: "Program") -> None:
        """Spare a program whose entries lie at the same positions from finding their places and rows again."""
        vars(other).update({name: known for name, known in vars(self).items() if name in ("places", "rows")})

    def combination(self, constant: float, x: F64, absolute: bool = False) -> F64:
        """Return constant F_0 + Σ x_k F_k, flat. With `absolute`, add up the sizes of the terms instead."""
        upper, lower = self.places
        terms = np.concatenate([[float(constant)], x])[self.entries.matrix]
        terms *= self.entries.value
        flat = sums(upper, np.abs(terms, out=terms) if absolute else terms, self.layout.length)
        if self.layout.has_squares:
            flat[lower] = flat[upper]
        return flat

    def products(self, Y: F64, absolute: bool = False) -> F64:
        """Return F_k•Y for k from 0 to m. With `absolute`, add up the sizes of the terms instead."""
        upper, lower = self.places
        terms = self.entries.value * Y[upper]
        if self.layout.has_squares:
            terms *= 1.0 + (upper != lower)
        return sums(self.entries.matrix, np.abs(terms, out=terms) if absolute else terms, self.m + 1)

    def objective(self, x: F64) -> float:
        return float((self.c + self.quadratic.times(x) / 2) @ x + self.constant)

    def has_pattern_of(self, other: "Program") -> bool:
        """Return whether the two differ only in the values of their non-zeros, in c and in the constant."""
        if self.m != other.m or not np.array_equal(self.layout.functions, other.layout.functions):  # type: ignore[arg-type]
            return False
        mine, theirs = (
            (each.layout.kinds, each.layout.sizes, each.layout.exponents, *each.entries[:4], *each.quadratic[:2])
            for each in (self, other)
        )
        return all(a is b or (len(a) == len(b) and bool((a == b).all())) for a, b in zip(mine, theirs))

    def with_numbers_of(self, other: "Program") -> "Program":
        """Return a program of the same pattern on this one's index arrays, so that they share their caches."""
        entries, quadratic = (
            self.entries._replace(value=other.entries.value),
            self.quadratic._replace(value=other.quadratic.value),
        )
        program = replace(other, layout=self.layout, entries=entries, quadratic=quadratic)
        self.lend_positions(program)
        return program

    def has_matrices_of(self, other: "Program") -> bool:
        """Return whether two programs of one pattern differ only in c, F_0 and the constant."""
        same = (self.entries.value == other.entries.value) | (self.entries.matrix == 0)
        softness = self.softness is None or other.softness is None or (self.softness == other.softness).all()
        return bool(same.all() and (self.quadratic.value == other.quadratic.value).all() and softness)

    def has_sizes_of(self, point: Point) -> bool:
        return [len(part) for part in point] == [self.m, self.layout.length, self.layout.length]

    def origin(self) -> Point:
        return Point(np.zeros(self.m), np.zeros(self.layout.length), np.zeros(self.layout.length))
