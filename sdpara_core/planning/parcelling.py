"""Cuts the data of a dense SCM into the parcels that ELEMENTS takes one at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..data.arrays import F64, I64, Mask, back_and_forth, balanced_cuts, distinct, inverse, owners, sums
from ..data.entries import Entries
from ..data.layout import Kind, Layout
from ..data.program import LINEAR, Program
from ..schur.parcels import Parcel, Patch
from . import pieces
from .pieces import IN_ELEMENTS, by_lines, piece_sizes, with_pieces
from .plan import Plan, workload_of

MOST_PARCELS = 32
FEWEST_GROUPS, MOST_GROUPS = 3, 8  # of an outsized matrix's rows; each repeats some work
RANKS_PER_GROUP = 4  # then a patch is about as large as a rank's own share


def _in_one_block(program: Program, order: int, entries: Entries) -> Program:
    return Program(program.c, Layout(np.array([Kind.PSD]), np.array([order])), entries)


def _patches(program: Program, block: int, ranks: int) -> Iterator[tuple[Mask, I64]]:
    """Yield the entries and the columns of each patch: those between two groups of rows, and perhaps within one."""
    entries, n = program.entries, int(program.layout.sizes[block])
    patched = (entries.block == block) & (entries.matrix > 0)
    count = int(np.clip(ranks // RANKS_PER_GROUP, FEWEST_GROUPS, MOST_GROUPS))
    touching = np.bincount(entries.row[patched], minlength=n) + np.bincount(entries.col[patched], minlength=n)
    group = owners(np.diff(balanced_cuts(16.0 * n * (touching > 0) + IN_ELEMENTS * touching / 2, count)))
    pair = (group[entries.row[patched]] * count + group[entries.col[patched]]).astype(np.int8)
    met = np.bincount(pair, minlength=count * count) > 0
    patch, within = np.arange(count * count), np.arange(count) * (count + 1)
    neighbour = np.append(within[:-1] + 1, count - 1)  # the next group; for the last, the first
    patch[within] = np.where(met[neighbour], neighbour, within)
    for number in distinct(patch[met], count * count):
        inside = patched.copy()
        inside[patched] = (patch == number)[pair]
        yield inside, distinct(np.append(entries.row[inside], entries.col[inside]), n)


def _whole_pieces(program: Program, spread: I64, patched: bool, ranks: int) -> tuple[Program, I64, F64]:
    """Deal the pieces into parcels. Return their program, each one's parcel or -1, and the bytes of each parcel."""
    program = by_lines(program, np.isin(np.arange(program.layout.count), spread))
    size = piece_sizes(program).bytes
    size[program.layout.first_line[spread[: int(patched)]]] = 0.0
    wanted = 2 * size.sum() / max(pieces.WORTH_DIVIDING, size.max(initial=0.0))
    count = max(1, int(min(wanted, np.count_nonzero(size), 2 * ranks, MOST_PARCELS)))
    parcel = back_and_forth(inverse(np.argsort(-size, kind="stable")), count)
    return program, np.where(size > 0, parcel, -1), sums(parcel, size, count)


def _of_pieces(program: Program, marked: Mask, long_from: float) -> Parcel:
    part, runs = with_pieces(program, marked)
    workload = workload_of(part, long_from)
    workload.tiles  # noqa: B018  # so that they travel too
    return Parcel(workload, runs)


def _of_patch(program: Program, inside: Mask, columns: I64, long_from: float) -> Parcel:
    own, place = program.entries.take(inside), inverse(columns, int(program.layout.sizes[0]))
    own = own._replace(row=place[own.row], col=place[own.col])
    workload = workload_of(_in_one_block(program, len(columns), own), long_from)
    workload.tiles = workload.tiles_in(workload.suits_tiles)  # for whichever formulas the ranks choose
    return Parcel(workload, Patch(columns))


def parcels_of(program: Program, plan: Plan) -> Iterator[Parcel]:
    """`program` must be in the plan's order."""
    spread = np.arange(len(plan.holdings.cuts))
    program, parcel, sizes = _whole_pieces(replace(program, quadratic=LINEAR), spread, plan.has_patches, plan.ranks)
    for number in range(len(sizes)):
        yield _of_pieces(program, parcel == number, plan.long_from)
    if plan.has_patches:
        for inside, columns in _patches(program, 0, plan.ranks):
            yield _of_patch(program, inside, columns, plan.long_from)


def matrices_of(program: Program, columns: Mask) -> Program:
    """Return the F_i of some columns in the first block, which is what meets the patches."""
    entries = program.entries
    own = entries.take((entries.block == 0) & np.append(False, columns)[entries.matrix])
    return _in_one_block(program, int(program.layout.sizes[0]), own)


def largest_parcel(program: Program, plan: Plan) -> float:
    """Return its bytes, for a program that is not yet in order."""
    holdings = plan.holdings
    spread = program.layout.line_block[holdings.lines[holdings.layout.first_line[: len(holdings.cuts)]]]
    sizes = _whole_pieces(program, spread, plan.has_patches, plan.ranks)[2].tolist()
    if plan.has_patches:
        n = int(holdings.layout.sizes[0])
        patches = _patches(program, spread[0], plan.ranks)
        sizes += [IN_ELEMENTS * inside.sum() + 16.0 * n * len(columns) for inside, columns in patches]
    return float(max(sizes))
