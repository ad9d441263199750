"""Farkas certificates of infeasibility, tested entry by entry, so that no change of units makes or breaks one.

    no feasible x:    Y in the dual cone,  F_k•Y = 0,  F_0•Y = 1
    no feasible Y:    Σ x_k F_k in the cone,  Px = 0,  c'x = -1

An iterate is a large multiple of a ray, plus a point of ordinary size. So its small elements are set to zero before the
test. The natural units only say which elements are small; the test does not use them. A candidate that meets a
tolerance counts only once it has been sharpened to the rounding of the data.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..cones.entropy.geometry import without_tangents
from ..cones.geometry import cone_violation, scales_of
from ..data.arrays import F64, Mask
from ..data.program import Point, Program, Quadratic
from .dimacs import ROUNDING, norm
from .units import Units

TOLERANCE = 1e-8  # of a ray, relative to the norms of the data
CANDIDATE = 1e-6  # each equation of a candidate holds to this share of its own terms
MARGIN = 1e-3  # and to this share of the objective's, relative to its terms
NOISE = 100 * ROUNDING
SPURIOUS = 100.0  # times the error of a candidate; a smaller eigenvalue is taken for zero
TRIES = 3  # to sharpen candidates whose errors are in one decade
CUTS = (0.0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3)  # of the largest element
SMALL = 1e-9  # likewise
UNCANCELLED = 0.1  # of an equation's terms
DEPTH = 20  # of a chain of such equations


def supports(sizes: F64, cuts: tuple[float, ...] = CUTS) -> Iterator[Mask]:
    """Yield masks of the elements above each of a rising series of thresholds."""
    previous = -1
    for cut in cuts:
        kept = sizes > cut * sizes.max(initial=0.0)
        if kept.sum() != previous:
            yield kept
        previous = kept.sum()


def _allowed(gain: float, terms: float, natural_terms: float) -> float:
    """Return the relative error that a ray may have, or -1 if its objective `gain` could be mere rounding.

    `terms` is the sum of the sizes of that objective's terms. `natural_terms` is the same sum if all data had their
    natural size.
    """
    return min(CANDIDATE, MARGIN * gain / terms) if gain > NOISE * (terms + natural_terms) else -1.0


def _outside(program: Program, flat: F64, sizes: F64, dual: bool) -> float:
    """Return how far a point is outside the cone, in the units in which `sizes` are 1."""
    scales = scales_of(program.layout)
    return cone_violation(program.layout, scales.relative(flat, sizes, dual), dual)


def _largest_share(parts: F64, terms: F64) -> float:
    return float((np.abs(parts) / np.where(terms > 0, terms, 1.0)).max(initial=0.0))


class Effort:
    """Limits the work on candidates that are not rays. An iteration offers many, which are all much alike."""

    def __init__(self) -> None:
        self.tries: Counter[int] = Counter()

    def allows(self, error: float) -> bool:
        self.tries[decade := int(math.log10(max(error, ROUNDING)))] += 1
        return self.tries[decade] <= TRIES


def _is_flat(P: Quadratic, x: F64) -> bool:
    """Return whether x'Px = 0. Any curvature that the rounding of P's entries cannot explain bounds the objective."""
    terms = P.value.astype(np.longdouble) * x[P.row] * x[P.col]
    return bool(terms.sum() <= ROUNDING * min(np.abs(terms).sum(), 10 * np.sqrt(terms @ terms)))


def _supports_of_Y(program: Program, units: Units, Y: F64, sizes: F64) -> Iterator[Mask]:
    """Yield the rows above each threshold, and then those that remain without the logarithms that a ray leaves out.

    Some elements of such a cone's dual stay small. But the others fall behind the ray only as 1 / log of its length. So
    the whole cone is dropped, and then, in turn, each cone in an equation whose terms no longer cancel.
    """
    yield from supports(sizes * units.row)
    layout, scales, cone = program.layout, scales_of(program.layout), program.layout.row_cone
    has_logarithm = layout.is_entropy[layout.row_block]
    has_logarithm[scales.shears[0]] = True
    kept = sizes * units.row > SMALL * (sizes * units.row).max()
    dropped = np.intersect1d(cone[has_logarithm], cone[scales.carriers[~kept[scales.carriers]]])
    if not len(dropped):
        return
    for _ in range(DEPTH):
        kept &= ~np.isin(cone, dropped)
        yardstick = scales.of_places(sizes * kept)
        products, terms = program.products(Y * (yardstick > 0)), program.products(yardstick, absolute=True)
        is_unmet = np.abs(products[1:]) > UNCANCELLED * terms[1:]
        touched = program.combination(0.0, is_unmet.astype(np.float64), absolute=True) * yardstick
        if not len(dropped := cone[touched[layout.diagonal] > 0]):
            break
    yield kept


def primal_infeasibility_ray(program: Program, units: Units, point: Point, effort: Effort) -> Point | None:
    """Return a point near Y in the dual cone, with F_k•Y = 0 and F_0•Y = 1, if there is one."""
    scales, Y = scales_of(program.layout), point.Y
    if not np.isfinite(Y).all() or not program.products(Y)[0] > 0:
        return None
    whole = scales.sizes(Y)
    for kept in _supports_of_Y(program, units, Y, whole):
        yardstick = scales.of_places(whole * kept)
        ray = Y * (yardstick > 0)
        products, terms = program.products(ray), program.products(yardstick, absolute=True)
        allowed = _allowed(products[0], terms[0], float((whole * kept) @ units.row))
        error = _largest_share(products[1:], terms[1:])
        if not error <= allowed:
            continue
        witnessed = without_tangents(program.layout, ray, point.X, dual=True)
        if not (error := max(error, _outside(program, witnessed, whole * kept, True))) <= allowed:
            continue
        if effort.allows(error):
            from .sharpening import sharpened_Y  # it needs SciPy, and most solves start faster without that

            exact = sharpened_Y(
                program, units.row, point._replace(Y=ray / products[0]), SPURIOUS * max(error, ROUNDING)
            )
            if exact and 0.5 < (gain := program.products(exact.Y)[0]) < 2:
                return exact._replace(Y=exact.Y / gain)
    return None


def dual_infeasibility_ray(program: Program, units: Units, point: Point, effort: Effort) -> Point | None:
    """Return a point near x with X = Σ F_k x_k in the cone, Px = 0 and c'x = -1, if there is one."""
    scales, P, x = scales_of(program.layout), program.quadratic, point.x
    if not np.isfinite(x).all() or not program.c @ x < 0:
        return None
    for kept in supports(np.abs(x) / units.variable):
        ray = x * kept
        descent = -float(program.c @ ray)
        natural_terms = units.objective * float((np.abs(ray) / units.variable).sum())
        allowed = _allowed(descent, float(np.abs(program.c) @ np.abs(ray)), natural_terms)
        if not (error := _largest_share(P.times(ray), P.times(ray, absolute=True))) <= allowed:
            continue
        X, terms = program.combination(0.0, ray), program.combination(0.0, ray, absolute=True)
        sizes = scales.sizes(terms)
        must_vanish = scales.of_places(sizes) == 0
        error = max(error, _largest_share(X[must_vanish], terms[must_vanish]))
        X[must_vanish | (np.abs(X) <= ROUNDING * terms)] = 0.0
        if not (error := max(error, _outside(program, X, sizes, False))) <= allowed:
            continue
        if effort.allows(error):
            from .sharpening import sharpened_x

            exact = sharpened_x(program, units.row, point._replace(x=ray / descent), SPURIOUS * max(error, ROUNDING))
            if exact and 0.5 < (gain := -float(program.c @ exact.x)) < 2 and _is_flat(P, exact.x):
                return exact._replace(x=exact.x / gain, X=exact.X / gain)
    return None


