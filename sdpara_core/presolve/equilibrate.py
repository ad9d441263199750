"""Scales constraints, blocks and both objectives to a common size, by powers of two so that nothing is rounded."""

import numpy as np

from ..data.arrays import F64, maxima, run_bounds, sums
from ..data.layout import Kind
from ..data.program import Point, Program
from .base import Reduction

SWEEPS = 8


def _reciprocal(size: F64) -> F64:
    """Return the power of two nearest to 1 / size, or 1 where size is zero."""
    return np.exp2(-np.round(np.log2(np.where(size > 0, size, 1.0))))


def _line_scales(program: Program) -> F64:
    """Fit the logarithm of max|F_k| in each unit by a term for k plus a term for the unit (Curtis and Reid).

    A unit is what can be scaled without changing the cone: a PSD block, a second-order cone, or one scalar line.
    """
    layout, entries, m = program.layout, program.entries, program.m
    unit = np.where(layout.line_kind >= Kind.DIAGONAL, np.arange(layout.lines), layout.first_line[layout.line_block])
    variable = entries.matrix > 0
    keys = (entries.matrix[variable] - 1) * layout.lines + unit[program.lines[0][variable]]
    if not len(keys):
        return np.ones(layout.lines)
    order = np.argsort(keys, kind="stable")
    first = run_bounds(keys[order])[:-1]
    k, u = np.divmod(keys[order[first]], layout.lines)
    size = np.log2(np.maximum.reduceat(np.abs(entries.value[variable][order]), first))
    per_k, per_unit = np.maximum(np.bincount(k, minlength=m), 1), np.maximum(np.bincount(u, minlength=layout.lines), 1)
    of_unit = sums(u, size, layout.lines) / per_unit
    for _ in range(SWEEPS):
        of_k = sums(k, size - of_unit[u], m) / per_k
        of_unit = sums(u, size - of_k[k], layout.lines) / per_unit
    return np.exp2(-np.round(of_unit))[unit]


class Equilibration(Reduction):
    """F_k becomes constraint[k] line F_k; F_0 becomes primal line F_0; c becomes dual constraint c."""

    def __init__(self, program: Program) -> None:
        self.original, entries = program, program.entries
        self.line = _line_scales(program)
        value = entries.value * self.line[program.lines[0]]
        scales = _reciprocal(maxima(entries.matrix, np.abs(value), program.m + 1))
        self.primal, self.constraint = float(scales[0]), scales[1:]
        self.dual = float(_reciprocal(np.abs(program.c * self.constraint).max(initial=0.0)))
        scaled = entries._replace(value=value * scales[entries.matrix])
        self.reduced = Program(program.c * self.constraint * self.dual, program.layout, scaled)

    def _factors(self) -> tuple[F64, F64, F64]:
        layout = self.original.layout
        flat = np.repeat(self.line, np.maximum(layout.widths[layout.line_block], 1))
        return self.constraint / self.primal, 1 / (self.primal * flat), flat / self.dual

    def undo(self, point: Point, ray: bool) -> Point:
        return Point(*map(np.multiply, point, self._factors()))

    def forward(self, point: Point) -> Point:
        return Point(*map(np.divide, point, self._factors()))
