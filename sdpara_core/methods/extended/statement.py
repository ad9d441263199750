"""A program as extended precision sees it. Presolve rounds, so the program is only scaled and put in order."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.arrays import inverse
from ...data.program import Point, Program
from ...options import BACK_END_PATHS, Options
from ...precise.array import Vector
from ...precise.matrix_kernels import TILE
from ...precise.operators import Numbers, numbers_of
from ...presolve import Pipeline
from ...presolve.scaling.equilibrate import equilibrate
from ...runtime.memory import INTERPRETER_BYTES, require
from ..ipm.plan import Analysis, in_order
from ..settings import Settings

FLAT_VECTORS, PER_ENTRY = 36, 12  # numbers that a solve holds for each element of X, and for each entry of the data
WORDS_IN_SUM = 5  # for each word of the SCM, while the ranks add up their parts


class Scaled:
    """`program` is `original` scaled by powers of two, which loses no digit."""

    def __init__(self, original: Program) -> None:
        self.original, self.scaling = original, equilibrate(original)
        self.program = self.scaling.reduced

    @staticmethod
    def check_fits(program: Program, in_scm: float, limbs: int, limit: int | None, neighbours: int) -> None:
        numbers = in_scm + FLAT_VECTORS * program.layout.length + PER_ENTRY * len(program.entries.value)
        need = INTERPRETER_BYTES + 4.0 * (limbs + 1) * numbers
        require(need, limit, "extended precision", "ask for fewer digits, or state a smaller problem", neighbours)

    def numbers(self, limbs: int) -> Numbers:
        (c, values), scaling = numbers_of(self.original, limbs), self.scaling
        factors = scaling.reduced.entries.value / self.original.entries.value
        return Numbers(c.combined(scaling.constraint * scaling.dual, c), values.combined(factors, values))

    def forward(self, point: Point, limbs: int) -> Point:
        """Map a point of the original, in any precision."""
        parts = (
            part.with_limbs(limbs) if isinstance(part, Vector) else Vector.of_doubles(part, limbs) for part in point
        )
        return Point._make(part * (1 / factor) for part, factor in zip(parts, self.scaling.factors()))


class Statement(Scaled):
    """The scaled program in the order of its SCM's plan."""

    def __init__(self, original: Program, options: Options, settings: Settings) -> None:
        super().__init__(original)
        analysis = Analysis(self.program, 1, True, settings.plan)
        path = BACK_END_PATHS.get(options.cholesky, options.scm)
        # Here every product counts, even in a small SCM. Long terms would double the limbs, though.
        if path == "auto" and self.program.m and not analysis.terms.longer_than(analysis.long_from).any():
            path = "dense" if analysis.cliques.density > settings.plan.dense_above else "sparse"
        self.plan = analysis.plan(replace(options, cholesky="auto", scm=path))
        self.has_long_terms = self.plan.scm == "sparse" and self.plan.long_terms > 0
        self.long_from = self.plan.long_from if self.has_long_terms else np.inf
        self.order = in_order(self.program, self.plan)
        self.program = self.order.reduced
        self.pipeline = Pipeline(original, [self.scaling, self.order])

    def numbers_in_scm(self, ranks: int) -> float:
        return (self.plan.factor_nonzeros + TILE / 2 * self.program.m) * (WORDS_IN_SUM if ranks > 1 else 1)

    def numbers(self, limbs: int) -> Numbers:
        c, values = super().numbers(limbs)
        return Numbers(c[self.order.constraints], values[self.order.sources[0]])

    def _places(self) -> tuple[Any, ...]:
        """Return for each element of x, X and Y its place in the original."""
        flat = np.arange(self.original.layout.length)[self.order.places()]
        return self.order.constraints, flat, flat

    def forward(self, point: Point, limbs: int) -> Point:
        return Point._make(part[places] for part, places in zip(super().forward(point, limbs), self._places()))

    def undo(self, point: Point) -> Point:
        parts = zip(point, self._places(), self.scaling.factors())
        return Point._make(part[inverse(places)] * factor for part, places, factor in parts)
