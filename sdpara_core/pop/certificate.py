"""What a Y of the relaxation proves, with all its errors paid for.

At the moments y of any feasible point, c'y = F_0•Y + X•Y + r'y, where r_k = c_k - F_k•Y. With Y in its cone, X•Y >= 0.
"""

import numpy as np

from ..data.arrays import F64, sums
from ..data.layout import Kind
from ..verdict.membership import proved_definite
from .algebra.terms import ROUNDING
from .relax.moments import Moments

LEAST_SHIFT, MOST_SHIFT, HALVINGS = 1e-18, 1e4, 6  # of a matrix's largest element


def _least_shifts(stack: F64, weights: F64) -> F64:
    """Return, to a factor of about 2, the least δ for which each matrix plus δ diag(weights) is definite."""
    shifts = np.zeros(len(stack))
    size = np.maximum(np.abs(stack).max(axis=(1, 2)), 1e-100)
    own = np.flatnonzero(~proved_definite(stack))

    def suffices(shift: F64) -> np.ndarray:
        return proved_definite(stack[own] + (shift[:, None] * weights[own])[:, :, None] * np.eye(stack.shape[1]))

    low, high = LEAST_SHIFT * size[own], MOST_SHIFT * size[own]
    if not suffices(high).all():
        return shifts + np.inf
    for _ in range(HALVINGS):
        middle = np.sqrt(low * high)
        enough = suffices(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    shifts[own] = high
    return shifts


class Certificate:
    def __init__(self, moments: Moments, c: F64, Y: F64) -> None:
        self.moments, self.c = moments, c
        program, layout = moments.program, moments.program.layout
        self.Y = Y = np.nan_to_num(Y, posinf=0.0, neginf=0.0)
        scalars = layout.diagonal[layout.row_kind == Kind.DIAGONAL]
        Y[scalars] = np.maximum(Y[scalars], 0.0)
        lack = np.zeros(layout.count)
        for (_, alike), stack in zip(layout.matrices_by_order, layout.stacks(Y)):
            lack[alike] = _least_shifts(stack, np.ones(stack.shape[:2]))
        self.is_in_cone = bool(np.isfinite(lack).all())
        Y[layout.diagonal] += np.nan_to_num(lack, posinf=0.0)[layout.row_block]
        products = program.products(Y)
        self.objective = float(products[0] - ROUNDING * program.products(Y, absolute=True)[0])
        self.residual = c - products[1:]

    def _charge(self, reach: F64, residual: F64) -> float:
        own = residual != 0
        return float(np.abs(residual[own]) @ Moments.sizes(reach, self.moments.rows[own]))

    def _absorbed(self) -> tuple[F64, F64]:
        """Change the moment matrices' Y so that the residuals vanish, mostly where Y is large and can bear it.

        Return that Y, and the residuals of the moments that are in no moment matrix.
        """
        program = self.moments.program
        layout, (row, col) = program.layout, program.rows
        own = np.flatnonzero(self.moments.in_moment_matrix[row] & (program.entries.matrix > 0))
        k, root = program.entries.matrix[own] - 1, np.sqrt(self.Y[layout.diagonal].clip(1e-100))
        margin = root[row[own]] * root[col[own]]
        total = sums(k, margin * (1 + (row != col)[own]), program.m)
        Y = self.Y.copy()
        upper, lower = (places[own] for places in program.places)
        Y[upper] += self.residual[k] * margin / total[k]
        Y[lower] = Y[upper]
        return Y, self.residual * (total == 0)

    def _loss_in_squares(self, reach: F64) -> float:
        """Bound what the bound loses because the changed Y is not quite PSD.

        A moment matrix with the basis m adds m'Ym. If Y + δ diag(1 / max m²) is PSD, that is at least -δ for each row.
        """
        moments, layout = self.moments, self.moments.program.layout
        Y, unmatched = self._absorbed()
        loss = self._charge(reach, unmatched)
        for (n, alike), stack in zip(layout.matrices_by_order, layout.stacks(Y)):
            if loss < np.inf and (own := moments.in_moment_matrix[layout.first_row[alike]]).any():
                weights = Moments.sizes(reach, moments.basis[layout.first_row[alike[own], None] + np.arange(n)]) ** -2.0
                loss += float(_least_shifts(stack[own], weights) @ (weights > 0).sum(axis=1))
        return loss

    def bound(self, reach: F64) -> float:
        """Return a number that c'y is not below, at any feasible point whose |z| is within `reach`, finite or not."""
        if not self.is_in_cone:
            return -np.inf
        with np.errstate(over="ignore", invalid="ignore"):
            return self.objective - min(self._charge(reach, self.residual), self._loss_in_squares(reach))

    def noise_loss(self, noise: float) -> float:
        """Return what the bound may lose if each constraint is off by `noise`."""
        layout = self.moments.program.layout
        return noise * float(np.abs(self.Y[layout.diagonal][~self.moments.in_moment_matrix]).sum())
