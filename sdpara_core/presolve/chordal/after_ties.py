"""Chordal decomposition of a model whose sparsity shows only once its ties are eliminated.

A plain matrix variable with X == X.T uses all its elements, and so does one with a mask of zeros. The ties hold exactly
in the answer, and leave no dual residual, so they need not be judged.
"""

import numpy as np

from ...data.arrays import F64, I64
from ...data.layout import flattened
from ...data.program import Point, Program
from ..linear.noise import drop_noise
from ..linear.ties import eliminate_ties
from ..rearrange import Rearrangement
from .conversion import Conversion
from .pattern import Pattern


def ties_before_cliques(program: Program) -> Rearrangement | None:
    """Return the elimination of a model's ties, unless one of them might be rounding noise."""
    if not program.tolerance.keeps_x_feasible:
        return None
    has_noise = (clean := drop_noise(program)) and len(clean.reduced.entries.value) < len(program.entries.value)
    return None if has_noise else eliminate_ties(program)


class ConversionAfterTies(Conversion):
    """Its constructor takes `groups` for the rows of the reduced program. All else refers to the program with ties."""

    def __init__(self, ties: Rearrangement, groups: I64, pattern: Pattern | None = None) -> None:
        super().__init__(ties.reduced, groups, pattern)
        self.ties, self.layout = ties, ties.original.layout
        self.groups, groups = np.full(self.layout.rows, -1), self.groups
        self.groups[ties.rows] = groups

    def whole_x(self, point: Point, ray: bool) -> F64:
        return self.ties.undo(self.original.origin()._replace(x=super().whole_x(point, ray)), ray).x

    def whole_blocks(self, point: Point, dual: bool, ray: bool) -> list[F64]:
        flat = flattened(super().whole_blocks(point, dual, ray))
        _, X, Y = self.ties.undo(Point(super().whole_x(point, ray), flat, flat.copy()), ray)
        return self.layout.split(Y if dual else X)

    def summary(self) -> list[dict[str, int]]:
        blocks = self.layout.row_block[self.ties.rows[self.original.layout.first_row[:-1]]]
        return [split | {"block": int(blocks[split["block"]])} for split in super().summary()]

    def original_rows(self, rows: I64) -> I64:
        return self.ties.rows[super().original_rows(rows)]
