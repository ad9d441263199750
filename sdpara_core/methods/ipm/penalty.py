"""The weights with which equalities enter the SCM.

Too small a weight leaves refinement to enforce an equality, and too large a one drowns the rest of the SCM in rounding.
The residual that refinement cannot remove tells which it is.
"""

import numpy as np

from ..settings import IpmSettings
from .scaled_data import ScaledData


class Penalty:
    def __init__(self, data: ScaledData, settings: IpmSettings) -> None:
        self.data, self.settings = data, settings
        self.level = settings.least_penalty * settings.penalty_step  # so that it can change either way

    def weigh(self) -> None:
        """Write the weights where the cone and ELEMENTS read them. A soft equality has its own."""
        data = self.data
        diagonal = data.scm_diagonal()
        positive = (diagonal > 0).astype(np.float64)
        logarithms = np.log(np.where(positive, diagonal, 1.0))
        typical = np.exp(data.variables.inner(logarithms, positive) / max(data.variables.inner(positive, positive), 1))
        weights = data.cone.right[data.equalities]
        compliance = data.equality_squares(1 / np.where(diagonal > 0, diagonal, typical))
        weights[:] = self.level / np.where(compliance > 0, compliance, 1.0)
        np.divide(1.0, data.softness, out=weights, where=data.softness > 0)

    def adapt(self, equalities_lag: bool) -> bool:
        """Return whether the level has changed."""
        before, settings = self.level, self.settings
        wanted = before * settings.penalty_step if equalities_lag else before / settings.penalty_step
        self.level = float(np.clip(wanted, settings.least_penalty, settings.most_penalty))
        return self.level != before
