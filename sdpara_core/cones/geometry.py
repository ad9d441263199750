"""The geometry of all blocks of a layout together, whatever their kinds."""

from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..data.arrays import F64, I64, maxima, sums
from ..data.layout import Layout
from .base import Shape
from .catalogue import CONES, SHAPES


def _shapes_in(layout: Layout) -> Iterator[type[Shape]]:
    present = np.bincount(layout.kinds, minlength=len(SHAPES))
    return (shape for shape in SHAPES if present[shape.code])


def cone_violation(layout: Layout, flat: F64, dual: bool) -> float:
    """Return how far the smallest eigenvalue is below zero. A ZERO block binds X alone."""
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


class Scales:
    """The changes of units that leave a layout's cone as it is.

    Some lines carry a scale s. An element in the row of line i and the column of line j may be multiplied by
    √(s[left[i]] s[right[j]]). For a PSD block that is D X D.
    """

    def __init__(self, layout: Layout) -> None:
        self.lines, self.length = layout.lines, layout.length
        self.diagonal, self.piece = layout.diagonal, layout.line_piece
        self.stacks = [(n, layout.starts[alike], layout.first_line[alike]) for n, alike in layout.matrices_by_order]
        self.left, self.right = layout.first_line[layout.line_block], layout.first_line[layout.line_block]
        self.on_axis = np.zeros(layout.lines, bool)
        for shape in _shapes_in(layout):
            own = np.flatnonzero(layout.line_kind == shape.code)
            left, right = shape.scale_rows(layout.line_index[own])
            self.left[own] += left
            self.right[own] += right
            self.on_axis[own] = shape.on_axis(layout.line_index[own])

    @cached_property
    def carriers(self) -> I64:
        """The lines that carry a scale."""
        return np.flatnonzero((self.left == np.arange(self.lines)) & (self.left == self.right))

    def of_entries(self, scale: F64, row: I64, col: I64) -> F64:
        return np.sqrt(scale[self.left[row]] * scale[self.right[col]])

    def of_lines(self, scale: F64) -> F64:
        return np.sqrt(scale[self.left] * scale[self.right])

    def of_places(self, scale: F64) -> F64:
        flat = np.empty(self.length)
        for n, starts, first_lines in self.stacks:
            rows = scale[first_lines[:, None] + np.arange(n)]
            windows = np.lib.stride_tricks.sliding_window_view(flat, n * n, writeable=True)
            products = (rows[:, :, None] * rows[:, None, :]).reshape(-1, n * n)
            windows[starts] = np.sqrt(products, out=products)
        flat[self.diagonal] = self.of_lines(scale)
        return flat

    def sizes(self, flat: F64) -> F64:
        """Return for each carrier the largest element that it alone scales. Inside the cone these bound the rest."""
        alone = self.left == self.right
        return maxima(self.left[alone], np.abs(flat[self.diagonal[alone]]), self.lines)

    def clearance(self, row: I64, col: I64, value: F64) -> F64:
        """Return for each line a lower bound on the least eigenvalue of its piece, given the non-zeros."""
        central = (row == col) & self.on_axis[row]
        least = np.full(self.lines, np.inf)
        np.minimum.at(least, self.piece, np.where(self.on_axis, sums(row, value * central, self.lines), np.inf))
        least[np.isinf(least)] = 0.0
        return (least - sums(self.piece[row], np.abs(value) * ~central, self.lines))[self.piece]


_known: WeakKeyDictionary[Layout, Scales] = WeakKeyDictionary()


def scales_of(layout: Layout) -> Scales:
    if layout not in _known:
        _known[layout] = Scales(layout)
    return _known[layout]
