"""The size and the cost of each *cone* of a program: a block, or one scalar constraint. A cone is indexed by its first
row.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cones.catalogue import CONES
from ..cones.entropy.cone import Entropy
from ..cones.geometry import block_seconds
from ..data.arrays import F64, Mask, sums
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..data.selection import selected, without_rows
from ..runtime.rates import WORD, block_product_seconds
from ..schur.terms import Terms
from .exchange import Runs

BLOCK_PASSES = 12  # the products with a block in one iteration
ENTRY_PASSES = 40  # and the words for each entry of the data


class ConeSizes(NamedTuple):
    entries: F64
    length: F64  # in X
    seconds: F64  # in an iteration, without ELEMENTS


def cone_sizes(program: Program) -> ConeSizes:
    layout = program.layout
    entries = np.bincount(program.rows[0], minlength=layout.rows)
    seconds = (BLOCK_PASSES * block_seconds(layout) / layout.sizes)[layout.row_block] + WORD * ENTRY_PASSES * entries
    by_row = (entries, np.diff(layout.row_starts), seconds)
    return ConeSizes._make(sums(layout.row_cone, values, layout.rows) for values in by_row)


def product_seconds(layout: Layout) -> float:
    """Return the time of one product in all blocks of matrices."""
    in_entropies = Entropy.seconds(layout.sizes[layout.is_entropy]).sum()
    return float(block_product_seconds(layout.widths[layout.widths > 0]).sum() + in_entropies)


def with_long_terms(layout: Layout, terms: Terms, long_from: float) -> Mask:
    """Mark the cones that add a long term to the SCM."""
    block, row, _ = layout.locate(terms.place[terms.longer_than(long_from)])
    return np.bincount(layout.row_cone[layout.first_row[block] + row], minlength=layout.rows) > 0


def by_rows(program: Program, blocks: Mask) -> Program:
    """Relabel as equalities those of the marked blocks that add one term to the SCM for each row.

    ELEMENTS treats both alike, and the rows of such a block can then be copied one by one.
    """
    layout = program.layout
    apart = blocks & np.isin(layout.kinds, [cone.code for cone in CONES if cone.has_row_terms])
    if not apart.any():
        return program
    return replace(program, layout=layout.with_kinds(np.where(apart, Kind.ZERO, layout.kinds)))


def with_cones(program: Program, marked: Mask) -> tuple[Program, Runs]:
    """Return the program of some cones, and where their rows lie in the whole X."""
    layout = program.layout
    part, rows = without_rows(layout, ~marked[layout.row_cone])
    runs = Runs(layout.row_starts[rows], np.diff(part.row_starts))
    return selected(program, part, rows, np.arange(program.m)), runs
