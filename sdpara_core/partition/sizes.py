"""The size and the cost of each *cone* of a program: a block, or one scalar constraint. A cone is indexed by its first
line.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cones.catalogue import CONES
from ..cones.geometry import block_seconds
from ..data.arrays import F64, Mask, sums
from ..data.layout import Kind, Layout
from ..data.program import Program
from ..data.selection import selected, without_lines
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
    entries = np.bincount(program.lines[0], minlength=layout.lines)
    seconds = (BLOCK_PASSES * block_seconds(layout) / layout.sizes)[layout.line_block] + WORD * ENTRY_PASSES * entries
    by_line = (entries, np.diff(layout.line_starts), seconds)
    return ConeSizes._make(sums(layout.line_cone, values, layout.lines) for values in by_line)


def product_seconds(layout: Layout) -> float:
    """Return the time of one product in all PSD blocks."""
    return float(block_product_seconds(layout.widths[layout.widths > 0]).sum())


def with_long_terms(layout: Layout, terms: Terms, long_from: float) -> Mask:
    """Mark the cones that add a long term to the SCM."""
    block, row, _ = layout.locate(terms.place[terms.longer_than(long_from)])
    return np.bincount(layout.line_cone[layout.first_line[block] + row], minlength=layout.lines) > 0


def by_lines(program: Program, blocks: Mask) -> Program:
    """Relabel as equalities those of the marked blocks that add one term to the SCM for each line.

    ELEMENTS treats both alike, and the lines of such a block can then be copied one by one.
    """
    layout = program.layout
    apart = blocks & np.isin(layout.kinds, [cone.code for cone in CONES if cone.has_line_terms])
    if not apart.any():
        return program
    return replace(program, layout=Layout(np.where(apart, Kind.ZERO, layout.kinds), layout.sizes, layout.exponents))


def with_cones(program: Program, marked: Mask) -> tuple[Program, Runs]:
    """Return the program of some cones, and where their lines lie in the whole X."""
    layout = program.layout
    part, lines = without_lines(layout, ~marked[layout.line_cone])
    runs = Runs(layout.line_starts[lines], np.diff(part.line_starts))
    return selected(program, part, lines, np.arange(program.m)), runs
