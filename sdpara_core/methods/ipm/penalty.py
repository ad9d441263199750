"""The weights with which equalities enter the SCM.

Too small a weight leaves refinement to enforce an equality, and too large a one drowns the rest of the SCM in rounding.
The residual that refinement cannot remove tells which it is.
"""

import numpy as np

from ...data.arrays import sums
from ...operators.data import Model

LEAST, MOST, STEP = 1e4, 1e12, 1e2  # relative to what the cones put on an equality's variables


class Penalty:
    def __init__(self, model: Model) -> None:
        self.model, self.level = model, LEAST

    def weigh(self) -> None:
        """Write the weights where the cone and ELEMENTS read them. A soft equality has its own."""
        model = self.model
        diagonal = model.scm_diagonal()
        row, k, value = model.equality_entries
        positive = (diagonal > 0).astype(np.float64)
        logarithms = np.log(np.where(positive, diagonal, 1.0))
        typical = np.exp(
            model.variables.inner(logarithms, positive) / max(model.variables.inner(positive, positive), 1)
        )
        weights = model.cone.right[model.equalities]
        compliance = sums(row, value * value / np.where(diagonal > 0, diagonal, typical)[k], len(weights))
        weights[:] = self.level / np.where(compliance > 0, compliance, 1.0)
        np.divide(1.0, model.softness, out=weights, where=model.softness > 0)

    def adapt(self, equalities_lag: bool) -> bool:
        """Return whether the level has changed."""
        before = self.level
        self.level = float(np.clip(before * STEP if equalities_lag else before / STEP, LEAST, MOST))
        return self.level != before
