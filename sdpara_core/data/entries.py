"""The non-zeros of F_0, ..., F_m, and the checks that they must pass."""

import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import F64, I64, sums
from .layout import Kind, Layout

MAX_ORDER = 10_000_000  # of a PSD block
CANCELLATION = 1e-14  # a sum this small, next to its terms, is zero
MAX_COUNT = 2**31 - 1  # of constraints, of blocks, and of rows in all blocks


class Entries(NamedTuple):
    """F_matrix has `value` at (row, col) of `block`, and at its mirror image. Always row <= col.

    Without matrices, `col` may be the very array `row`. So neither is changed in place.
    """

    matrix: I64
    block: I64
    row: I64
    col: I64
    value: F64

    def take(self, which: np.ndarray | slice) -> "Entries":
        row = self.row[which]
        col = row if self.col is self.row else self.col[which]
        return Entries(self.matrix[which], self.block[which], row, col, self.value[which])

    @classmethod
    def joined(cls, parts: Iterable[Sequence[np.ndarray]]) -> "Entries":
        matrix, block, rows, cols, value = zip(*parts)
        row = np.concatenate(rows)
        col = row if all(map(operator.is_, rows, cols)) else np.concatenate(cols)
        return cls(np.concatenate(matrix), np.concatenate(block), row, col, np.concatenate(value))


def summed(entries: Entries, layout: Layout) -> Entries:
    """Add up the entries that share a matrix and a place."""
    keys = entries.matrix * layout.length + layout.place(entries.block, entries.row, entries.col)
    _, first, slot = np.unique(keys, return_index=True, return_inverse=True)
    total = sums(slot, entries.value, len(first))
    real = np.abs(total) > CANCELLATION * sums(slot, np.abs(entries.value), len(first))
    return entries.take(first[real])._replace(value=total[real])


class EntryError(InputError):
    """A bad entry. File readers turn `index` and `other` into line numbers."""

    def __init__(self, cause: str, index: int, other: int | None = None) -> None:
        super().__init__(f"entry {index}: {cause}" + ("" if other is None else f" in entry {other}"))
        self.cause, self.index, self.other = cause, index, other

    def __reduce__(self) -> tuple[type, tuple[str, int, int | None]]:
        return EntryError, (self.cause, self.index, self.other)  # so that it can leave a worker process


def checked_layout(sizes: np.ndarray, kinds: np.ndarray, base: int = 0) -> Layout:
    """Return the layout, unless a size is impossible. Blocks count from `base` in messages."""
    limits = np.where(kinds == Kind.PSD, MAX_ORDER, MAX_COUNT)
    if (bad := np.flatnonzero(~((sizes >= 1) & (sizes <= limits) & (sizes == np.floor(sizes))))).size:
        block = bad[0]
        raise InputError(
            f"block {block + base} has size {sizes[block]:.15g}; it must be a whole number from 1 to {limits[block]:,}"
        )
    if sizes.sum() > MAX_COUNT:
        raise InputError(f"the blocks have {sizes.sum():,.0f} rows in all; the limit is {MAX_COUNT:,}")
    return Layout(kinds, sizes)


def _indices(name: str, given: np.ndarray, low: int, high: int | I64) -> I64:
    if (bad := np.flatnonzero(~((given >= low) & (given <= high) & (given == np.floor(given))))).size:
        index = int(bad[0])
        top = high if isinstance(high, int) else high[index]
        cause = "is not a whole number" if given[index] % 1 else f"is out of range ({low} to {top})"
        raise EntryError(f"{name} {given[index]:.15g} {cause}", index)
    return given.astype(np.int64) - low


def _without_repeats(entries: Entries, layout: Layout, m: int) -> Entries:
    place = layout.place(entries.block, entries.row, entries.col)
    if (m + 1) * layout.length < 2**63:
        key = entries.matrix * layout.length + place
        if (key[1:] > key[:-1]).all():
            return entries
        order = np.argsort(key, kind="stable")
    else:
        order = np.lexsort((place, entries.matrix))
    entries = entries.take(order)
    place = place[order]
    repeat = np.flatnonzero((place[1:] == place[:-1]) & (entries.matrix[1:] == entries.matrix[:-1]))
    if (clash := repeat[entries.value[repeat] != entries.value[repeat + 1]]).size:
        first, second = entries.value[clash[0] : clash[0] + 2].tolist()
        cause = f"conflicting duplicate or asymmetric data: this element is {second!r} here but {first!r}"
        raise EntryError(cause, int(order[clash[0] + 1]), int(order[clash[0]]))
    return entries.take(np.delete(np.arange(len(place)), repeat + 1)) if repeat.size else entries


def checked_entries(columns: tuple[np.ndarray, ...], layout: Layout, m: int, base: int = 0) -> Entries:
    """Check (matrix, block, row, col, value), whose blocks and rows count from `base`, and put them in order.

    An element may be given in either triangle, and more than once with the same value.
    """
    matrix = _indices("matrix", columns[0], 0, m)
    block = _indices("block", columns[1], base, layout.count - 1 + base)
    last = layout.sizes[block] - 1 + base
    row, col = _indices("row", columns[2], base, last), _indices("column", columns[3], base, last)
    value = np.array(columns[4], np.float64)
    if (bad := np.flatnonzero(~np.isfinite(value))).size:
        raise EntryError(f"the value in F_{matrix[bad[0]]} is {describe_nonfinite(value[bad[0]])}", int(bad[0]))
    if (bad := np.flatnonzero((row != col) & (layout.kinds != Kind.PSD)[block] & (value != 0))).size:
        index = int(bad[0])
        kind = "diagonal" if layout.kinds[block[index]] == Kind.DIAGONAL else "vector"
        where = f"({row[index] + base}, {col[index] + base}) in {kind}"
        raise EntryError(f"off-diagonal entry {where} block {block[index] + base}", index)
    vector = (layout.kinds != Kind.PSD)[block] & (row != col)  # explicit zeros; keep them from clashing
    entries = Entries(matrix, block, np.minimum(row, col), np.maximum(row, col), value)
    entries = _without_repeats(entries.take(~vector) if vector.any() else entries, layout, m)
    return entries if entries.value.all() else entries.take(entries.value != 0)


def describe_nonfinite(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"
