"""Drops empty and dependent constraints and equalities. Those that contradict the others give a certificate."""

import numpy as np

from ..data.arrays import F64, I64, sums
from ..data.layout import Kind
from ..data.program import Point, Program
from ..data.selection import without_lines
from .base import Ray
from .equilibrate import equilibrate
from .null_space import Dependencies, dependencies, entangled
from .rearrange import Rearrangement

CONTRADICTION = 1e-9  # relative to the equilibrated right-hand sides


def _contradiction(found: Dependencies, rhs: F64) -> tuple[I64, F64] | None:
    """Return rows and weights that combine to zero while their right-hand sides add up to one."""
    count = len(found.redundant)
    mismatch = sums(found.combination, found.weight * rhs[found.row], count)
    relative = np.abs(mismatch) / sums(found.combination, np.abs(found.weight), count)
    if relative.max(initial=0.0) <= CONTRADICTION * np.abs(rhs).max(initial=0.0):
        return None
    worst = found.combination == relative.argmax()
    return found.row[worst], found.weight[worst] / mismatch[relative.argmax()]


def drop_dependent_constraints(program: Program) -> Rearrangement | Ray | None:
    layout = program.layout
    k = program.entries.matrix - 1
    place = program.places[0]
    linear = ~program.quadratic.support(program.m)
    eligible = np.append(linear, False)[k]
    suspects = linear & entangled(k[eligible], place[eligible], program.m, layout.length)
    if not suspects.any():
        return None
    scaling = equilibrate(program)
    used = (k >= 0) & suspects[k]
    found = dependencies(k[used], place[used], scaling.reduced.entries.value[used], suspects)
    if clash := _contradiction(found, scaling.reduced.c):
        return Ray.in_x(program, -scaling.constraint * sums(*clash, program.m))
    if not len(found.redundant):
        return None
    return Rearrangement(program, layout, np.arange(layout.lines), np.delete(np.arange(program.m), found.redundant))


def drop_dependent_equalities(program: Program) -> Rearrangement | Ray | None:
    layout = program.layout
    k = program.entries.matrix
    line = program.lines[0]
    if not (equality := layout.line_kind == Kind.ZERO).any():
        return None
    used = equality[line] & (k > 0)
    suspects = equality & entangled(line[used], k[used], layout.lines, program.m + 1)
    if not suspects.any():
        return None
    scaling = equilibrate(program)
    used = used & suspects[line]
    value = scaling.reduced.entries.value
    found = dependencies(line[used], k[used], value[used], suspects)
    constant = (k == 0) & (program.entries.row == program.entries.col)
    if clash := _contradiction(found, sums(line[constant], value[constant], layout.lines)):
        return Ray.on_lines(program, clash[0], clash[1] * scaling.line[clash[0]])
    if not len(found.redundant):
        return None
    return _FewerEqualities(program, *without_lines(layout, found.redundant), np.arange(program.m))


class _FewerEqualities(Rearrangement):
    again = Rearrangement.moved

    def undo(self, point: Point, ray: bool) -> Point:
        point = super().undo(point, ray)
        layout = self.original.layout
        point.X[layout.diagonal[layout.line_kind == Kind.ZERO]] = 0.0
        return point
