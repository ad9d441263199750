"""The natural units of a program: those in which all its numbers are as near to 1 as they can be.

The logarithms of the data are fitted by a term for each variable, each scale of the cone and the objective (Curtis and
Reid). A change of units shifts the fit by just as much, so whatever is measured in natural units ignores spelling.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..cones.geometry import scales_of
from ..data.arrays import F64, I64, Mask, maxima, offsets, sums
from ..data.program import Program
from . import fit_kernels
from .fit_kernels import Equations

# In bits, like all logarithms here.
TAME = 7.0  # data whose rows and columns all peak this near to 1 are well scaled
ROUNDING_LEVEL = 46.0  # an entry this far below the peaks of both its row and its column says nothing
OUTLIER = 8.0  # an entry this far below the fit has half the weight
FAR, FAR_AS_WRITTEN = 9.0, 9.0  # a big-M bound, in natural units and in the user's
SETTLED, EXACTLY = 0.02, 1e-13

FEWEST_STEPS, MOST_STEPS, EQUATION_VISITS = 10, 60, 3e6  # in one fit
REWEIGHTINGS = 2
SAMPLES = 16  # equations for each unknown, where there are more than SAMPLE_FROM in all
SAMPLE_FROM = 50_000


class Units(NamedTuple):
    """The typical size of each variable, of X on each row that carries a scale, and of the objective."""

    variable: F64
    row: F64
    objective: float
    big_m: Mask  # the rows of bounds that lie so far out that they probably stand for infinity
    tame: bool  # whether the data are well scaled as they are; then the fit would only chase their small entries
    least_variable: F64  # the smaller of `variable` and what the big-M bounds would make it


def _sample(*unknowns: I64) -> I64:
    """Return the indices of a random sample of the equations, with about SAMPLES for each unknown.

    Each argument lists one unknown of every equation.
    """
    count = len(unknowns[0])
    if count <= SAMPLE_FROM:
        return np.arange(count)
    chance = np.random.default_rng(0).random(count, np.float32)
    kept = np.zeros(count, bool)
    for unknown in unknowns:
        kept |= chance < (SAMPLES / np.maximum(np.bincount(unknown), 1)).astype(np.float32)[unknown]
    return np.flatnonzero(kept)


class _Fit:
    """The least-squares problem that asks for the logarithm of each scaled datum to be zero.

    Its unknowns `u` are the logarithms of: 1, each variable's unit, each row's unit^-1/2, and 1 / the objective's
    unit. Only the marked `variables` are among them.
    """

    def __init__(self, program: Program, usable: I64, variables: Mask, samples: bool = True) -> None:
        m, unknown = int(variables.sum()), offsets(variables)  # that of F_0 and of each marked variable
        row, col = program.rows
        scales = scales_of(program.layout)
        self.variables = slice(1, m + 1)
        self.rows = slice(m + 1, m + 1 + program.layout.rows)
        self.u = np.zeros(self.rows.stop + 1)

        # There is an equation u[a] + u[b] + u[c] = -log |datum| for each entry of the F_k, of c and of P.
        costed = np.flatnonzero(program.c)
        P = program.quadratic
        objective = self.rows.stop
        upper = P.row <= P.col
        left, right = m + 1 + scales.left[row[usable]], m + 1 + scales.right[col[usable]]
        a = unknown[np.concatenate([program.entries.matrix[usable], costed + 1, P.row[upper] + 1])]
        b = np.concatenate([left, 0 * costed, unknown[P.col[upper] + 1]])
        c = np.concatenate([right, np.full(len(costed) + upper.sum(), objective)])
        values = np.concatenate([program.entries.value[usable], program.c[costed], P.value[upper]])
        kept = _sample(a, b, c) if samples else np.arange(len(a))
        tilt = np.zeros(len(a))
        if len(scales.tilted):
            tilt[: len(left)] = (2 * scales.left_power - 1)[row[usable]]
        target = -np.log2(np.abs(values[kept]))
        self.equations = Equations(a[kept], b[kept], c[kept], tilt[kept], target, np.ones(len(target)))
        self.constants = self.equations.a == 0
        self.curvatures = (self.equations.c == objective) & (self.equations.b > 0)

    def misfit(self) -> F64:
        """Return the logarithm of each number in the units found so far."""
        a, b, c, tilt, target, _ = self.equations
        return self.u[a] + (1 + tilt) * self.u[b] + (1 - tilt) * self.u[c] - target

    def improve(self, weight: F64, steps: int | None = None, enough: float = SETTLED) -> bool:
        """Take steps of conjugate gradients. Return whether they have converged."""
        equations = self.equations._replace(weight=weight)
        n = len(self.u)
        twice = 1 + 2 * (equations.b == equations.c)
        diagonal = sums(equations.a, weight, n) + sums(equations.b, weight * twice, n) + sums(equations.c, weight, n)
        inverse = np.where(diagonal > 0, 1 / np.maximum(diagonal, 1e-9), 0.0)
        inverse[0] = 0.0
        steps = steps or int(np.clip(EQUATION_VISITS / (1 + len(weight)), FEWEST_STEPS, MOST_STEPS))
        return fit_kernels.fit(len(weight), equations, n, inverse, steps, enough, self.u, np.empty(3 * n))

    def enlarge(self, bits: float) -> None:
        """Enlarge all units together. Only F_0 and P notice, and they may be too few to move the fit by themselves."""
        self.u[self.variables] += bits
        self.u[self.rows] -= bits / 2
        self.u[-1] -= bits

    def row_units(self) -> F64:
        return np.exp2(-2 * self.u[self.rows])


def _origin_clearance(program: Program, row_units: F64) -> F64:
    """Return for each row a lower bound on how far inside its cone the point x = 0 lies, in the given units."""
    scales = scales_of(program.layout)
    constant = program.entries.matrix == 0
    row, col = (global_row[constant] for global_row in program.rows)
    return scales.clearance(row, col, -program.entries.value[constant] / scales.of_entries(row_units, row, col))


def _fitted(program: Program, usable: I64, alone: I64, cone_peak: F64, active: Mask) -> tuple[F64, F64, float, Mask]:
    """Return the units of the variables, of the rows and of the objective, and the rows of the big-M bounds.

    The `usable` entries are fitted. Each of those that are `alone` then gives its variable a unit.
    """
    is_fitted = np.ones(program.m, bool)
    is_fitted[program.entries.matrix[alone] - 1] = False
    fit = _Fit(program, usable, is_fitted)
    written = np.where(active, 0.0, _origin_clearance(program, np.ones(program.layout.rows)))
    row = np.clip(fit.equations.b - fit.rows.start, 0, program.layout.rows)
    # A constraint that x = 0 satisfies may be a stand-in for infinity, so at first only the others set the scale.
    optional = fit.constants & np.append(written > 0, False)[row]
    binding = (fit.constants & ~optional) | fit.curvatures

    # Fit the coefficients first, and then move all units together to suit the constants.
    fit.improve(1.0 * ~(binding | optional))
    if (proved := fit.constants & np.append(active, False)[row]).any():
        binding = proved
    if binding.any():
        fit.enlarge(float(np.median(np.where(fit.constants, 1, -1)[binding] * fit.misfit()[binding])))
        fit.improve(1.0 * ~optional)
    elif optional.any():
        fit.enlarge(float(fit.misfit()[optional].min()))

    # A bound is far if it is so both in these units and as written. The last fits ignore it.
    far = (_origin_clearance(program, fit.row_units()) > 2**FAR) & (written > 2**FAR_AS_WRITTEN * cone_peak)
    counted = 1.0 * ~(fit.constants & np.append(far, False)[row])
    fit.improve(counted)

    # Tiny entries would pull the fit down, so they get less weight.
    for _ in range(REWEIGHTINGS):
        fit.improve(counted / (1 + (np.minimum(fit.misfit(), 0.0) / OUTLIER) ** 4))
    variable, row_units = np.empty(program.m), fit.row_units()
    variable[is_fitted] = np.exp2(fit.u[fit.variables])
    of_entries = scales_of(program.layout).of_entries(row_units, *(index[alone] for index in program.rows))
    variable[program.entries.matrix[alone] - 1] = of_entries / np.abs(program.entries.value[alone])
    return variable, row_units, float(np.exp2(-fit.u[-1])), far


def objective_power(program: Program) -> float:
    """Return the power of two that is nearest to the objective's median coefficient, or 1 without an objective."""
    coefficients = np.abs(np.concatenate([program.c[program.c != 0], program.quadratic.value]))
    return float(np.exp2(np.round(np.median(np.log2(coefficients))))) if len(coefficients) else 1.0


