"""Divides a program with a sparse SCM: each rank gets subtrees, and the blocks whose first variable lies in them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cones.catalogue import positions
from ..cones.geometry import block_seconds
from ..data.arrays import F64, I64, inverse, owners, run_bounds, sums
from ..data.entries import Entries
from ..data.layout import Layout
from ..data.program import Program, Quadratic
from ..presolve.rearrange import grouped
from ..runtime.rates import WORD
from ..schur.mapping import TOP, deal_out, map_subtrees
from ..schur.ordering import column_seconds
from ..schur.panels import Panels
from ..schur.shards import Division

BLOCK_PASSES = 12  # the products with a block in one iteration
ENTRY_PASSES = 40  # and the words for each entry of the data


class Pieces(NamedTuple):
    """By each piece's first line."""

    home: I64  # its first variable, or m
    entries: I64
    seconds: F64  # in one iteration, ELEMENTS included


class Divided(NamedTuple):
    division: Division
    line_owner: I64
    quadratic_owner: I64  # by variable; an entry of P goes with the earlier of its two
    entries: F64  # of the data, on each rank
    busiest_seconds: float
    top_seconds: float
    pieces_seconds: float  # all ranks' together


def pieces_of(program: Program, place: I64) -> Pieces:
    """`place` gives each variable's place in the order of elimination, and m for F_0."""
    layout, lines = program.layout, program.layout.lines
    piece, variable = layout.line_piece[program.lines[0]], place[program.entries.matrix]
    home = np.full(lines, program.m)
    np.minimum.at(home, piece, variable)
    keys = np.sort(program.entries.matrix * lines + piece, kind="stable")
    entries = np.bincount(piece, minlength=lines)
    variables = np.bincount(keys[run_bounds(keys)[:-1]] % lines, minlength=lines)
    squares = layout.widths[layout.line_block] ** 2.0
    elements = WORD * variables * (0.15 * entries + 0.3 * squares + 0.5 * variables)  # a rough form of `Workload`
    seconds = elements + WORD * ENTRY_PASSES * entries
    blocks = (
        BLOCK_PASSES * block_seconds(layout) / np.where(layout.line_is_scalar[layout.first_line[:-1]], layout.sizes, 1)
    )
    return Pieces(home, entries, seconds + blocks[layout.line_block] * (layout.line_piece == np.arange(lines)))


def work_by_variable(program: Program) -> F64:
    """Spread each piece's seconds over the variables of its entries."""
    pieces = pieces_of(program, np.append(program.m, np.arange(program.m)))
    piece = program.layout.line_piece[program.lines[0]]
    return sums(program.entries.matrix, pieces.seconds[piece] / pieces.entries[piece], program.m + 1)[1:]


def divide(program: Program, order: I64, panels: Panels, parent: I64, ranks: int, whole_vectors: bool) -> Divided:
    """With `whole_vectors` only the SCM is divided by subtrees, and the blocks are dealt out by their cost."""
    layout, m = program.layout, program.m
    place = np.append(m, inverse(order))
    pieces, panel = pieces_of(program, place), np.append(owners(panels.widths), len(parent))
    factoring = column_seconds(panels.widths, panels.heights - panels.widths)
    cost = factoring + sums(panel[pieces.home], pieces.seconds, len(parent) + 1)[:-1] * (not whole_vectors)
    owner, _, top_seconds = map_subtrees(parent, cost, ranks, factoring)

    variable_owner = np.append(owner, TOP)[panel]
    piece_owner = variable_owner[pieces.home]
    loads = sums(owner[owner != TOP], cost[owner != TOP], ranks)
    homeless = np.flatnonzero((piece_owner == TOP) & (layout.line_piece == np.arange(layout.lines)))
    homeless = homeless[np.argsort(pieces.home[homeless], kind="stable")]
    piece_owner[homeless] = deal_out(pieces.seconds[homeless], loads)
    loads += sums(piece_owner[homeless], pieces.seconds[homeless], ranks) * (not whole_vectors)
    line_owner, quadratic_owner = piece_owner[layout.line_piece], np.maximum(variable_owner[:m], 0)

    if whole_vectors:
        touched = np.flatnonzero(variable_owner[:m] == TOP)
        touching = 0 * touched
    else:
        row, col = place[program.quadratic.row + 1], place[program.quadratic.col + 1]
        variable = place[program.entries.matrix]
        in_top = np.flatnonzero(np.append(variable_owner[:m] == TOP, False)[variable])
        touching = np.concatenate([line_owner[program.lines[0][in_top]], quadratic_owner[np.minimum(row, col)]])
        touched = np.concatenate([variable[in_top], row])
    busiest = loads.max() + whole_vectors * pieces.seconds.sum() / ranks
    return Divided(
        Division(panels, parent, owner, touching, touched),
        line_owner,
        quadratic_owner,
        sums(line_owner, pieces.entries.astype(np.float64), ranks),
        float(busiest),
        top_seconds,
        float(pieces.seconds.sum()),
    )


def blocks_by_owner(layout: Layout, line_owner: I64, ranks: int) -> tuple[Layout, I64, I64]:
    """Return a layout whose blocks are sorted by rank and kind, the order of its lines, and each rank's first block."""
    block = np.where(layout.line_is_scalar, 0, layout.line_block)
    labels = (
        line_owner * (positions(layout.kinds).max(initial=0) + 1) + positions(layout.line_kind)
    ) * layout.count + block
    regrouped, lines = grouped(layout, labels, layout.line_kind)
    return regrouped, lines, np.searchsorted(line_owner[lines[regrouped.first_line[:-1]]], np.arange(ranks + 1))


def local_program(program: Program, blocks: slice, variables: I64, has_quadratic: np.ndarray) -> Program:
    """Return some blocks, in some variables. P's entries for the marked variables go with them."""
    whole, number = program.layout, inverse(variables, program.m)
    matrix, block, row, col, value = program.entries.take(
        (program.entries.block >= blocks.start) & (program.entries.block < blocks.stop)
    )
    P = program.quadratic
    own = has_quadratic[np.minimum(P.row, P.col)]
    lines = slice(whole.first_line[blocks.start], whole.first_line[blocks.stop])
    return replace(
        program,
        c=program.c[variables],
        layout=whole.take(blocks),
        entries=Entries(np.append(0, number + 1)[matrix], block - blocks.start, row, col, value),
        quadratic=Quadratic(number[P.row[own]], number[P.col[own]], P.value[own]),
        softness=None if program.softness is None else program.softness[lines],
    )
