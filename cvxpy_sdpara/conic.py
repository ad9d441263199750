"""A model as cvxpy and PICOS hand it over: min c'x subject to b - Ax in a product of cones."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sdpara_core import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def triangle_index(row: np.ndarray, col: np.ndarray) -> Integers:
    """Return the place of (row, col), with row <= col, in an upper triangle listed column by column."""
    return col * (col + 1) // 2 + row


class Coordinates(NamedTuple):
    block: Integers
    row: Integers
    col: Integers


@dataclass(frozen=True)
class Cones:
    """Blocks of the core's kinds. A "psd" block is its upper triangle by columns, with √2 off the diagonal."""

    kinds: NDArray[np.str_]
    sizes: Integers

    @classmethod
    def of(cls, zero: int, nonnegative: int, soc: list[int], psd: list[int]) -> "Cones":
        kinds = np.repeat(["zero", "diagonal", "soc", "psd"], [1, 1, len(soc), len(psd)])
        sizes = np.array([zero, nonnegative, *soc, *psd], np.int64)
        return cls(kinds[sizes > 0], sizes[sizes > 0])

    @cached_property
    def square(self) -> NDArray[np.bool_]:
        return self.kinds == "psd"

    @cached_property
    def lengths(self) -> Integers:
        return np.where(self.square, self.sizes * (self.sizes + 1) // 2, self.sizes)

    @cached_property
    def starts(self) -> Integers:
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @cached_property
    def coordinates(self) -> Coordinates:
        block = np.repeat(np.arange(len(self.sizes)), self.lengths)
        index = np.arange(len(block)) - self.starts[block]
        col = np.where(self.square[block], ((np.sqrt(8 * index + 1) - 1) // 2).astype(np.int64), index)
        return Coordinates(block, np.where(self.square[block], index - col * (col + 1) // 2, index), col)

    def rows_of(self, kind: str) -> NDArray[np.bool_]:
        return (self.kinds == kind)[self.coordinates.block]

    def flatten(self, blocks: list[Floats]) -> Floats:
        """Return the coordinates of the blocks of a result."""
        block, row, col = self.coordinates
        widths = np.where(self.square, self.sizes, 0)
        first = np.concatenate([[0], np.cumsum(np.maximum(widths, 1) * self.sizes)])
        whole = np.concatenate([np.zeros(0), *blocks], axis=None)
        return whole[first[block] + row * widths[block] + col] * np.where(row == col, 1.0, np.sqrt(2))


class Conic(NamedTuple):
    """Its dual has z in the dual cones, with c + A'z = 0."""

    c: Floats
    A: sparse.csr_array
    b: Floats
    cones: Cones


def finite_conic(c: Floats, A: sparse.sparray, b: Floats, cones: Cones) -> Conic:
    """Replace a scalar constraint that has an infinite right-hand side by a constant one that is as true."""
    matrix, b = sparse.csr_array(A, dtype=np.float64, copy=True), np.asarray(b, np.float64)
    if np.isinf(b).any():
        inequality = cones.rows_of("diagonal")
        infinite = np.isinf(b) & (inequality | cones.rows_of("zero"))
        matrix.data[np.repeat(infinite, np.diff(matrix.indptr))] = 0.0
        b = np.where(infinite, np.where(inequality & (b > 0), 1.0, -1.0), b)
    for name, values in (("objective", c), ("constraint coefficients", matrix.data), ("constraint constants", b)):
        if not np.isfinite(values).all():
            raise InputError(f"the model has {'NaN' if np.isnan(values).any() else 'an infinite value'} in its {name}")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Conic(np.asarray(c, np.float64), matrix, b, cones)


def with_bounds(conic: Conic, lower: Floats | None, upper: Floats | None) -> Conic:
    """Append the bounds on x as one more block of inequalities."""
    c, A, b, cones = conic
    limits = np.concatenate(
        [np.full(len(c), np.inf) if side is None else sign * side for sign, side in ((-1, lower), (1, upper))]
    )
    if not len(real := np.flatnonzero(limits != np.inf)):
        return conic
    rows = sparse.vstack([-sparse.eye_array(len(c)), sparse.eye_array(len(c))], format="csr")[real]
    longer = Cones(np.append(cones.kinds, "diagonal"), np.append(cones.sizes, len(real)))
    return finite_conic(c, sparse.vstack([A, rows]), np.concatenate([b, limits[real]]), longer)
