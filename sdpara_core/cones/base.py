"""What the interior-point method asks of a cone. One object handles all of a rank's blocks of one kind."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..data.arrays import F64


class Centring(NamedTuple):
    """The right-hand side of the linearised condition XY = target I.

    dY = target X⁻¹ - keep Y - H(dX) - (second-order term), where H(D) = sym(X⁻¹ D Y) for the HKM direction.
    """

    target: float
    keep: float
    second_order: F64 | None = None


class Cone(ABC):
    degree: int  # X•Y / degree is the average complementarity

    @abstractmethod
    def identity(self, out: F64) -> None:
        """Write the cone's unit element into a vector of zeros."""

    @abstractmethod
    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        """Prepare H at (X, Y), and describe it to ELEMENTS in `left` and `right`, which starts as Y.

        Return whether X and Y are inside the cone.
        """

    @abstractmethod
    def respond(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        """Write the dY that goes with dX. If `sampled`, only F_k•dY is needed."""

    @abstractmethod
    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        """Write Mehrotra's second-order term, in the form that `respond` takes."""

    @abstractmethod
    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        """Return how far X and Y can move inside the cone, or `cap` if that is less. `rough` allows a few percent."""
