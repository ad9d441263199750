"""The geometry of all blocks of a layout together, whatever their kinds."""

from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..data.arrays import F64, I64, maxima, offsets, owners, ranges, sums, windows
from ..data.entries import Entries
from ..data.layout import Layout
from .base import Shape
from .catalogue import CONES, SHAPES
from .entropy.geometry import Group, groups_of

SMALLEST_SCALE = 1e-300


def _shapes_in(layout: Layout) -> Iterator[type[Shape]]:
    present = np.bincount(layout.kinds, minlength=len(SHAPES))
    return (shape for shape in SHAPES if present[shape.code])


def cone_violation(layout: Layout, flat: F64, dual: bool) -> float:
    """Return how far the smallest eigenvalue is below zero. A ZERO block binds X alone."""
    if not np.isfinite(flat).all():
        return np.inf
    worst = 0.0
    for shape in _shapes_in(layout):
        worst = max(worst, shape.violation(layout, np.flatnonzero(layout.kinds == shape.code), flat, dual))
    return worst


def block_seconds(layout: Layout) -> F64:
    """Predict the time that each block takes in one direction."""
    seconds = np.zeros(layout.count)
    for cone in CONES:
        own = layout.kinds == cone.code
        seconds[own] = cone.seconds(layout.sizes[own])
    return seconds


def from_dual(layout: Layout) -> tuple[I64, F64]:
    """Map the dual cone onto the cone. Return for each row how far on its source lies, and the factor."""
    shift = np.zeros(layout.rows, np.int64)
    factor = np.ones(layout.rows)
    for shape in _shapes_in(layout):
        own = np.flatnonzero(layout.row_kind == shape.code)
        source, factor[own] = shape.from_dual(layout.row_index[own], layout.exponents[layout.row_block[own]])
        shift[own] = source - layout.row_index[own]
    return shift, factor


