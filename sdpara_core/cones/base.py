"""What the solver asks of a cone.

A `Shape` is a cone's geometry, which presolve and the verdict need. A `Cone` is a shape that the interior-point method
can work in; one such object handles all of a rank's blocks of its kind.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ..data.arrays import F64, I64, Mask
from ..data.layout import Layout
from ..runtime.parallel.threads import Threads
from ..runtime.rates import WORD


class Centring(NamedTuple):
    """The right-hand side of the linearised condition XY = target I.

    dY = target X⁻¹ - keep Y - H(dX) - (second-order term), where H(D) = sym(X⁻¹ D Y) for the HKM direction.
    """

    target: float
    keep: float
    second_order: F64 | None = None
    moves: bool = True  # False promises that dX is zero


class TermStructure(NamedTuple):
    """The pattern of the terms d u u' that a vector cone adds to the SCM.

    A term is named by a flat `place` p and a `role`. Its weight is d = factor right[p], times left[p] if it is
    `damped`. Row i of this record adds the data entry source[i] to the term's u, times left[multiplier[i]] unless that
    index is -1. A term with a negative factor follows the one that keeps the sum definite.
    """

    source: I64
    place: I64
    role: np.ndarray
    factor: F64
    multiplier: I64
    damped: Mask

    @classmethod
    def by_row(cls, place: I64, damped: bool) -> "TermStructure":
        """Return one term for each row, whose u is that row of the data."""
        constants = (np.broadcast_to(each, len(place)) for each in (np.int8(0), 1.0, -1, damped))
        return cls(np.arange(len(place)), place, *constants)


class Shear(NamedTuple):
    """The shift that keeps a cone the same under a change of units. The fields are rows of its block.

    X[moved] gains X[along] times log(scale of `other` / scale of `moved`).
    """

    moved: int
    along: int
    other: int


class Shape(ABC):
    """The geometry of one kind of block. In its methods, `index` holds the indices of some rows within their blocks."""

    code: ClassVar[int]  # in layouts and checkpoints
    tail_from: ClassVar[int] = 2**31  # the rows from here on enter only through their Euclidean norm
    shear: ClassVar[Shear | None] = None  # what a change of units must add, to keep the cone as it is

    @staticmethod
    @abstractmethod
    def violation(layout: Layout, blocks: I64, flat: F64, dual: bool) -> float:
        """Return how far the worst of these blocks is outside the cone, or its dual: minus the least eigenvalue."""

    @staticmethod
    def scale_rows(index: I64) -> tuple[I64, I64]:
        """Say how the cone may be equilibrated: return for each row the two rows whose scales multiply it."""
        return index, index

    @staticmethod
    def left_power(exponent: F64) -> F64 | float:
        """Return the power of the first scale of `scale_rows`. That of the second is one less this."""
        return 0.5

    @staticmethod
    def on_axis(index: I64) -> Mask:
        """Mark the rows of the cone's axis.

        A point is in the cone if each of them exceeds the sum of all other sizes.
        """
        return np.ones(len(index), bool)

    @staticmethod
    def from_dual(index: I64, exponent: F64) -> tuple[I64, F64]:
        """Describe a symmetric linear map from the dual cone onto the cone, by each row's source row and factor."""
        return index, np.ones(len(index))


class Cone(Shape):
    name: ClassVar[str]  # in `Problem.kinds`
    only_size: ClassVar[int | None] = None
    has_exponent: ClassVar[bool] = False
    rewrites_right: ClassVar[bool] = False  # whether `linearise` changes `right`
    has_row_terms: ClassVar[bool] = False  # whether H is diag(right), but for a few terms that join all rows
    couples_sides: ClassVar[bool] = False  # whether X and Y must take steps of one length
    degree: float  # X•Y / degree is the average complementarity

    @abstractmethod
    def __init__(self, layout: Layout, touched: I64, threads: Threads) -> None:
        """Set up for all of a rank's blocks of this kind. `touched` lists the flat places at which some F_k has an
        entry.
        """

    @staticmethod
    def seconds(sizes: I64) -> F64:
        """Predict the time of one `apply_scaling` in each block."""
        return 4 * WORD * sizes.astype(np.float64)

    @staticmethod
    def scm_terms(start: I64, row: I64) -> TermStructure:
        """Say what some entries add to the SCM, given the flat start of their blocks and their rows."""
        return TermStructure.by_row(start + row, damped=False)

    def diagonal_weights(self, left: F64, right: F64, row: I64, col: I64) -> F64:
        """Estimate the diagonal of H for some entries, given the places of the diagonal in their row and column."""
        return left[row] * right[col]

    @abstractmethod
    def identity(self, out: F64) -> None:
        """Write the cone's unit element into a vector of zeros."""

    def dual_identity(self, out: F64) -> None:
        """Write the point that lies with the unit element on the central path, at μ = 1."""
        self.identity(out)

    def admit(self, X: F64, Y: F64) -> None:  # noqa: B027
        """Change in place a starting point that is inside the cones, if `linearise` asks for more than that."""

    @abstractmethod
    def linearise(self, X: F64, Y: F64, left: F64, right: F64) -> tuple[bool, bool]:
        """Prepare H at (X, Y), and describe it to ELEMENTS in `left` and `right`, which starts as Y.

        Return whether X and Y are inside the cone.
        """

    @abstractmethod
    def apply_scaling(self, dX: F64, centring: Centring, out: F64, sampled: bool) -> None:
        """Write the dY that goes with dX. If `sampled`, only F_k•dY is needed."""

    @abstractmethod
    def second_order(self, dX: F64, dY: F64, out: F64) -> None:
        """Write Mehrotra's second-order term, in the form that `apply_scaling` takes."""

    def even_out(self, dX: F64, dY: F64, target: float, out: F64) -> None:  # noqa: B027
        """Add Gondzio's centrality correction to a second-order term.

        It moves the outlying complementarity products of X + dX and Y + dY towards `target`.
        """

    @abstractmethod
    def max_steps(self, dX: F64, dY: F64, cap: float, rough: bool) -> tuple[float, float]:
        """Return how far X and Y can move inside the cone, or `cap` if that is less. `rough` allows a few percent."""

    def margin(self, dX: F64, dY: F64, step: float) -> float:
        """Say how well a step within `max_steps` stays near the central path: 1 at no step, and negative if too far."""
        return np.inf
