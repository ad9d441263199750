"""Solves with the SCM without building it. Near the starting point it is almost diagonal, so a few steps will do."""

import numpy as np

from ...cones.base import Centring
from ...data.arrays import F64
from ...operators.data import Model

GROWTH = 3.0  # of the steps, from one iterate to the next


class ConjugateGradients:
    """Conjugate gradients at one iterate, with `budget` steps for all its solves."""

    def __init__(self, model: Model, budget: int) -> None:
        self.model, self.budget, self.left = model, budget, budget
        diagonal = model.scm_diagonal()
        self.diagonal = np.where(diagonal > 0, diagonal, 1.0)

    @property
    def went_easily(self) -> bool:
        """Whether the next iterate is likely to stay within the budget too."""
        return GROWTH * (self.budget - self.left) < self.budget

    def _times_scm(self, v: F64) -> F64:
        model = self.model
        response = model.cone.apply_scaling(model.add_combination(model.zeros(), v), Centring(0.0, 0.0), sampled=True)
        return model.slope(v) - model.products(response)[1:]

    def solve(self, rhs: F64, tolerance: float) -> F64 | None:
        """Return None when the budget is spent."""
        variables = self.model.variables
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
