"""What a rank needs for its columns of the SCM, when it does not own the blocks that they meet."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.arrays import (
    F64,
    I64,
    Mask,
    back_and_forth,
    balanced_cuts,
    inverse,
    offsets,
    owners,
    ranges,
    run_bounds,
    sums,
)
from ..data.program import LINEAR, Program
from ..presolve.rearrange import Rearrangement, without_lines
from ..runtime.parallel.team import Team
from ..schur.distribution import cost_based_columns, stored_seconds
from ..schur.panels import Panels
from ..schur.parcels import Parcel
from ..schur.terms import Terms
from .division import work_by_variable
from .plan import Plan, workload_of

IN_A_PARCEL = 40  # bytes for each entry of the data
SMALLEST_PARCEL, MOST_PARCELS = 8e6, 32  # bytes; a smaller problem is not worth sending again in every iteration


class Excerpt(NamedTuple):
    """The pieces that `columns` meet, and those with long terms. In the whole X they are the runs from `starts`."""

    program: Program
    columns: I64
    panels: Panels  # without the rows of other ranks' panels
    starts: I64
    lengths: I64


def _with_long_terms(program: Program, long_from: float) -> Mask:
    """Mark those pieces, by their first lines."""
    layout, terms = program.layout, Terms(program)
    block, row, _ = layout.locate(terms.place[terms.longer_than(long_from)])
    return np.bincount(layout.line_piece[layout.first_line[block] + row], minlength=layout.lines) > 0


def _own_panels(panels: Panels, columns: I64) -> Panels:
    heights = panels.heights * (np.bincount(owners(panels.widths)[columns], minlength=len(panels.widths)) > 0)
    return Panels(panels.first, offsets(heights), panels.rows[ranges(panels.start[:-1], heights)])


def _with_pieces(program: Program, marked: Mask) -> tuple[Program, I64, I64]:
    """Return the program of some pieces, and the starts and lengths of their lines in the whole X."""
    layout = program.layout
    part, lines = without_lines(layout, ~marked[layout.line_piece])
    starts = layout.diagonal[lines] - layout.line_index[lines] * (layout.widths[layout.line_block[lines]] > 0)
    lengths = np.maximum(part.widths[part.line_block], 1)
    return Rearrangement(program, part, lines, np.arange(program.m)).reduced, starts, lengths


def _piece_sizes(program: Program) -> tuple[F64, F64]:
    """Return the entries and the flat length of each piece, by its first line."""
    layout = program.layout
    entries = np.bincount(layout.line_piece[program.lines[0]], minlength=layout.lines).astype(np.float64)
    return entries, sums(layout.line_piece, np.maximum(layout.widths[layout.line_block], 1.0), layout.lines)


def parcel_bytes(program: Program, ranks: int) -> tuple[I64, F64]:
    """Deal the pieces into parcels. Return each one's, by its first line, and the bytes of each parcel."""
    entries, length = _piece_sizes(program)
    size = IN_A_PARCEL * entries + 16 * length
    count = max(
        1,
        int(
            min(
                size.sum() / max(SMALLEST_PARCEL, size.max(initial=0.0) / 2),
                np.count_nonzero(size),
                2 * ranks,
                MOST_PARCELS,
            )
        ),
    )
    parcel = back_and_forth(inverse(np.argsort(-size, kind="stable")), count)
    return parcel, sums(parcel, size, count)


def parcels_of(program: Program | None, long_from: float, team: Team) -> Iterator[Parcel | None]:
    """Only the leader has the program. The other ranks get as many Nones as there are parcels."""
    if not program:
        yield from [None] * team.receive()
        return
    parcel, sizes = parcel_bytes(program, team.size)
    for number in range(team.share(len(sizes))):
        part, starts, lengths = _with_pieces(replace(program, quadratic=LINEAR), parcel == number)
        yield Parcel(workload_of(part, long_from), starts, lengths)


class Excerpts:
    """`program` must be in the plan's order."""

    def __init__(self, program: Program, plan: Plan) -> None:
        self.program, self.plan = program, plan
        self.for_all = _with_long_terms(program, plan.long_from)
        if plan.divided:  # the leader computes the top
            self.column_owner = np.maximum(plan.divided.division.variable_owner, 0)
        else:
            seconds = stored_seconds(workload_of(program, plan.long_from).column_seconds, plan.panels)
            self.column_owner = np.zeros(program.m, np.int64)
            for rank in range(plan.ranks):
                self.column_owner[cost_based_columns(seconds, rank, plan.ranks)] = rank

    def of(self, rank: int) -> Excerpt:
        program, layout = self.program, self.program.layout
        own = self.column_owner == rank
        needed = self.for_all.copy()
        needed[layout.line_piece[program.lines[0][np.append(False, own)[program.entries.matrix]]]] = True
        excerpt, starts, lengths = _with_pieces(program, needed)
        columns = np.flatnonzero(own)
        return Excerpt(excerpt, columns, _own_panels(self.plan.panels, columns), starts, lengths)


def excerpt_sizes(program: Program, plan: Plan) -> tuple[F64, F64]:
    """Estimate the entries and the flat length of each rank's excerpt, for a program that is not yet in order."""
    layout, ranks = program.layout, plan.ranks
    if plan.divided:
        column_owner = np.maximum(plan.divided.division.variable_owner, 0)
    else:
        column_owner = ranks - 1 - owners(np.diff(balanced_cuts(work_by_variable(program)[plan.constraints], ranks)))
    piece, matrix = layout.line_piece[program.lines[0]], program.entries.matrix
    keys = np.sort((piece * ranks + np.append(0, column_owner[inverse(plan.constraints)])[matrix])[matrix > 0])
    met, rank = np.divmod(keys[run_bounds(keys)[:-1]], ranks)
    for_all = _with_long_terms(program, plan.long_from)
    entries, length = (sums(rank, (size * ~for_all)[met], ranks) + size @ for_all for size in _piece_sizes(program))
    return entries, length
