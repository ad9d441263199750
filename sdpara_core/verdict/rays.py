"""Farkas certificates of infeasibility, tested entry by entry, so that no change of units makes or breaks one.

    no feasible x:    Y in the dual cone,  F_k•Y = 0,  F_0•Y = 1
    no feasible Y:    Σ x_k F_k in the cone,  Px = 0,  c'x = -1

An iterate is a large multiple of a ray, plus a point of ordinary size. So its small elements are set to zero before the
test. The natural units only say which elements are small; the test does not use them.
"""

from collections.abc import Iterator

import numpy as np

from ..cones.geometry import cone_violation, scales_of
from ..data.arrays import F64, Mask
from ..data.program import Point, Program, Quadratic
from .dimacs import ROUNDING, norm
from .units import Units

TOLERANCE, FOR_A_MODEL = 1e-8, 1e-10  # each equation holds to this share of its own terms
MARGIN = 1e-3  # and to this share of the objective's, relative to its terms
NOISE = 100 * ROUNDING
CUTS = (0.0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3)  # of the largest element


def _supports(sizes: F64) -> Iterator[Mask]:
    """Yield masks of the elements above each of a rising series of thresholds."""
    previous = -1
    for cut in CUTS:
        kept = sizes > cut * sizes.max(initial=0.0)
        if kept.sum() != previous:
            yield kept
        previous = kept.sum()


def _allowed(program: Program, gain: float, terms: float, natural_terms: float) -> float:
    """Return the relative error that a ray may have, or -1 if its objective `gain` could be mere rounding.

    `terms` is the sum of the sizes of that objective's terms. `natural_terms` is the same sum if all data had their
    natural size.
    """
    tolerance = FOR_A_MODEL if program.is_model else TOLERANCE
    return min(tolerance, MARGIN * gain / terms) if gain > NOISE * (terms + natural_terms) else -1.0


def _inside(program: Program, flat: F64, sizes: F64, allowed: float, dual: bool) -> bool:
    scales = scales_of(program.layout)
    if flat[scales.of_places(sizes) == 0].any():
        return False
    return cone_violation(program.layout, scales.relative(flat, sizes, dual), dual) <= allowed


def _is_flat(P: Quadratic, x: F64, allowed: float) -> bool:
    """Return whether Px = 0. Any curvature that the rounding of P's entries cannot explain bounds the objective."""
    if not (np.abs(P.times(x)) <= allowed * P.times(x, absolute=True)).all():
        return False
    terms = P.value.astype(np.longdouble) * x[P.row] * x[P.col]
    return bool(terms.sum() <= ROUNDING * min(np.abs(terms).sum(), 10 * np.sqrt(terms @ terms)))


def primal_infeasibility_ray(program: Program, units: Units, Y: F64) -> Point | None:
    """Return Y scaled to F_0•Y = 1, if it lies in the cone and F_k•Y = 0."""
    scales = scales_of(program.layout)
    if not np.isfinite(Y).all() or not program.products(Y)[0] > 0:
        return None
    whole = scales.sizes(Y)
    for kept in _supports(whole * units.line):
        yardstick = scales.of_places(whole * kept)
        ray = Y * (yardstick > 0)
        products = program.products(ray)
        terms = program.products(yardstick, absolute=True)
        allowed = _allowed(program, products[0], terms[0], float((whole * kept) @ units.line))
        if (
            allowed >= 0
            and (np.abs(products[1:]) <= allowed * terms[1:]).all()
            and _inside(program, ray, whole * kept, allowed, True)
        ):
            return program.origin()._replace(Y=ray / products[0])
    return None


def dual_infeasibility_ray(program: Program, units: Units, x: F64) -> Point | None:
    """Return x scaled to c'x = -1, with X = Σ F_k x_k, if X lies in the cone and Px = 0."""
    scales = scales_of(program.layout)
    P = program.quadratic
    if not np.isfinite(x).all() or not program.c @ x < 0:
        return None
    for kept in _supports(np.abs(x) / units.variable):
        ray = x * kept
        descent = -float(program.c @ ray)
        natural_terms = units.objective * float((np.abs(ray) / units.variable).sum())
        allowed = _allowed(program, descent, float(np.abs(program.c) @ np.abs(ray)), natural_terms)
        if allowed < 0 or not _is_flat(P, ray, allowed):
            continue
        X = program.combination(0.0, ray)
        terms = program.combination(0.0, ray, absolute=True)
        X[np.abs(X) <= allowed * terms] = 0.0
        if _inside(program, X, scales.sizes(terms), allowed, dual=False):
            return program.origin()._replace(x=ray / descent, X=X / descent)
    return None


def holds_in_norm(program: Program, ray: Point) -> bool:
    """Return whether a ray is also good relative to the size of the data as they are written."""
    sizes = program.peaks.matrix
    if ray.Y.any():
        residual = norm(program.products(ray.Y)[1:] / np.where(sizes[1:] > 0, sizes[1:], 1.0))
        return max(residual, cone_violation(program.layout, ray.Y, dual=True)) * sizes[0] <= TOLERANCE
    # Any feasible Y has trace at least |c_k| / |F_k|, which sets the unit for a violation.
    unit = (np.abs(program.c) / np.where(sizes[1:] > 0, sizes[1:], np.inf)).max(initial=0.0) or 1.0
    return cone_violation(program.layout, program.combination(0.0, ray.x), dual=False) * unit <= TOLERANCE
