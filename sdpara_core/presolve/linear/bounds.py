"""Sets aside bounds that stand for infinity. The verdict checks them afterwards, with everything else."""

import numpy as np

from ...cones.geometry import scales_of
from ...data.arrays import F64, Mask, maxima, sums
from ...data.program import Point, Program
from ...data.selection import without_rows
from ..rearrange import Rearrangement


def set_aside(program: Program, rows: Mask) -> Rearrangement:
    return Rearrangement(program, *without_rows(program.layout, rows), np.arange(program.m))


class _WithoutSlackVariables(Rearrangement):
    """Drops slack variables and the cones that they are in. Undoing makes each just large enough for its cones."""

    def __init__(self, program: Program, sign: F64) -> None:
        layout, matrix, (row, _) = program.layout, program.entries.matrix, program.rows
        self.sign = sign
        self.own = np.flatnonzero(sign[matrix] != 0)
        dropped = (sums(layout.row_cone[row[self.own]], np.ones(len(self.own)), layout.rows) > 0)[layout.row_cone]
        self.inside = np.flatnonzero(dropped[row])
        super().__init__(program, *without_rows(layout, dropped), np.flatnonzero(sign[1:] == 0))

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        program, (row, col) = self.original, self.original.rows
        places, first = np.unique(program.places[0][self.inside], return_index=True)
        clearance = scales_of(program.layout).clearance(row[self.inside[first]], col[self.inside[first]], X[places])
        needed = -clearance[row[self.own]] / np.abs(program.entries.value[self.own])
        lift = (self.sign * maxima(program.entries.matrix[self.own], needed, program.m + 1))[1:]
        return Point(x + lift, X + program.combination(0.0, lift), Y)


def drop_slack_variables(program: Program) -> Rearrangement | None:
    """Drop each variable that costs nothing and can satisfy all its cones by growing, like t in |x| <= t."""
    layout, (matrix, _, _, _, value), (row, col) = program.layout, program.entries, program.rows
    scales = scales_of(layout)
    count = program.m + 1

    # A slack variable costs nothing, and has entries of one sign, all on the axes of cones.
    central = (row == col) & scales.on_axis[row]
    eligible = np.append(False, (program.c == 0) & ~program.quadratic.support(program.m))
    eligible &= sums(matrix, ~central, count) == 0
    sign = eligible * ((sums(matrix, value > 0, count) > 0) * 1.0 - (sums(matrix, value < 0, count) > 0))

    # It must cover the whole axis of each cone that it is in.
    own = sign[matrix] != 0
    keys, covered = np.unique(matrix[own] * layout.rows + scales.cone[row[own]], return_counts=True)
    k, cone = np.divmod(keys, max(layout.rows, 1))
    sign[k[covered < sums(scales.cone, scales.on_axis, layout.rows)[cone]]] = 0.0
    return _WithoutSlackVariables(program, sign) if sign.any() else None