class Scales:
    """The changes of units that leave a layout's cone as it is.

    Some rows carry a scale s. An element in the row of row i and the column of row j may be multiplied by
    √(s[left[i]] s[right[j]]). For a PSD block that is D X D. A cone may ask for other powers than ½, or for a shear.
    """

    def __init__(self, layout: Layout) -> None:
        self.rows, self.length = layout.rows, layout.length
        self.diagonal, self.cone = layout.diagonal, layout.row_cone
        self.stacks = [(n, layout.starts[alike], layout.first_row[alike]) for n, alike in layout.matrices_by_order]
        self.left, self.right = layout.first_row[layout.row_block], layout.first_row[layout.row_block]
        self.on_axis = np.zeros(layout.rows, bool)
        self.left_power = np.full(layout.rows, 0.5)
        self.shears = np.zeros((3, 0), np.int64)  # rows, in the order of `Shear`
        self.shear_weights = np.zeros(0)
        for shape in _shapes_in(layout):
            own = np.flatnonzero(layout.row_kind == shape.code)
            left, right = shape.scale_rows(layout.row_index[own])
            self.left[own] += left
            self.right[own] += right
            self.on_axis[own] = shape.on_axis(layout.row_index[own])
            self.left_power[own] = shape.left_power(layout.exponents[layout.row_block[own]])
            if shape.shear:
                first = layout.first_row[:-1][layout.kinds == shape.code]
                self.shears = np.hstack([self.shears, np.add.outer(shape.shear, first)])
                self.shear_weights = np.append(self.shear_weights, np.ones(len(first)))
        for group in groups_of(layout):
            self._add_entropies(group, layout.first_row[group.blocks, None])
        self.tilted = np.flatnonzero((self.left_power != 0.5) & (self.left != self.right))

    def _add_entropies(self, group: Group, first: I64) -> None:
        left, right, along, other, weight = group.function.units()
        rows = first + np.arange(len(left))
        self.left[rows], self.right[rows] = first + left, first + right
        shears = np.array([0 * along, along, other])[[1, 0, 2] if group.is_dual else [0, 1, 2]]
        self.shears = np.hstack([self.shears, (shears[:, None] + first).reshape(3, -1)])
        self.shear_weights = np.append(self.shear_weights, np.full(len(first) * len(along), weight))

    @cached_property
    def carriers(self) -> I64:
        """The rows that carry a scale."""
        return np.flatnonzero((self.left == np.arange(self.rows)) & (self.left == self.right))

    def of_entries(self, scale: F64, row: I64, col: I64) -> F64:
        factors = scale[self.left][row]
        factors *= scale[self.right][col]
        np.sqrt(factors, out=factors)
        return np.where(row == col, self.of_rows(scale)[row], factors) if len(self.tilted) else factors

    def of_rows(self, scale: F64) -> F64:
        factors = np.sqrt(scale[self.left] * scale[self.right])
        if len(own := self.tilted):
            power = self.left_power[own]
            factors[own] = scale[self.left[own]] ** power * scale[self.right[own]] ** (1 - power)
        return factors

    def of_places(self, scale: F64) -> F64:
        flat = np.empty(self.length)
        for n, starts, first_rows in self.stacks:
            rows = scale[first_rows[:, None] + np.arange(n)]
            products = (rows[:, :, None] * rows[:, None, :]).reshape(-1, n * n)
            windows(flat, n * n)[starts] = np.sqrt(products, out=products)
        flat[self.diagonal] = self.of_rows(scale)
        return flat

    def _shear_amounts(self, scale: F64) -> F64:
        own, other = np.log(np.maximum(scale[self.left[self.shears[1:]]], SMALLEST_SCALE))
        return np.asarray(self.shear_weights * (other - own))

    def sheared(self, flat: F64, scale: F64, dual: bool, undo: bool = False) -> F64:
        """Apply in place the shears of a scaling, to an X that has been multiplied or a Y that has been divided."""
        if self.shears.size:
            moved, along = self.diagonal[self.shears[:2]]
            amounts = self._shear_amounts(scale) * (-1.0 if undo else 1.0)
            if dual:
                np.subtract.at(flat, along, amounts * flat[moved])
            else:
                np.add.at(flat, moved, amounts * flat[along])
        return flat

    def shear_entries(self, entries: Entries, row: I64, scale: F64) -> Entries:
        """Return what the shears add to the data, given each entry's row."""
        amounts = self._shear_amounts(scale)
        shears = np.flatnonzero(amounts)[np.argsort(self.shears[1, amounts != 0], kind="stable")]
        counts = np.bincount(self.shears[1, shears], minlength=self.rows)
        own, shear = owners(counts[row]), shears[ranges(offsets(counts)[row], counts[row])]
        target = entries.row[own] + self.shears[0, shear] - self.shears[1, shear]
        return Entries(entries.matrix[own], entries.block[own], target, target, amounts[shear] * entries.value[own])

    def relative(self, flat: F64, sizes: F64, dual: bool) -> F64:
        """Return X or Y in the units in which `sizes` are 1. The result is in the cone exactly if the input is."""
        yardstick = self.of_places(sizes)
        return self.sheared(flat / np.where(yardstick == 0, 1.0, yardstick), sizes, dual, undo=not dual)

    def sizes(self, flat: F64) -> F64:
        """Return for each row that carries a scale the largest diagonal element that only this scale multiplies.

        For a point in the cone, these bound all other elements.
        """
        alone = self.left == self.right
        return maxima(self.left[alone], np.abs(flat[self.diagonal[alone]]), self.rows)

    def clearance(self, row: I64, col: I64, value: F64) -> F64:
        """Return for each row the Gershgorin bound on the least eigenvalue of its cone, given a point's non-zeros."""
        central = (row == col) & self.on_axis[row]
        least = np.full(self.rows, np.inf)
        np.minimum.at(least, self.cone, np.where(self.on_axis, sums(row, value * central, self.rows), np.inf))
        least[np.isinf(least)] = 0.0
        return (least - sums(self.cone[row], np.abs(value) * ~central, self.rows))[self.cone]


_known: WeakKeyDictionary[Layout, Scales] = WeakKeyDictionary()


def scales_of(layout: Layout) -> Scales:
    if layout not in _known:
        _known[layout] = Scales(layout)
    return _known[layout]