def natural_units(program: Program, active: Mask | None = None) -> Units:
    """Fit the units. `active` marks the rows of large bounds that have proved to matter, and so must set the units."""
    layout, entries, cone = program.layout, program.entries, program.layout.row_cone
    column_peak, row_peak = program.peaks
    peaks = np.append(column_peak, row_peak)
    tame = bool((np.abs(np.log2(peaks[peaks > 0])) <= TAME).all())
    power = objective_power(program)
    if tame and not program.tolerance.in_own_units:
        ones = np.ones(program.m)
        return Units(ones, np.ones(layout.rows), power, np.zeros(layout.rows, bool), tame, ones)
    count = len(entries.value)
    usable, alone = np.arange(count), np.zeros(0, np.int64)
    if count > SAMPLE_FROM:  # a variable of one entry can fit it exactly, so it says nothing about the others
        is_alone = np.bincount(entries.matrix, minlength=program.m + 1) == 1
        is_alone &= np.append(False, (program.c == 0) & ~program.quadratic.support(program.m))
        usable, alone = (np.flatnonzero(which[entries.matrix]) for which in (~is_alone, is_alone))
    if len(usable) > 10 * SAMPLE_FROM:
        usable = usable[_sample(*(index[usable] for index in (entries.matrix, *program.rows)))]
    level = np.minimum(column_peak[entries.matrix[usable]], row_peak[program.rows[0][usable]])
    usable = usable[np.abs(entries.value[usable]) >= 2**-ROUNDING_LEVEL * level]
    # The fit stops before it has converged, so it must not have to find the objective's factor itself.
    P = program.quadratic
    normalised = replace(program, c=program.c / power, quadratic=P._replace(value=P.value / power))
    program.lend_positions(normalised)
    active = np.zeros(layout.rows, bool) if active is None else active
    fit = partial(_fitted, normalised, usable, alone, maxima(cone, row_peak, layout.rows)[cone])
    variable, row, objective, far = fit(active)
    least = np.minimum(variable, fit(active | far)[0]) if far.any() and program.tolerance.in_own_units else variable
    return Units(variable, row, objective * power, far, tame, least)


def exact_units(program: Program, steps: int) -> tuple[F64, F64] | None:
    """Return the units of the variables and of the rows from the plain fit, or None if it needs more steps.

    The data in these units are the same, to rounding, in whatever units they were written.
    """
    fit = _Fit(program, np.arange(len(program.entries.value)), np.ones(program.m, bool), samples=False)
    if steps < 1 or not fit.improve(fit.equations.weight, steps, EXACTLY):
        return None
    return np.exp2(fit.u[fit.variables]), fit.row_units()
