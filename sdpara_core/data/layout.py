"""The block structure of X and Y, and where each block lies in a flat vector."""

from collections.abc import Iterator
from enum import IntEnum
from functools import cached_property

import numpy as np

from .arrays import F64, I64, Mask, offsets, owners, ranges, windows


class Kind(IntEnum):
    """The codes of the cones that storage and presolve reason about. `cones/` defines these and all others.

    Y lies in the dual cone, so it is free where X is ZERO.
    """

    PSD = 0
    DIAGONAL = 2
    ZERO = 3
    ENTROPY = 7
    DUAL_ENTROPY = 8


class Layout:
    """A PSD block of order n takes n * n places, row by row; any other block is a vector of n.

    The *rows* are the rows of all blocks, numbered consecutively. `exponents` is zero but for power cones.
    `hermitian` marks the real forms whose products are taken in complex arithmetic. It is set after presolve.
    `functions` has the function of each entropy block, and None for the others. It is None if there is no such block.
    """

    def __init__(
        self,
        kinds: np.ndarray,
        sizes: np.ndarray,
        exponents: np.ndarray | None = None,
        hermitian: Mask | None = None,
        functions: np.ndarray | None = None,
    ) -> None:
        self.kinds: I64 = np.asarray(kinds, np.int64)
        self.sizes: I64 = np.asarray(sizes, np.int64)
        self.exponents: F64 = np.zeros(len(sizes)) if exponents is None else np.asarray(exponents, np.float64)
        self.hermitian: Mask = np.zeros(len(sizes), bool) if hermitian is None else hermitian
        self.functions = functions if functions is not None and self.is_entropy.any() else None
        self.widths: I64 = np.where(self.kinds == Kind.PSD, self.sizes, 0)
        self.lengths: I64 = self.sizes * np.maximum(self.widths, 1)
        self.starts = offsets(self.lengths)
        self.first_row = offsets(self.sizes)
        self.count = len(self.sizes)
        self.length = int(self.starts[-1])
        self.rows = int(self.first_row[-1])

    @cached_property
    def is_entropy(self) -> Mask:
        return self.kinds >= Kind.ENTROPY

    @cached_property
    def row_block(self) -> I64:
        return owners(self.sizes)

    @cached_property
    def row_index(self) -> I64:
        """The index of each row within its block."""
        return ranges(np.zeros_like(self.sizes), self.sizes)

    @cached_property
    def row_kind(self) -> I64:
        return self.kinds[self.row_block]

    @cached_property
    def row_is_scalar(self) -> Mask:
        """Whether each row is a constraint by itself."""
        return (self.row_kind == Kind.DIAGONAL) | (self.row_kind == Kind.ZERO)

    @cached_property
    def row_cone(self) -> I64:
        """The first row of the *cone* that each row is in: its block, or itself if it is scalar."""
        return np.where(self.row_is_scalar, np.arange(self.rows), self.first_row[self.row_block])

    @cached_property
    def matrices_by_order(self) -> list[tuple[int, I64]]:
        """Each order that PSD blocks have, and those blocks."""
        return [(n, np.flatnonzero(self.widths == n)) for n in np.unique(self.widths[self.widths > 0]).tolist()]

    @cached_property
    def diagonal(self) -> I64:
        """The flat place of each row's diagonal entry."""
        return self.place(self.row_block, self.row_index, self.row_index)

    @cached_property
    def row_starts(self) -> I64:
        """The flat place at which each row begins, and the last one ends."""
        return offsets(np.maximum(self.widths[self.row_block], 1))

    def take(self, blocks: np.ndarray | slice) -> "Layout":
        return self.like(blocks, self.kinds[blocks], self.sizes[blocks], self.hermitian[blocks])

    def like(self, blocks: np.ndarray | slice, kinds: I64, sizes: I64, hermitian: Mask | None = None) -> "Layout":
        """Return new blocks with the exponents and the functions of some of these."""
        functions = None if self.functions is None else self.functions[blocks]
        return Layout(kinds, sizes, self.exponents[blocks], hermitian, functions)

    def with_kinds(self, kinds: I64) -> "Layout":
        return self.like(slice(None), kinds, self.sizes)

    def with_hermitian(self, hermitian: Mask) -> "Layout":
        return self.like(slice(None), self.kinds, self.sizes, hermitian)

    def every_function(self) -> np.ndarray:
        return np.full(self.count, None) if self.functions is None else self.functions

    def shape(self, block: int) -> tuple[int, ...]:
        return (int(self.sizes[block]),) * (2 if self.widths[block] else 1)

    def followed_by(self, other: "Layout") -> "Layout":
        kinds, sizes = np.append(self.kinds, other.kinds), np.append(self.sizes, other.sizes)
        functions = np.append(self.every_function(), other.every_function())
        return Layout(kinds, sizes, np.append(self.exponents, other.exponents), None, functions)

    @property
    def has_squares(self) -> bool:
        """Whether some block has elements off its diagonal. If not, an element's place is its row."""
        return self.length > self.rows

    def place(self, block: np.ndarray, row: np.ndarray, col: np.ndarray) -> I64:
        if self.count == 1:
            return row * self.widths[0] + col
        return self.starts[block] + row * self.widths[block] + col

    def mirror(self, block: np.ndarray, row: np.ndarray, col: np.ndarray) -> I64:
        return self.place(block, col, row)

    def diagonals_of(self, place: I64) -> tuple[I64, I64]:
        """Return the places of the diagonal in the row, and in the column, of some places."""
        block, row, col = self.locate(place)
        return self.place(block, row, row), self.place(block, col, col)

    def locate(self, place: np.ndarray) -> tuple[I64, I64, I64]:
        """Return the block, row and column of flat places."""
        block = np.searchsorted(self.starts, place, side="right") - 1
        row, col = np.divmod(place - self.starts[block], np.maximum(self.widths, 1)[block])
        return block, row, np.where(self.widths[block] > 0, col, row)

    def spread(self, per_block: np.ndarray) -> np.ndarray:
        """Repeat one value per block over the block's flat places."""
        return np.repeat(per_block, self.lengths)

    def block_sums(self, flat: F64) -> F64:
        return np.add.reduceat(flat, self.starts[:-1]) if self.count else np.zeros(0)

    def stacks(self, flat: F64) -> Iterator[F64]:
        """Yield the PSD blocks of each order as one array."""
        for n, alike in self.matrices_by_order:
            runs = windows(flat, n * n)
            runs.flags.writeable = False  # a single block is a view of the caller's vector
            yield runs[self.starts[alike] if len(alike) > 1 else self.starts[alike[0]]].reshape(-1, n, n)

    def split(self, flat: F64) -> list[F64]:
        """Return views of the blocks: matrices for PSD blocks and vectors for the others."""
        bounds = self.starts.tolist()
        return [
            flat[start:end].reshape(width, width) if width else flat[start:end]
            for start, end, width in zip(bounds, bounds[1:], self.widths.tolist())
        ]


def flattened(blocks: list[F64]) -> F64:
    return np.concatenate([np.zeros(0), *blocks], axis=None)
