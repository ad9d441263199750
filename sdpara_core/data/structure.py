"""Recognises PSD blocks that are the real form of a Hermitian one, and blocks that repeat an earlier one.

The real form of R + iI is [[R, -I], [I, R]], so each element has a *twin* that is equal or opposite. Both tests look at
one generic combination of the F_k, in which different elements are different all but surely.
"""

from typing import NamedTuple

import numpy as np

from .arrays import F64, I64, Mask, generic, numbered, scramble, sums
from .program import Program

AGREEMENT = 1e-13  # of an element's terms


def twins(row: I64, col: I64, half: I64) -> tuple[I64, I64, F64]:
    """Return the twin of each element of an upper triangle, and the sign between them."""
    i, j = (row + half) % (2 * half), (col + half) % (2 * half)
    return np.minimum(i, j), np.maximum(i, j), np.where((i < half) == (j < half), 1.0, -1.0)


class BlockStructure(NamedTuple):
    """For each block: whether it is Hermitian, and which earlier block it repeats, or else its own number."""

    hermitian: Mask
    original: I64
    factor: F64  # a block is this positive multiple of its original


class _Sample:
    """The non-zero elements of a generic combination of the F_k in some blocks, in the order of their places."""

    def __init__(self, program: Program, blocks: Mask) -> None:
        self.layout = program.layout
        own = np.flatnonzero(blocks[program.entries.block])
        matrix = program.entries.matrix[own]
        scaled = program.entries.value[own] / program.peaks.matrix[matrix]
        self.places, slot = numbered(program.places[0][own])
        # The sizes have other weights. With the same ones, any two blocks of one element would look like multiples.
        for_values, for_sizes = generic(2 * program.m + 2).reshape(2, -1)
        self.value = sums(slot, scaled * for_values[matrix], len(self.places))
        self.size = sums(slot, np.abs(scaled) * for_sizes[matrix], len(self.places))
        self.block, self.row, self.col = self.layout.locate(self.places)

    def differs(self, own: I64, others: I64, factor: F64) -> Mask:
        """Mark the blocks in which one of the `own` elements is not `factor` times the one at the place in `others`."""
        found = np.minimum(np.searchsorted(self.places, others), len(self.places) - 1)
        expected = factor * self.value[found] * (self.places[found] == others)
        wrong = np.abs(self.value[own] - expected) > AGREEMENT * self.size[own]
        return sums(self.block[own], wrong, self.layout.count) > 0


def _hermitian(sample: _Sample, even: Mask) -> Mask:
    layout = sample.layout
    own = np.flatnonzero(even[sample.block])
    row, col, sign = twins(sample.row[own], sample.col[own], layout.sizes[sample.block[own]] // 2)
    return even & ~sample.differs(own, layout.place(sample.block[own], row, col), sign)


def _originals(sample: _Sample, blocks: Mask) -> tuple[I64, F64]:
    layout = sample.layout
    original, factor = np.arange(layout.count), np.ones(layout.count)
    size = sums(sample.block, sample.size, layout.count)
    candidates = np.flatnonzero(blocks & (size > 0))
    if len(candidates) < 2:
        return original, factor

    # Hash each block's elements, relative to their total size. The first block with a hash is the original.
    offset = sample.places - layout.starts[sample.block]
    weights = 1 + (scramble(offset) >> np.uint64(11)) * 2.0**-53
    mark = sums(sample.block, sample.value * weights, layout.count)[candidates] / size[candidates]
    counts = np.bincount(sample.block, minlength=layout.count)[candidates]
    keys = np.column_stack([layout.sizes[candidates], counts, np.round(mark, 11)])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    original[candidates] = candidates[first[group.ravel()]]
    factor[candidates] = size[candidates] / size[original[candidates]]

    # Check each suspected copy element by element.
    own = np.flatnonzero(original[sample.block] != sample.block)
    block = sample.block[own]
    wrong = sample.differs(own, layout.starts[original[block]] + offset[own], factor[block])
    return np.where(wrong, np.arange(layout.count), original), np.where(wrong, 1.0, factor)


def _may_be_hermitian(program: Program, blocks: Mask) -> Mask:
    """Rule most blocks out by a checksum, as a Hermitian one has R twice. The diagonal often suffices."""
    layout, entries = program.layout, program.entries
    even = blocks & (layout.sizes % 2 == 0)
    for on_diagonal in (True, False):
        if not even.any():
            break
        matrix, block, row, col, _ = entries.take(entries.row == entries.col) if on_diagonal else entries
        half = (layout.sizes // 2)[block]
        even &= sums(block, (1 + matrix % 1021) * (1.0 * (col < half) - (row >= half)), layout.count) == 0
    return even


def hermitian_blocks(program: Program, blocks: Mask) -> Mask:
    """Return which of the marked blocks are Hermitian. They must be PSD."""
    even = blocks & (program.layout.sizes % 2 == 0)
    return block_structure(program, blocks).hermitian if even.any() else even


def block_structure(program: Program, blocks: Mask) -> BlockStructure:
    """Return the structure of the marked blocks, which must be PSD. It is found once for each program."""
    if (key := blocks.tobytes()) not in program.structures:
        program.structures[key] = _found(program, blocks)
    return program.structures[key]  # type: ignore[no-any-return]


def _found(program: Program, blocks: Mask) -> BlockStructure:
    layout, even = program.layout, _may_be_hermitian(program, blocks)
    counts = np.bincount(program.entries.block, minlength=layout.count)
    keys = np.where(blocks, counts * (layout.rows + 1) + layout.sizes, -1)
    _, kind, copies = np.unique(keys, return_inverse=True, return_counts=True)
    alike = blocks & (copies[kind] > 1)
    if not (even | alike).any():
        return BlockStructure(even, np.arange(layout.count), np.ones(layout.count))
    sample = _Sample(program, even | alike)
    return BlockStructure(_hermitian(sample, even), *_originals(sample, alike))
