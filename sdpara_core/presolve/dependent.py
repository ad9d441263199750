"""Drops empty and dependent constraints and equalities. Those that contradict the others give a certificate."""

import numpy as np

from ..data.arrays import F64, I64, sums
from ..data.layout import Kind
from ..problem import Point, Problem
from .base import Ray
from .equilibrate import Equilibration
from .null_space import Dependencies, dependencies, entangled
from .rearrange import Rearrangement, without_lines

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


def drop_dependent_constraints(problem: Problem) -> Rearrangement | Ray | None:
    layout, k, place = problem._layout, problem._entries.matrix - 1, problem._places[0]
    suspects = entangled(k[k >= 0], place[k >= 0], problem.m, layout.length)
    if not suspects.any():
        return None
    scaling, used = Equilibration(problem), (k >= 0) & suspects[k]
    found = dependencies(k[used], place[used], scaling.reduced._entries.value[used], suspects)
    if clash := _contradiction(found, scaling.reduced.c):
        return Ray.in_x(problem, -scaling.constraint * sums(*clash, problem.m))
    if not len(found.redundant):
        return None
    return Rearrangement(problem, layout, np.arange(layout.lines), np.delete(np.arange(problem.m), found.redundant))


def drop_dependent_equalities(problem: Problem) -> Rearrangement | Ray | None:
    layout, k, line = problem._layout, problem._entries.matrix, problem._lines[0]
    if not (equality := layout.line_kind == Kind.ZERO).any():
        return None
    used = equality[line] & (k > 0)
    suspects = equality & entangled(line[used], k[used], layout.lines, problem.m + 1)
    if not suspects.any():
        return None
    scaling, used = Equilibration(problem), used & suspects[line]
    value = scaling.reduced._entries.value
    found = dependencies(line[used], k[used], value[used], suspects)
    constant = (k == 0) & (problem._entries.row == problem._entries.col)
    if clash := _contradiction(found, sums(line[constant], value[constant], layout.lines)):
        return Ray.on_lines(problem, clash[0], clash[1] * scaling.line[clash[0]])
    if not len(found.redundant):
        return None
    return _FewerEqualities(problem, *without_lines(layout, found.redundant), np.arange(problem.m))


class _FewerEqualities(Rearrangement):
    def undo(self, point: Point, ray: bool) -> Point:
        point, layout = super().undo(point, ray), self.original._layout
        point.X[layout.diagonal[layout.line_kind == Kind.ZERO]] = 0.0
        return point
