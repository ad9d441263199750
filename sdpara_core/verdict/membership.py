"""Proves that a point is inside the cone, in spite of rounding.

For a PSD block S, take any R and δ. Then S = RR' + δI + E defines E, and λ_min(S) ≥ δ - ‖E‖. R is the computed Cholesky
factor of S - δI, so E is tiny. The proof rests only on the bound for the rounding in RR', and not on the factorization.
Double precision is tried first. It decides unless λ_min(S) is within its rounding of zero.

The same proof shows S ⪰ RR', so the diagonal of R bounds log det S from below.
"""

import math

import numpy as np

from ..cones.catalogue import in_tail
from ..cones.entropy.function import Function
from ..cones.entropy.geometry import groups_of
from ..data.arrays import F64, Mask, ranges, run_bounds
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


def _shifts(stack: F64, radius: float) -> tuple[F64, F64]:
    """Return each matrix's δ, and the size that bounds its rounding."""
    sizes = np.abs(np.trace(stack, axis1=1, axis2=2)) + np.linalg.norm(stack, axis=(1, 2))
    return 2 * radius + 4 * (stack.shape[1] + 4) * ROUNDING * sizes + UNDERFLOW, sizes


def _proved(stack: F64, radius: float) -> Mask | None:
    """Mark the matrices for which the proof holds. Return None if some factorization fails."""
    n, (shifts, sizes) = stack.shape[1], _shifts(stack, radius)
    if (R := _factors(stack, shifts)) is None:
        return None
    miss = np.linalg.norm(stack - shifts[:, None, None] * np.eye(n) - R @ R.transpose(0, 2, 1), axis=(1, 2))
    rounding = (n + 4) * ROUNDING * (np.square(R).sum(axis=(1, 2)) + sizes + shifts)
    return np.asarray(2 * miss + rounding <= 0.99 * shifts - radius)


def proved_definite(stack: F64) -> Mask:
    """Mark the matrices that are proved definite, even if their elements have been rounded."""
    is_finite = np.isfinite(stack).all(axis=(1, 2))
    scale = np.exp2(-(np.frexp(np.einsum("bii->bi", stack).clip(1e-150))[1] // 2))  # powers of two round nothing
    stack = np.nan_to_num(stack * scale[:, :, None] * scale[:, None, :]).clip(-4.0, 4.0)
    # The eigenvalues only choose which matrices to try, as one failure would spoil the factorization of all.
    marked = is_finite & (np.linalg.eigvalsh(stack)[:, 0] > 1.25 * _shifts(stack, 0.0)[0])
    proved = _proved(stack[marked], 0.0)
    marked[marked] = False if proved is None else proved
    return np.asarray(marked)


def _holds_in_double(stack: F64, radius: float) -> bool | None:
    """Decide for some matrices of one order, whose elements have been rounded. Return None if that takes more bits."""
    if (proved := _proved(stack, radius)) is None:
        return False if _factors(stack, -_shifts(stack, radius)[0]) is None else None
    return bool(proved.all()) or None


def _holds_in_log_dets(function: Function, s: F64, radius: float, dual: bool) -> bool:
    """Test rounded points (t, v, X) for t ≥ v (n log v - log det X), or points (u, a, V) of the dual cone."""
    n, stack = function.orders[1], function.unpacked(s[:, 1:])[1]
    if function.hermitian:
        stack = np.block([[stack.real, -stack.imag], [stack.imag, stack.real]])
    R, proved = _factors(stack, _shifts(stack, radius)[0]), _proved(stack, radius)
    bound, v = (
        s[:, int(dual)],
        s[:, 1 - dual] + np.array([[-1], [1]]) * (radius + 2 * ROUNDING * np.abs(s[:, 1 - dual])),
    )
    if R is None or proved is None or not proved.all() or not (v > 0).all():
        return False
    logs = np.log(np.einsum("bii->bi", R)) * 2 / (1 + function.hermitian)
    least = v * (n * np.log(v) - n * dual - logs.sum(axis=1))  # it is convex in v, so the two ends decide
    sizes = np.abs(bound) + v * (n * np.abs(np.log(v)) + n + np.abs(logs).sum(axis=1))
    return bool((bound - radius - least > (2 * n + 16) * ROUNDING * sizes).all())


class Membership:
    """For PSD, second-order, scalar and log-determinant blocks. Equalities are not looked at."""

    def __init__(self, layout: Layout, workers: Workers) -> None:
        self.unit, self.log_dets = rounding_unit(workers.limbs), list(groups_of(layout))
        square = np.flatnonzero(layout.widths)
        self.blocks = Blocks(layout.sizes[square], workers)
        self.in_squares = ranges(layout.starts[square], layout.lengths[square])
        rows = np.flatnonzero(~np.isin(layout.row_kind, (Kind.PSD, Kind.ZERO, Kind.ENTROPY)))
        self.in_vectors, self.is_tail = layout.diagonal[rows], in_tail(layout)[rows]
        self.cone_start = run_bounds(layout.row_cone[rows])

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

    def holds(self, flat: Vector, radius: float = 0.0, dual: bool = False) -> bool:
        """Return True only if every symmetric point within `radius` of this one, in Frobenius norm, is in the cone."""
        if not math.isfinite(radius) or not math.isfinite(flat.largest()):
            return False
        for function, _, _, places in self.log_dets:
            if not _holds_in_log_dets(function, flat.rounded()[places[:, 0]], radius, dual):
                return False
        return self._holds_in_vectors(flat, radius) and (
            not len(self.in_squares) or self._holds_in_squares(flat, radius)
        )
