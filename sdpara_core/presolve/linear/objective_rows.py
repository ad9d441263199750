"""Takes out the rows that ADMM need not project onto a cone."""

from dataclasses import replace

import numpy as np

from ...data.arrays import F64
from ...data.program import Point, Program
from ...data.selection import without_rows
from ...data.structure import block_structure
from ..rearrange import Rearrangement


def without_repeated_blocks(program: Program) -> Rearrangement | None:
    layout = program.layout
    repeats = block_structure(program, layout.widths > 0).original != np.arange(layout.count)
    if not repeats.any():
        return None
    return Rearrangement(program, *without_rows(layout, repeats[layout.row_block]), np.arange(program.m))


class _WithoutSoftEqualities(Rearrangement):
    """The method must add their cost to the objective itself. The multiplier of each is minus its residual over δ."""

    def __init__(self, program: Program, softness: F64) -> None:
        soft = softness > 0
        self.softness, self.equalities = softness[soft], program.layout.diagonal[soft]
        super().__init__(replace(program, softness=None), *without_rows(program.layout, soft), np.arange(program.m))

    def undo(self, point: Point, ray: bool) -> Point:
        x, X, Y = super().undo(point, ray)
        Y[self.equalities] = 0.0 if ray else -X[self.equalities] / self.softness
        X[self.equalities] = 0.0
        return Point(x, X, Y)


def without_soft_equalities(program: Program) -> Rearrangement | None:
    return None if program.softness is None else _WithoutSoftEqualities(program, program.softness)
