"""Hermitian blocks in their real form. R + iI is stored as [[R, -I], [I, R]], which is PSD exactly if R + iI is.

The F_k and X are stored so. Y is stored as half its real form, so that F_k•Y stays the trace of the complex product.
"""

from numbers import Real

import numpy as np

from .arrays import F64, Mask
from .entries import Entries, EntryError, checked_entries, checked_layout
from .layout import Layout
from .program import Digits


def real_form(columns: tuple[np.ndarray, ...], layout: Layout, hermitian: Mask, m: int) -> tuple[Layout, Entries]:
    """Check the entries (matrix, block, row, col, value), whose values may be complex, and return their real form."""
    matrix, block, row, col, value = columns
    real = checked_entries((matrix, block, row, col, value.real), layout, m)
    if not hermitian.any() and not np.iscomplexobj(value):
        return layout, real
    is_misplaced = (value.imag != 0) & ((row == col) | ~hermitian[block.astype(np.int64)])
    if (bad := np.flatnonzero(is_misplaced)).size:
        raise EntryError("the value is complex, but is not off the diagonal of a 'hermitian' block", int(bad[0]))
    imaginary = checked_entries((matrix, block, row, col, np.where(row < col, value.imag, -value.imag)), layout, m)

    lower = real.take(hermitian[real.block])
    lower = lower._replace(row=lower.row + layout.sizes[lower.block], col=lower.col + layout.sizes[lower.block])
    n = layout.sizes[imaginary.block]
    above = imaginary._replace(col=imaginary.col + n, value=-imaginary.value)
    below = imaginary._replace(row=imaginary.col, col=imaginary.row + n)
    doubled = layout.like(slice(None), layout.kinds, checked_layout(layout.sizes * (1 + hermitian), layout.kinds).sizes)
    return doubled, checked_entries(Entries.joined([real, lower, above, below]), doubled, m)


def in_real_form(digits: Digits, layout: Layout, hermitian: Mask) -> Digits:
    """Return where the real ones among some exact values go. A complex value is a pair of doubles already."""
    values = np.asarray(digits.values)
    real = np.flatnonzero([isinstance(value, Real) for value in values.tolist()])
    twice = real[hermitian[digits.block[real]]]
    source, shift = np.append(real, twice), np.append(0 * real, layout.sizes[digits.block[twice]])
    matrix, block, row, col = (index[source] for index in digits[1:5])
    return Digits(digits.costs, matrix, block, row + shift, col + shift, values[source].tolist())


def complex_form(block: F64) -> np.ndarray:
    """Return the Hermitian matrix whose real form is nearest to a symmetric one. It is PSD if that is."""
    n = len(block) // 2
    return (block[:n, :n] + block[n:, n:] + 1j * (block[n:, :n] - block[:n, n:])) / 2
