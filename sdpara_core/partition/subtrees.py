"""Divides a program with a sparse SCM: each rank gets subtrees, and the blocks whose first variable lies in them."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import F64, I64, inverse, owners, run_bounds, sums
from ..data.program import Program
from ..runtime.rates import WORD
from ..schur.levels import stage_top
from ..schur.mapping import TOP, deal_out, map_subtrees
from ..schur.ordering import column_seconds
from ..schur.panels import Panels
from ..schur.subdomains import Division
from .sizes import piece_sizes


class Pieces(NamedTuple):
    """By each piece's first line."""

    home: I64  # its first variable, or m
    seconds: F64  # in one iteration, ELEMENTS included


class Divided(NamedTuple):
    division: Division
    line_owner: I64
    busiest_seconds: float
    top_seconds: float  # on one rank
    staged_seconds: float
    pieces_seconds: float  # all ranks' together


def pieces_of(program: Program, place: I64) -> Pieces:
    """`place` gives each variable's place in the order of elimination, and m for F_0."""
    layout, lines = program.layout, program.layout.lines
    piece, variable = layout.line_piece[program.lines[0]], place[program.entries.matrix]
    home = np.full(lines, program.m)
    np.minimum.at(home, piece, variable)
    keys = np.sort(program.entries.matrix * lines + piece, kind="stable")
    sizes = piece_sizes(program)
    variables = np.bincount(keys[run_bounds(keys)[:-1]] % lines, minlength=lines)
    squares = layout.widths[layout.line_block] ** 2.0
    elements = WORD * variables * (0.15 * sizes.entries + 0.3 * squares + 0.5 * variables)  # a rough form of `Workload`
    return Pieces(home, elements + sizes.seconds)


def work_by_variable(program: Program) -> F64:
    """Spread each piece's seconds over the variables of its entries."""
    pieces = pieces_of(program, np.append(program.m, np.arange(program.m)))
    piece = program.layout.line_piece[program.lines[0]]
    return sums(program.entries.matrix, pieces.seconds[piece] / np.bincount(piece)[piece], program.m + 1)[1:]


def divide(program: Program, order: I64, panels: Panels, parent: I64, ranks: int, whole_vectors: bool) -> Divided:
    """With `whole_vectors` only the SCM is divided by subtrees, and the blocks are dealt out by their cost."""
    layout, m = program.layout, program.m
    place = np.append(m, inverse(order))
    pieces, panel = pieces_of(program, place), np.append(owners(panels.widths), len(parent))
    shapes = (panels.widths, panels.heights - panels.widths)
    factoring = column_seconds(*shapes)
    cost = factoring + sums(panel[pieces.home], pieces.seconds, len(parent) + 1)[:-1] * (not whole_vectors)
    owner, _, top_seconds = map_subtrees(parent, cost, ranks, factoring, panels.widths)
    staging = stage_top(parent, np.flatnonzero(owner == TOP), factoring, *shapes, ranks)

    variable_owner = np.append(owner, TOP)[panel]
    piece_owner = variable_owner[pieces.home]
    loads = sums(owner[owner != TOP], cost[owner != TOP], ranks)
    homeless = np.flatnonzero((piece_owner == TOP) & (layout.line_piece == np.arange(layout.lines)))
    homeless = homeless[np.argsort(pieces.home[homeless], kind="stable")]
    piece_owner[homeless] = deal_out(pieces.seconds[homeless], loads)
    loads += sums(piece_owner[homeless], pieces.seconds[homeless], ranks) * (not whole_vectors)
    line_owner = piece_owner[layout.line_piece]

    if whole_vectors:
        touched = np.flatnonzero(variable_owner[:m] == TOP)
        touching = 0 * touched
    else:
        row, col = place[program.quadratic.row + 1], place[program.quadratic.col + 1]
        variable = place[program.entries.matrix]
        in_top = np.flatnonzero(np.append(variable_owner[:m] == TOP, False)[variable])
        quadratic_owner = np.maximum(variable_owner[np.minimum(row, col)], 0)  # an entry of P goes with its column
        touching = np.concatenate([line_owner[program.lines[0][in_top]], quadratic_owner])
        touched = np.concatenate([variable[in_top], row])
    busiest = loads.max() + whole_vectors * pieces.seconds.sum() / ranks
    return Divided(
        Division(panels, parent, owner, staging, touching, touched),
        line_owner,
        float(busiest),
        top_seconds,
        staging.seconds,
        float(pieces.seconds.sum()),
    )
