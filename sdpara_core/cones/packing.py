"""Vectors that hold each independent element of X or Y once, and have the same inner products as flat ones.

A PSD block is packed as its upper triangle, column by column, with the elements off the diagonal times √2. The real
form [[R, -I], [I, R]] of a Hermitian block is packed as √2 (R + iI), with each real part before its imaginary part.
"""

import numpy as np
from scipy import sparse

from ..data.arrays import F64, I64, Mask, offsets, sums
from ..data.layout import Layout
from ..data.program import Program


class Packing:
    def __init__(self, layout: Layout, hermitian: Mask) -> None:
        self.layout, self.hermitian = layout, hermitian
        self.parts: I64 = np.where(hermitian, 2, 1)
        self.orders = n = layout.sizes // self.parts
        self.starts = offsets(np.where(layout.widths > 0, n + self.parts * n * (n - 1) // 2, n))
        self.length = int(self.starts[-1])

    def locate(self, block: I64, row: I64, col: I64) -> tuple[I64, F64]:
        """Return the packed place of some elements, and the factor from its value to theirs."""
        is_matrix, parts = self.layout.widths[block] > 0, self.parts[block]
        imaginary: Mask | int = 0
        sign: F64 | float = 1.0
        if self.hermitian.any():
            (lower, row), (right, col) = np.divmod(row, self.orders[block]), np.divmod(col, self.orders[block])
            imaginary = (lower != right) & (row != col)
            sign = np.where(lower == right, 1.0, (lower - right) * np.sign(col - row)) / np.sqrt(parts)
        low, high = np.minimum(row, col), np.maximum(row, col)
        place = self.starts[block] + np.where(is_matrix, high + parts * (high * (high - 1) // 2 + low) + imaginary, row)
        return place, sign * np.where(low == high, 1.0, np.sqrt(0.5))

    def _all(self) -> tuple[I64, F64]:
        return self.locate(*self.layout.locate(np.arange(self.layout.length)))

    def packed(self, *flats: F64) -> list[F64]:
        place, factor = self._all()
        return [sums(place, factor * flat, self.length) for flat in flats]

    def unpacked(self, *vectors: F64) -> list[F64]:
        place, factor = self._all()
        return [factor * vector[place] for vector in vectors]

    def rows(self) -> I64:
        """Return a row that each packed element lies in."""
        layout = self.layout
        index, block = layout.row_index, layout.row_block
        in_column = np.where(layout.widths[block] > 0, self.parts[block] * index + 1, 1)
        return np.repeat(np.arange(layout.rows), in_column * (index < self.orders[block]))

    def data(self, program: Program) -> tuple[sparse.csr_array, F64]:
        """Return A and b, for which Ax - b is Σ x_k F_k - F_0."""
        matrix, block, row, col, value = program.entries
        place, factor = self.locate(block, row, col)
        value = value * factor * (1 + (row != col))
        own = matrix > 0
        A = sparse.csr_array((value[own], (place[own], matrix[own] - 1)), (self.length, program.m))
        return A, sums(place[~own], value[~own], self.length)
