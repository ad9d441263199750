"""Equilibration: scales the data to a common size, by powers of two so that nothing is rounded.

    F_k ← d_k D F_k D,    F_0 ← p D F_0 D,    c_k ← q d_k c_k.

The diagonal matrix D comes from the least-squares fit of logarithms by Curtis and Reid (1972). Then d, p and q bring
the largest entries of each F_k, of F_0 and of c near 1.
"""

from dataclasses import replace

import numpy as np

from ...cones.geometry import scales_of
from ...data.arrays import F64, maxima, run_bounds, sums
from ...data.entries import Entries, summed
from ...data.program import Point, Program
from ...verdict.units import Units
from ..base import Reduction, Weights

SWEEPS = 8
EVEN_WITHIN = 6.0  # bits; the scales inside a block stay equal unless they differ by more


def _reciprocal(size: F64) -> F64:
    """Return the power of two nearest to 1 / size, or 1 where size is zero."""
    return np.exp2(-np.round(np.log2(np.where(size > 0, size, 1.0))))


class Scaling(Reduction):
    """Scales the rows, the variables, F_0 and the objective.

    With D² = diag(row), F_k becomes constraint[k] D F_k D, F_0 becomes primal D F_0 D, and c_k becomes dual
    constraint[k] c_k.
    """

    def __init__(self, program: Program, row: F64, constraint: F64, primal: float, dual: float) -> None:
        self.original, self.row, self.constraint, self.primal, self.dual = program, row, constraint, primal, dual
        self.scales = scales_of(program.layout)
        entries = program.entries
        P = program.quadratic
        factor = self.scales.of_entries(row, *program.rows) * np.append(primal, constraint)[entries.matrix]
        entries = entries._replace(value=entries.value * factor)
        if self.scales.shears.size and len((more := self.scales.shear_entries(entries, program.rows[0], row)).value):
            entries = summed(Entries.joined([entries, more]), program.layout)
        self.reduced = replace(
            program,
            c=program.c * constraint * dual,
            entries=entries,
            quadratic=P._replace(value=P.value * constraint[P.row] * constraint[P.col] * (dual / primal)),
            constant=program.constant * primal * dual,
        )
        if entries.row is program.entries.row:
            program.lend_positions(self.reduced)

    def again(self, program: Program) -> "Scaling":
        return Scaling(program, self.row, self.constraint, self.primal, self.dual)

    def factors(self) -> tuple[F64, F64, F64]:
        flat = self.scales.of_places(self.row)
        for_X = np.divide(1 / self.primal, flat)
        return self.constraint / self.primal, for_X, np.divide(flat, self.dual, out=flat)

    def _scaled(self, operation: np.ufunc, point: Point) -> Point:
        return Point._make(operation(part, factor, out=factor) for part, factor in zip(point, self.factors()))

    def _sheared(self, point: Point, undo: bool) -> Point:
        sheared = self.scales.sheared
        return Point(point.x, sheared(point.X, self.row, False, undo), sheared(point.Y, self.row, True, undo))

    def undo(self, point: Point, ray: bool) -> Point:
        return self._sheared(self._scaled(np.multiply, point), undo=True)

    def forward(self, point: Point) -> Point:
        return self._sheared(self._scaled(np.divide, point), undo=False)

    def carry(self, weights: Weights) -> Weights:
        return Weights(
            weights.constraint / (self.constraint * self.dual),
            weights.row / (self.scales.of_rows(self.row) * self.primal),
            weights.objective / (self.primal * self.dual),
        )


def _cone_scales(program: Program) -> F64:
    """Fit the logarithm of max|F_k| in each cone by a term for k plus a term for the cone (Curtis and Reid)."""
    layout, entries, m, cone = program.layout, program.entries, program.m, program.layout.row_cone
    variable = entries.matrix > 0
    keys = (entries.matrix * layout.rows + cone[program.rows[0]])[variable]
    if not len(keys):
        return np.ones(layout.rows)
    size = np.abs(entries.value[variable])
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        keys, size = keys[order], size[order]

    # Take the largest entry of each F_k in each cone.
    first = run_bounds(keys)[:-1]
    k, p = np.divmod(keys[first] - layout.rows, layout.rows)
    size = np.log2(np.maximum.reduceat(size, first))

    # Fit the two kinds of term in turn.
    per_k = np.maximum(np.bincount(k, minlength=m), 1)
    per_cone = np.maximum(np.bincount(p, minlength=layout.rows), 1)
    of_cone = sums(p, size, layout.rows) / per_cone
    for _ in range(SWEEPS):
        of_k = sums(k, size - of_cone[p], m) / per_k
        of_cone = sums(p, size - of_k[k], layout.rows) / per_cone
    return np.exp2(-np.round(of_cone))[cone]


def equilibrate(program: Program, row: F64 | None = None) -> Scaling:
    """Scale the rows, by default from the F_k alone. Then make the largest entry of each F_k, and of c, about 1."""
    row = _cone_scales(program) if row is None else row
    entries = program.entries
    curvature = program.quadratic.diagonal(program.m)
    size = np.abs(entries.value) * scales_of(program.layout).of_entries(row, *program.rows)
    peaks = maxima(entries.matrix, size, program.m + 1)
    primal = float(_reciprocal(peaks[0]))
    constraint = _reciprocal(peaks[1:])
    slopes = np.abs(program.c * constraint)
    curvature = curvature * constraint**2 / primal
    typical_curvature = np.median(curvature[curvature > 0]) if curvature.any() else 0.0
    dual = float(_reciprocal(np.maximum(slopes.max(initial=0.0), typical_curvature)))
    return Scaling(program, row, constraint, primal, dual)


def row_factors(program: Program, row_units: F64, even_within: float = EVEN_WITHIN) -> F64:
    """Return powers of two near 1 / row_units.

    The rows of a block get one factor, unless their units differ by more than `even_within` bits. Then they differ by
    powers of four, so that their square roots are exact too.
    """
    layout = program.layout
    carriers = scales_of(program.layout).carriers
    cone = layout.row_cone
    bits = -np.log2(row_units)
    counts = np.maximum(np.bincount(cone[carriers], minlength=layout.rows), 1)
    mean = np.round(sums(cone[carriers], bits[carriers], layout.rows) / counts)[cone]
    spread = 2 * maxima(cone[carriers], np.abs(bits - mean)[carriers], layout.rows)[cone]
    return np.exp2(mean + np.where(spread > even_within, 2 * np.round((bits - mean) / 2), 0.0))


def in_units(program: Program, units: Units, even_within: float = EVEN_WITHIN) -> Scaling:
    row = row_factors(program, units.row, even_within)
    dual = float(_reciprocal(np.array(units.objective)))
    return Scaling(program, row, _reciprocal(1 / units.variable), 1.0, dual)
