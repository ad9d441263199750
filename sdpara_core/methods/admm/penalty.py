"""Adapts the penalty σ towards ‖ΔY‖ / ‖ΔX‖, taken over the last iterations (Applegate and others 2021).

The number of steps grows with σ ‖X - X*‖² + ‖Y - Y*‖² / σ, and the recent changes stand in for those distances.
"""

import math

import numpy as np

from ...data.arrays import F64
from ..settings import AdmmSettings
from .splitting import Splitting


class Penalty:
    """Decides when σ changes. Each change discards Anderson's history, so the waits between changes grow."""

    def __init__(self, settings: AdmmSettings) -> None:
        self.settings = settings
        self.earlier: tuple[F64, F64] | None = None  # X and Y at the last look
        self.wait, self.waited = 1.0, 0

    def change(self, s: Splitting, Y: F64) -> float | None:
        """Return the factor by which the penalty should change now."""
        settings = self.settings
        self.waited += 1
        if self.waited < int(self.wait):
            return None
        in_cones = slice(s.cone.equalities.start)
        X, Y, earlier = s.X[in_cones].copy(), Y[in_cones], self.earlier
        self.waited, self.earlier = 0, (X, Y)
        if not earlier:
            return None
        dual, primal = s.team.broadcast((s.norm(Y - earlier[1]), s.penalty * s.norm(X - earlier[0])))
        if not 0 < dual + primal < math.inf:
            return None
        factor = float(np.clip(np.divide(dual, primal), 1 / settings.largest_change, settings.largest_change))
        is_extreme = not 1 / settings.extreme_penalty < factor * s.penalty < settings.extreme_penalty
        if is_extreme or 1 / settings.least_change < factor < settings.least_change:
            return None
        self.wait *= settings.longer_wait
        return factor
