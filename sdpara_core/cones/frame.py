"""Coordinates in which a ray is sharpened: each of its rows has the size 1."""

from typing import Any

import numpy as np
from scipy import sparse

from ..data.arrays import F64, Mask, owners
from ..data.layout import Kind, Layout
from ..data.program import Program, Quadratic
from .entropy.geometry import without_tangents
from .geometry import cone_violation, scales_of
from .packing import Packing
from .rotated import Rotated
from .soc import SecondOrder
from .spectrum import Spectrum


def reciprocal(values: F64) -> F64:
    return 1 / np.where(values > 0, values, np.inf)


def with_unit_columns(B: Any) -> tuple[sparse.csc_array, F64]:
    lengths = np.sqrt(B.power(2).sum(axis=0))
    return sparse.csc_array(B * reciprocal(lengths)), lengths


class Frame:
    """Packed coordinates in which the rows of the cone have the given sizes, and rotated cones are ordinary ones."""

    def __init__(self, program: Program, sizes: F64, dual: bool) -> None:
        self.layout, self.sizes, self.dual = (layout := program.layout), sizes, dual
        rotated = layout.kinds == Rotated.code
        kinds = np.where(rotated, SecondOrder.code, layout.kinds)
        self.packing = packing = Packing(Layout(kinds, layout.sizes), np.zeros(layout.count, bool))
        self.kind = kinds[owners(np.diff(packing.starts))]
        self.unit = np.divide(*packing.packed(scales_of(layout).of_places(sizes), np.ones(layout.length)))
        self.A = packing.data(program)[0]

        heads = packing.starts[:-1][rotated]
        diagonal = np.ones(packing.length)
        diagonal[heads], diagonal[heads + 1] = 0.5**0.5, -(0.5**0.5)
        beside = sparse.csr_array((diagonal[heads], (heads, heads + 1)), (packing.length, packing.length))
        self.turn: Any = beside + beside.T + sparse.diags_array(diagonal)

    def packed(self, flat: F64, partner: bool = False) -> F64:
        return np.asarray(
            self.turn @ (self.packing.packed(flat)[0] * (self.unit if partner else reciprocal(self.unit)))
        )

    def root(self, z: F64, cut: float) -> tuple[F64, Spectrum]:
        """Return the root of a point, without its eigenvalues up to `cut`."""
        spectrum = Spectrum(self.packing, z)
        return spectrum.function(lambda a, b: (np.minimum(a, b) > cut) / np.sqrt(a.clip(cut)), 1.0)(z), spectrum

    def flat(self, z: F64) -> F64:
        return self.packing.unpacked(self.unit * (self.turn @ z))[0]

    def checked(self, z: F64, allowed: float, partner: F64 | None = None) -> F64 | None:
        """Return a point in the program's terms, or None if a block that is not a square is outside its cone."""
        flat = self.flat(z)
        is_square = np.isin(self.packing.layout.kinds, (Kind.PSD, Kind.DIAGONAL, SecondOrder.code))
        witnessed = flat if partner is None else without_tangents(self.layout, flat, partner, self.dual)
        others = scales_of(self.layout).relative(witnessed, self.sizes, self.dual) * self.layout.spread(~is_square)
        return flat if cone_violation(self.layout, others, self.dual) <= allowed else None

    def for_Y(self) -> tuple[sparse.csc_array, F64]:
        """Return the B of the equations B'y = 0, and the lengths by which its columns were divided."""
        return with_unit_columns(self.turn @ (self.A * self.unit[:, None]))

    def for_x(self, P: Quadratic, x: F64) -> tuple[sparse.csc_array, Mask]:
        """Return the B that maps factors on x to X and to what must vanish, and which of its rows are not equalities.

        What must vanish is Px, and each element of X beside a diagonal that has no terms.
        """
        curvature = sparse.csr_array((P.value, P[:2]), (len(x), len(x)))
        vanishing = sparse.vstack([curvature, sparse.csr_array(self.A)[self.unit == 0]], format="csr")
        terms = abs(vanishing) @ np.abs(x)
        rows = [self.turn @ (self.A * reciprocal(self.unit)[:, None]), vanishing[terms > 0] / terms[terms > 0, None]]
        return sparse.csc_array(sparse.vstack(rows) * x), np.pad(self.kind != Kind.ZERO, (0, rows[1].shape[0]))
