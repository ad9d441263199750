"""Proves that a point is inside the cone, in spite of rounding.

For a PSD block S, take any R and δ. Then S = RR' + δI + E defines E, and λ_min(S) ≥ δ - ‖E‖. R is the computed Cholesky
factor of S - δI, so E is tiny. The proof rests only on the bound for the rounding in RR', and not on the factorization.
Double precision is tried first. It decides unless λ_min(S) is within its rounding of zero.
"""

import math

import numpy as np

from ..cones.catalogue import in_tail
from ..data.arrays import F64, ranges, run_bounds
from ..data.layout import Kind, Layout
from ..precise.array import Vector, rounding_unit
from ..precise.blocks import Blocks
from ..precise.workers import Workers
from .dimacs import ROUNDING

UNDERFLOW = 1e-140  # the squares of smaller numbers may be lost


def _factors(stack: F64, shifts: F64) -> F64 | None:
    """Return the Cholesky factors of the matrices less their shifts, if they all have one."""
    try:
        return np.asarray(np.linalg.cholesky(stack - shifts[:, None, None] * np.eye(stack.shape[1])), np.float64)
    except np.linalg.LinAlgError:
        return None


def _holds_in_double(stack: F64, radius: float) -> bool | None:
    """Decide for some matrices of one order, whose elements have been rounded. Return None if that takes more bits."""
    n = stack.shape[1]
    sizes = np.abs(np.trace(stack, axis1=1, axis2=2)) + np.linalg.norm(stack, axis=(1, 2))
    shifts = 2 * radius + 4 * (n + 4) * ROUNDING * sizes + UNDERFLOW
    if (R := _factors(stack, shifts)) is None:
        return False if _factors(stack, -shifts) is None else None
    miss = np.linalg.norm(stack - shifts[:, None, None] * np.eye(n) - R @ R.transpose(0, 2, 1), axis=(1, 2))
    rounding = (n + 4) * ROUNDING * (np.square(R).sum(axis=(1, 2)) + sizes + shifts)
    return bool((2 * miss + rounding <= 0.99 * shifts - radius).all()) or None


class Membership:
    """For PSD, second-order and scalar blocks, which are their own duals. Equalities are not looked at."""

    def __init__(self, layout: Layout, workers: Workers) -> None:
        self.unit = rounding_unit(workers.limbs)
        square = np.flatnonzero(layout.widths)
        self.blocks = Blocks(layout.sizes[square], workers)
        self.in_squares = ranges(layout.starts[square], layout.lengths[square])
        lines = np.flatnonzero(~np.isin(layout.line_kind, (Kind.PSD, Kind.ZERO)))
        self.in_vectors, self.is_tail = layout.diagonal[lines], in_tail(layout)[lines]
        self.cone_start = run_bounds(layout.line_cone[lines])

    def _holds_in_vectors(self, flat: Vector, radius: float) -> bool:
        """The first element of each cone must exceed the norm of the others."""
        values = flat[self.in_vectors]
        tails = values * self.is_tail.astype(np.float64)
        norms, heads = np.sqrt((tails * tails).sums(self.cone_start)), values[self.cone_start[:-1]]
        rounding = 16 * self.unit * np.diff(self.cone_start) * (np.abs(heads.rounded()) + norms.rounded())
        return bool((heads - norms > 2 * radius + rounding).all())

    def _holds_in_squares(self, flat: Vector, radius: float) -> bool:
        S, layout = flat[self.in_squares], self.blocks.layout
        in_double = [_holds_in_double(stack, radius) for stack in layout.stacks(S.rounded())]
        if all(in_double) or False in in_double:
            return all(in_double)
        n, size = int(layout.sizes.max()), S.largest()
        shift = 2 * radius + 64 * self.unit * (n + 2) * math.sqrt(layout.length) * size
        S[layout.diagonal] -= shift
        factor = self.blocks.factors([S], inverts=False)[0]
        if not factor.is_definite:
            return False
        R = factor.lower()
        miss = (S - self.blocks.product(R, R, transposed=True)).norm()
        rounding = 4 * self.unit * n * (n + 2) * max(R.largest() ** 2, size + shift)
        return bool(miss + rounding <= 0.99 * shift - radius)

    def holds(self, flat: Vector, radius: float = 0.0) -> bool:
        """Return True only if every symmetric point within `radius` of this one, in Frobenius norm, is in the cone."""
        if not math.isfinite(radius) or not math.isfinite(flat.largest()):
            return False
        return self._holds_in_vectors(flat, radius) and (
            not len(self.in_squares) or self._holds_in_squares(flat, radius)
        )
