"""Drops empty and dependent constraints and equalities. Those that contradict the others give a certificate."""

from dataclasses import replace

import numpy as np

from ...data.arrays import F64, I64, sums
from ...data.entries import Entries
from ...data.layout import Kind
from ...data.program import Point, Program
from ...data.selection import without_rows
from ..base import Ray, Reduction
from ..pipeline import Pipeline
from ..rearrange import Rearrangement
from ..scaling.equilibrate import equilibrate
from .null_space import Dependencies, dependencies, entangled

DEPENDENT, ROUNDING = 1e-11, 2e-15  # of the terms of a combination
WEAK = 8  # directions that the judge looks along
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


class Differences(Reduction):
    """Puts its small difference from the others in the place of each F_k that is nearly their combination.

    The SCM squares the condition of the F_k, so it could not tell them apart. With x = Tu, the new F are F T.
    """

    def __init__(self, program: Program, found: Dependencies, weight: F64) -> None:
        from scipy import sparse

        m, (matrix, _, _, _, value) = program.m, program.entries
        self.original, self.changed, stays = program, found.redundant, np.ones(m, bool)
        stays[self.changed] = False
        combinations = sparse.csr_array((weight, (found.row, self.changed[found.combination])), (m, m))
        self.T, own = combinations + sparse.diags_array(1.0 * stays), matrix > 0
        F = sparse.csr_array((value[own], (matrix[own] - 1, program.places[0][own])), (m, program.layout.length))
        new = sparse.coo_array(combinations.T @ F)
        differences = Entries(new.row.astype(np.int64) + 1, *program.layout.locate(new.col.astype(np.int64)), new.data)
        entries = Entries.joined(
            [program.entries.take(np.append(True, stays)[matrix]), differences.take(new.data != 0)]
        )
        self.reduced = replace(program, c=self.T.T @ program.c, entries=entries)

    def undo(self, point: Point, ray: bool) -> Point:
        return point._replace(x=self.T @ point.x)

    def forward(self, point: Point) -> Point:
        amounts = sums(self.changed, (point.x / self.T.diagonal())[self.changed], len(point.x))
        return point._replace(x=point.x - self.T @ amounts + amounts)


def drop_dependent_constraints(program: Program) -> Reduction | Ray | None:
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
    # Where the promise is about x, a direction that the data barely see may still be the one that matters.
    is_exact = program.tolerance.keeps_x_feasible and not program.swapped
    near, found = found, found.take(found.residual <= (ROUNDING if is_exact else DEPENDENT))
    if clash := _contradiction(found, scaling.reduced.c):
        return Ray.in_x(program, -scaling.constraint * sums(*clash, program.m))
    if is_exact and len(found.redundant) < len(near.redundant):
        near = near.take(near.residual > ROUNDING)
        return Differences(program, near, near.weight * scaling.constraint[near.row])
    if not len(found.redundant):
        return None
    return Rearrangement(program, layout, np.arange(layout.rows), np.delete(np.arange(program.m), found.redundant))


def drop_dependent_equalities(program: Program) -> Rearrangement | Ray | None:
    layout = program.layout
    k = program.entries.matrix
    row = program.rows[0]
    if not (equality := layout.row_kind == Kind.ZERO).any():
        return None
    used = equality[row] & (k > 0)
    suspects = equality & entangled(row[used], k[used], layout.rows, program.m + 1)
    if not suspects.any():
        return None
    scaling = equilibrate(program)
    used = used & suspects[row]
    value = scaling.reduced.entries.value
    found = dependencies(row[used], k[used], value[used], suspects)
    found = found.take(found.residual <= DEPENDENT)
    constant = (k == 0) & (program.entries.row == program.entries.col)
    if clash := _contradiction(found, sums(row[constant], value[constant], layout.rows)):
        return Ray.on_rows(program, clash[0], clash[1] * scaling.row[clash[0]])
    if not len(found.redundant):
        return None
    return _FewerEqualities(program, *without_rows(layout, found.redundant), np.arange(program.m))


class _FewerEqualities(Rearrangement):
    again = Rearrangement.moved

    def undo(self, point: Point, ray: bool) -> Point:
        point = super().undo(point, ray)
        layout = self.original.layout
        point.X[layout.diagonal[layout.row_kind == Kind.ZERO]] = 0.0
        return point


def weak_directions(pipeline: Pipeline) -> list[F64]:
    """Return the last few directions of the original x that `Differences` have made variables of."""
    found = [
        (k, v) for k, step in enumerate(pipeline.steps) if isinstance(step, Differences) for v in step.changed[-WEAK:]
    ]
    directions = []
    for k, variable in found[-WEAK:]:
        start = Pipeline(pipeline.original, pipeline.steps[: k + 1])
        point = start.reduced.origin()
        point.x[variable] = 1.0
        directions.append(start.undo(point, ray=True).x)
    return directions