def rests_on_noise(program: Program, units: Units, ray: Point) -> bool:
    """Return whether a ray's gain of 1 comes from constants or costs that are only rounding, in natural units."""
    if ray.Y.any():
        has_constant = program.combination(1.0, np.zeros(program.m), absolute=True) > 0
        natural_terms = np.abs(ray.Y) @ (has_constant * scales_of(program.layout).of_places(units.row))
    else:
        natural_terms = units.objective * (np.abs(ray.x) / units.variable) @ (program.c != 0)
    return bool(NOISE * natural_terms >= 1)


def holds_in_norm(program: Program, ray: Point) -> bool:
    """Return whether a ray is also good relative to the size of the data as they are written."""
    sizes = program.peaks.matrix
    if ray.Y.any():
        residual = norm(program.products(ray.Y)[1:] / np.where(sizes[1:] > 0, sizes[1:], 1.0))
        return max(residual, cone_violation(program.layout, ray.Y, dual=True)) * sizes[0] <= TOLERANCE
    # Any feasible Y has trace at least |c_k| / |F_k|, which sets the unit for a violation.
    unit = (np.abs(program.c) / np.where(sizes[1:] > 0, sizes[1:], np.inf)).max(initial=0.0) or 1.0
    return cone_violation(program.layout, program.combination(0.0, ray.x), dual=False) * unit <= TOLERANCE
