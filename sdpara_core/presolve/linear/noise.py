"""Drops equations that are nothing but rounding, such as the imaginary part of an equality between real numbers.

Scaling would magnify such an equation until it is enforced like any other. A model states it as an equality on x. A
file may also state it as F_k•Y = c_k. Whether the answer meets a dropped equation is checked in `verdict/dropped.py`.
"""

from dataclasses import replace

import numpy as np

from ...data.arrays import F64, Mask, maxima, sums
from ...data.layout import Kind
from ...data.program import Point, Program
from ...data.selection import without_rows
from ..base import Reduction
from ..rearrange import Rearrangement

ROUNDING_LEVEL = 4e-15  # of a row's largest entry, next to the largest in its columns
EACH_ENTRY = 1e-11  # of every entry, next to the largest in its own column
SMALL_ENTRY = 2.0**-46
TYPED_DIGITS = 6


def _looks_typed(value: F64, program: Program) -> Mask:
    """Mark the values that a person seems to have typed: short decimals, which rounding errors almost never are."""
    digits = np.abs(value) / 10 ** (np.floor(np.log10(np.abs(value))) + 1 - TYPED_DIGITS)
    return (np.abs(digits - np.round(digits)) < 1e-8) & (np.abs(value) < program.tolerance.least_printed)


def _noise_rows(program: Program) -> Mask:
    """Mark the scalar constraints whose coefficients and constant are all at the level of rounding."""
    layout = program.layout
    matrix, _, _, _, value = program.entries
    row = program.rows[0]
    size = np.abs(value)
    variable = matrix > 0
    equality = layout.row_kind == Kind.ZERO
    peak, constant = (maxima(row, size * part, layout.rows) for part in (variable, ~variable))
    tiny = equality & (peak <= ROUNDING_LEVEL * size.max(initial=0.0))
    if not (tiny | (layout.row_is_scalar & (peak == 0))).any():
        return tiny

    def beside(others: Mask) -> F64:
        """Return for each entry the largest in its column, among some entries."""
        return maxima(matrix, size * others, program.m + 1)[matrix] * variable

    # A row of noise is tiny next to its columns, as a whole and entry by entry, and does not look typed.
    column_peak = beside(variable)
    noise = tiny & (peak <= ROUNDING_LEVEL * maxima(row, column_peak, layout.rows))
    noise &= sums(row, variable & (size > EACH_ENTRY * column_peak), layout.rows) == 0
    suspect = np.flatnonzero(noise[row] & variable)
    noise &= sums(row[suspect], ~_looks_typed(value[suspect], program), layout.rows) > 0
    # With a constant it could be a real row in small units, unless it shadows an equality of ordinary size.
    shadow = maxima(row, beside(equality[row] & ~tiny[row]), layout.rows)
    binding = size[~variable & (equality[row] | (value > 0))]
    negligible = constant <= ROUNDING_LEVEL * max(1.0, binding.max(initial=0.0))
    noise &= (constant == 0) | (negligible & (peak <= ROUNDING_LEVEL * shadow))

    # A row without variables is noise if its constant is negligible, and does not look typed.
    leftover = layout.row_is_scalar & (peak == 0) & negligible
    leftover[leftover & (constant > 0)] = ~_looks_typed(constant[leftover & (constant > 0)], program)
    return noise | leftover


class _WithoutNoise(Rearrangement):
    def undo(self, point: Point, ray: bool) -> Point:
        point = super().undo(point, ray)
        layout = self.original.layout
        point.X[layout.diagonal[np.delete(np.arange(layout.rows), self.rows)]] = 0.0
        return point


def _noise_matrices(program: Program) -> Mask:
    """Mark the k for which F_k and c_k are both rounding.

    There are none if the promise is about x, as x_k may be in large units.
    """
    peaks, (matrix, _, _, _, value) = program.peaks, program.entries
    noise = (peaks.matrix > 0) & (peaks.matrix <= ROUNDING_LEVEL * peaks.row.max(initial=0.0))
    noise[0] = False
    if program.tolerance.keeps_x_feasible or not noise.any():
        return np.zeros(program.m, bool)
    own = np.flatnonzero(noise[matrix])
    layout = program.layout
    beside = maxima(layout.row_cone, peaks.row, layout.rows)[layout.row_cone[program.rows[0][own]]]
    noise &= sums(matrix[own], np.abs(value[own]) > ROUNDING_LEVEL * beside, program.m + 1) == 0
    noise &= sums(matrix[own], ~_looks_typed(value[own], program), program.m + 1) > 0
    return noise[1:] & (np.abs(program.c) <= ROUNDING_LEVEL * np.abs(program.c).max())


def drop_noise(program: Program) -> Rearrangement | None:
    rows, matrices = _noise_rows(program), _noise_matrices(program)
    if not rows.any() and not matrices.any():
        return None
    return _WithoutNoise(program, *without_rows(program.layout, rows), np.flatnonzero(~matrices))


class _WithoutSmallEntries(Reduction):
    rounds_data = True

    def __init__(self, program: Program, small: Mask) -> None:
        self.original, self.reduced = program, replace(program, entries=program.entries.take(~small))

    def undo(self, point: Point, ray: bool) -> Point:
        return point

    def forward(self, point: Point) -> Point:
        return point


def drop_small_entries(program: Program) -> Reduction | None:
    """Drop the coefficients that are rounding beside both their row and their column. The judge still sees them.

    Such coefficients hide faces, and mislead the scaling.
    """
    (matrix, _, _, _, value), peaks, size = program.entries, program.peaks, np.abs(program.entries.value)
    suspects = np.flatnonzero(size < SMALL_ENTRY * peaks.row.max(initial=0.0))
    row, col = (peaks.row[global_row[suspects]] for global_row in program.rows)
    level = np.minimum(peaks.matrix[matrix[suspects]], np.minimum(row, col))
    suspects = suspects[
        (matrix[suspects] > 0) & (size[suspects] < SMALL_ENTRY * level) & ~_looks_typed(value[suspects], program)
    ]
    return _WithoutSmallEntries(program, np.bincount(suspects, minlength=len(size)) > 0) if len(suspects) else None
