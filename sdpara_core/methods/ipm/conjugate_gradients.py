"""Solves with the SCM without building it, by conjugate gradients with the SCM's diagonal as preconditioner.

A product with the SCM is (Bv)_k = F_k•H(Σ v_j F_j). Near the starting point B is almost diagonal, so a few steps will
do.
"""

import numpy as np

from ...cones.base import Centring
from ...data.arrays import F64
from .scaled_data import ScaledData


class ConjugateGradients:
    """Conjugate gradients at one iterate, with `budget` steps for all its solves."""

    def __init__(self, data: ScaledData, budget: int) -> None:
        self.data, self.budget, self.left = data, budget, budget
        diagonal = data.scm_diagonal()
        self.diagonal = np.where(diagonal > 0, diagonal, 1.0)

    def has_room_to_grow(self, growth: float) -> bool:
        """Return whether the budget would hold `growth` times the steps that were taken."""
        return growth * (self.budget - self.left) < self.budget

    def _times_scm(self, v: F64) -> F64:
        data = self.data
        dY = data.cone.apply_scaling(data.add_combination(data.zeros(), v), Centring(0.0, 0.0), sampled=True)
        return data.slope(v) - data.products(dY)[1:]

    def solve(self, rhs: F64, tolerance: float) -> F64 | None:
        """Return x with ‖Bx - rhs‖ within the tolerance, or None if the budget runs out first."""
        variables = self.data.variables
        x, residual, search = np.zeros_like(rhs), rhs.copy(), np.zeros_like(rhs)
        previous = 1.0
        while not variables.norm(residual) <= tolerance:
            if self.left <= 0:
                return None
            self.left -= 1
            energy = variables.dot(residual, residual / self.diagonal)
            search = residual / self.diagonal + np.divide(energy, previous) * search
            image = self._times_scm(search)
            length, previous = np.divide(energy, variables.dot(search, image)), energy
            x += length * search
            residual -= length * image
        return x
