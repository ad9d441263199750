"""Finds the multiple t of a semidefinite Z that makes M + tZ semidefinite, given that M is so on Z's null space."""

from bisect import bisect_left

import numpy as np

from ...cones.psd.cone import are_definite
from ...data.arrays import F64
from ...data.layout import Kind, Layout
from ...verdict.dimacs import ROUNDING

VIOLATION = 1e-9  # of a lifted matrix, relative to the size of the data
RATIO, STEPS = 2**0.125, 1023  # of the geometric sequence in which t is sought


def _is_inside(layout: Layout, flat: F64) -> bool:
    scalars = layout.diagonal[layout.line_kind == Kind.DIAGONAL]
    return bool((flat[scalars] >= 0).all()) and all(map(are_definite, layout.stacks(flat)))


def least_lift(layout: Layout, M: F64, Z: F64, allowed: float, rounds: bool) -> float:
    """Return about the least t for which M + tZ violates the cone by at most `allowed`.

    The violation falls as 1 / t. If the sum `rounds`, its rounding error grows with t, and the search stops where the
    two meet.
    """
    noise = ROUNDING * Z.max() if rounds else 0.0

    def suffices(t: float) -> bool:
        lifted = M + t * Z
        lifted[layout.diagonal] += max(allowed, noise * t)
        return _is_inside(layout, lifted)

    if suffices(0.0):
        return 0.0
    candidates = allowed * RATIO ** np.arange(STEPS + 1)
    least = float(candidates[bisect_left(candidates, True, hi=STEPS, key=suffices)])
    return 2 * least if 2 * noise * least <= allowed else least  # well inside, where that costs nothing


def strict_lift(layout: Layout, M: F64, Z: F64, smallest: float) -> float:
    """Return a t that makes the blocks which Z meets definite by more than rounding, or 0 if there is none."""
    lines = np.flatnonzero(Z[layout.diagonal])
    met = np.bincount(layout.line_cone[lines], minlength=layout.lines)[layout.line_cone] > 0
    others = layout.diagonal[~met]

    def suffices(t: float) -> bool:
        lifted = M + t * Z
        lifted[layout.diagonal] *= 1 - 100 * ROUNDING
        lifted[others] += 1 + 2 * np.abs(M).max() * layout.sizes.max()  # makes the other blocks pass
        return _is_inside(layout, lifted)

    candidates = smallest * RATIO ** np.arange(STEPS + 1)
    step = bisect_left(candidates, True, key=suffices)
    return 2 * float(candidates[step]) if step <= STEPS else 0.0
