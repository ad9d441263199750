"""Makes an inequality an equality where a costless variable can always rise until it holds with equality.

cvxpy writes ‖u‖ <= t as ‖u‖ <= s and s <= t, with a new variable s. Raising s harms nothing but s <= t, so some
optimum has s = t, and that tie then removes s. The multiplier of the equality is what the other cones put on s, which
is not negative.
"""

import numpy as np

from ...cones.geometry import scales_of
from ...data.arrays import I64, sums
from ...data.layout import Kind
from ...data.program import Point, Program
from ...data.selection import grouped
from ..rearrange import Rearrangement

FEWEST = 40  # with fewer such variables, removing them costs more than it saves


class _Tight(Rearrangement):
    def __init__(self, program: Program, rows: I64) -> None:
        layout = program.layout
        labels, kinds = layout.row_block.copy(), layout.row_kind.copy()
        labels[rows], kinds[rows] = layout.count, Kind.ZERO
        self.tight = layout.diagonal[rows]
        super().__init__(program, *grouped(layout, labels, kinds), np.arange(program.m))

    def again(self, program: Program) -> Rearrangement:
        return self.moved(program)

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        Y[self.tight] = np.maximum(Y[self.tight], 0.0)
        return Point(x, X, Y)


def tighten_epigraphs(program: Program) -> Rearrangement | None:
    layout, (matrix, _, _, _, value), (row, col) = program.layout, program.entries, program.rows
    count, is_costless = program.m + 1, np.append(False, (program.c == 0) & ~program.quadratic.support(program.m))
    if is_costless.sum() < FEWEST:
        return None

    # All entries of such a variable but one are positive, and lie on a diagonal or at the head of a cone.
    helps = (row == col) & scales_of(layout).on_axis[row] & (value > 0)
    is_free_to_rise = is_costless & (np.bincount(matrix[~helps], minlength=count) == 1)
    harms = np.flatnonzero(~helps & is_free_to_rise[matrix])

    # That one must be in a scalar inequality with at most one other variable, which does not rise itself.
    weight = (matrix > 0) * 1.0 + is_free_to_rise[matrix]
    rows = row[harms]
    rows = rows[(layout.row_kind[rows] == Kind.DIAGONAL) & (sums(row, weight, layout.rows)[rows] <= 3)]
    return _Tight(program, rows) if len(rows) >= FEWEST else None
