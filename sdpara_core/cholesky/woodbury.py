"""The Sherman-Morrison-Woodbury formula, which turns a solve with M into one with M + U D U':

    (M + U D U')⁻¹ r = y - M⁻¹U C⁻¹ U'y,    y = M⁻¹r,    C = D⁻¹ + U'M⁻¹U.

C is the capacitance matrix. The formula loses digits if M is nearly singular, which refinement then has to win back.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..data.arrays import F64

Map = Callable[[Any], Any]


class Woodbury(NamedTuple):
    """The factors of the formula, as maps. So U may be dense, sparse, spread over ranks, or in extended precision."""

    transposed: Map  # U'
    inverse_capacitance: Map  # C⁻¹
    solved: Map  # M⁻¹U

    def corrected(self, y: Any) -> Any:
        """Given y = M⁻¹r, return the solution with M + U D U'."""
        return y - self.solved(self.inverse_capacitance(self.transposed(y)))


def factored_capacitance(C: F64) -> tuple[Map, bool]:
    """Overwrite C with its LU factors, as it need not be definite. Return C⁻¹, and whether that exists."""
    from scipy.linalg import lapack

    lu, pivots, info = lapack.dgetrf(C, overwrite_a=True)
    return lambda rhs: lapack.dgetrs(lu, pivots, rhs)[0], info == 0
