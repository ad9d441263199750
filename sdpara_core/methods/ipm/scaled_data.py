"""A rank's data together with its cone, whose scaling changes from iterate to iterate."""

from functools import cached_property

import numpy as np

from ...cones import ProductCone
from ...data.arrays import F64, I64
from ...data.program import Program
from ...operators.data import Operators
from ...operators.variables import Variables
from ...runtime.parallel.threads import Threads


class ScaledData(Operators):
    def __init__(
        self, program: Program, variables: Variables, threads: Threads, cone: ProductCone | None = None
    ) -> None:
        super().__init__(program, variables, threads)
        self.cone = cone or ProductCone(self.layout, self.touched, self.team, threads)

    def on_pattern(self, X: F64) -> F64:
        """Return X without the entries off the diagonal that no F_k has. The cones rely on their being zero."""
        kept = self.zeros()
        places = np.concatenate([self.touched, self.layout.diagonal])
        kept[places] = X[places]
        kept[self.equalities] = 0.0
        return kept

    @cached_property
    def _diagonal_places(self) -> tuple[I64, I64]:
        """For each touched place in a cone, the places of the diagonal in its row and in its column."""
        return self.layout.diagonals_of(self.touched[self.touched < self.equalities.start])

    def scm_diagonal(self) -> F64:
        """Estimate the diagonal of the SCM, without the hard equalities, from the diagonals of X⁻¹ and Y."""
        row, col = self._diagonal_places
        weights, out = np.zeros(self.layout.length), np.zeros(self.m + 1)
        weights[self.touched[: len(row)]] = self.cone.diagonal_weights(row, col)
        self.add_weighted_squares(weights, out)
        if self.dense:
            self.dense.add_weighted_squares(weights, out)
        if self.is_soft:
            self.add_equality_products(True, 1 / np.where(self.softness > 0, self.softness, np.inf), out)
        return self.variables.assembled(out[1:]) + self.quadratic_diagonal
