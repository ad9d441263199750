"""Predicts how much memory a rank needs, and refuses problems that cannot fit."""

import itertools
import mmap
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ...data.arrays import F64, balanced_cuts, inverse, maxima, offsets, owners, sums
from ...data.program import Program
from ...errors import MemoryLimitError
from ...partition.subtrees import work_by_variable
from ...runtime.memory import INTERPRETER_BYTES, require
from ...schur.distribution import column_lengths, largest_share, stored_seconds
from ...schur.mapping import TOP
from ...schur.strip_layout import STRIPS_IN_FLIGHT, strip_width
from ...schur.subdomains import TreePartition
from .plan import Plan

# Fitted to the measured peaks of 30 problems on 1, 2 and 4 ranks.
MPI_LIBRARIES = 18e6  # bytes
FLAT_VECTORS = 12  # copies of X's size that an iteration holds at its peak
TO_JUDGE, TO_UNDO = 3.0, 2.4  # and the leader's further ones; the second for each rearrangement of the blocks
TO_ITERATE = 60  # bytes for each entry of a rank's data
TO_PRESOLVE, TO_LOCATE = 135, 80  # and of the leader's; the second with more than one block
TO_SHRINK = 400  # bytes for each entry, while symmetry or a face is found
PER_ENTRY = TO_ITERATE + TO_PRESOLVE + TO_LOCATE
PER_VARIABLE, IN_VECTORS = 1000, 300  # bytes; the second is all that another rank's variable needs
MUMPS_PER_ENTRY, MUMPS_PER_FACTOR_ENTRY = 28, 13
MUMPS_PER_FRONT_ENTRY = 5  # of the largest front in the top, of which any rank may get a large part
MOST_RANKS, WORTH_DOUBLING = 4096, 0.97  # the search for enough ranks ends when the need falls by less


def _update_entries(border: np.ndarray, tree_partition: TreePartition) -> F64:
    return np.minimum(0.6 * border**2.0, float(tree_partition.top.widths @ tree_partition.top.heights))


def _triangle_bytes(m: int, ranks: int) -> float:
    """Return a rank's part of a dense matrix whose upper triangle is never paged in."""
    return min(8.0 * m, 4.0 * m + mmap.PAGESIZE) * m / ranks


def _strips_bytes(m: int, ranks: int) -> float:
    return _triangle_bytes(m, ranks) + 8.0 * m * strip_width(m, ranks) * (ranks + STRIPS_IN_FLIGHT)


def _top_bytes(tree_partition: TreePartition, update: F64) -> F64:
    """Return each rank's bytes for the separators: its fronts, their update matrices, and a buffer for messages."""
    top, (first, _, owner), ranks = tree_partition.top, tree_partition.fronts, len(update)
    front = owners(np.diff(np.append(first, len(top.widths))))  # the root counts as the last
    ends = np.append(front, -1)[tree_partition.top_parent] != front
    entries = sums(front, 1.0 * top.widths * top.heights, len(first))[:-1]
    passed_on = _update_entries(sums(front, 1.0 * ends * (top.heights - top.widths), len(first))[:-1], tree_partition)
    room = maxima(owner, np.minimum(entries, max(update.max(), passed_on.max(initial=0.0))), ranks)
    return 8 * (sums(owner, entries + passed_on, ranks) + room) + _strips_bytes(top.widths[first[-1] :].sum(), ranks)


def _subtree_bytes(plan: Plan, tree_partition: TreePartition) -> F64:
    """Return each rank's bytes for its panels, its update matrix, and its part of the separators."""
    owner = tree_partition.variable_owner[plan.panels.first[:-1]]
    entries = 1.0 * plan.panels.widths * plan.panels.heights
    update = _update_entries(np.bincount(tree_partition.border_rank, minlength=plan.ranks), tree_partition)
    own = 8 * (sums(owner[owner != TOP], entries[owner != TOP], plan.ranks) + update)
    if plan.top_in_mumps:
        factor = MUMPS_PER_FACTOR_ENTRY * entries[owner == TOP].sum() / plan.ranks
        front = MUMPS_PER_FRONT_ENTRY * float(tree_partition.top.heights.max(initial=0)) ** 2
        return own + MUMPS_PER_ENTRY * update + factor + front
    return own + _top_bytes(tree_partition, update)


def scm_bytes(plan: Plan) -> F64:
    """Return the bytes for the SCM and its factor on each rank."""
    m = len(plan.constraints)
    widths, heights = plan.panels.widths, plan.panels.heights
    if plan.divided:
        return _subtree_bytes(plan, plan.divided.tree_partition)
    total = 9.0 * m * m if plan.cholesky == "scalapack" else 8.0 * float(widths @ heights)
    if plan.cholesky == "mumps":
        entries = widths @ (heights - (widths - 1) / 2)
        total = float(MUMPS_PER_ENTRY * entries + MUMPS_PER_FACTOR_ENTRY * plan.factor_nonzeros)
    return np.full(plan.ranks, total / plan.ranks)


def _ghost_sizes(program: Program, plan: Plan) -> tuple[F64, F64]:
    """Estimate the entries and the flat length of each rank's ghost data, for a program that is not yet in order."""
    from ...partition.ghosts import Ghosts

    ranks = plan.ranks
    if plan.scm == "dense":  # such columns meet nearly all blocks
        return np.full(ranks, float(len(program.entries.value))), np.full(ranks, float(program.layout.length))
    if plan.divided:
        owner = np.maximum(plan.divided.tree_partition.variable_owner, 0)
    else:
        owner = ranks - 1 - owners(np.diff(balanced_cuts(work_by_variable(program)[plan.constraints], ranks)))
    return Ghosts(program, plan.long_from).sizes(owner[inverse(plan.constraints)], ranks)


def _data_bytes(presolved: Program, plan: Plan) -> F64:
    """Return what each rank needs for its own data, and for those that its columns meet."""
    ranks, m, count = plan.ranks, presolved.m, len(presolved.entries.value)
    share = np.append(1.0, np.full(ranks - 1, 1 / ranks))  # the leader plans for all variables
    vectors = (IN_VECTORS + share * (PER_VARIABLE - IN_VECTORS) + 24.0 * plan.long_terms / ranks) * m
    if ranks == 1:
        return TO_ITERATE * count + vectors
    own = plan.block_owners.entry_counts(presolved)
    if plan.divided and plan.divides_data:
        return TO_ITERATE * own + PER_VARIABLE * plan.divided.tree_partition.variable_counts(ranks)
    entries, length = _ghost_sizes(presolved, plan)
    return TO_ITERATE * (entries + own) / 2 + vectors + 16.0 * length


def _leader_bytes(original: Program, presolved: Program, plan: Plan) -> float:
    """Return what it takes to presolve and to judge."""
    block_owners, layout = plan.block_owners, presolved.layout
    reduced = presolved.entries.row is not original.entries.row
    regrouped = block_owners.layout.count != layout.count or not np.array_equal(
        block_owners.rows, np.arange(layout.rows)
    )
    points = 8 * (TO_JUDGE * original.layout.length + TO_UNDO * (reduced + regrouped) * layout.length)
    return points + (TO_PRESOLVE + TO_LOCATE * (original.layout.count > 1)) * len(original.entries.value)


def rank_bytes(original: Program, presolved: Program, plan: Plan) -> F64:
    """Return each rank's peak. `presolved` is not yet in the plan's order."""
    ranks, m = plan.ranks, presolved.m
    peak = scm_bytes(plan)
    if plan.cholesky in ("lapack", "strips"):
        peak[:] = (_strips_bytes if plan.cholesky == "strips" else _triangle_bytes)(m, ranks)
    peak += INTERPRETER_BYTES + MPI_LIBRARIES * (ranks > 1) + _data_bytes(presolved, plan)
    peak += [8.0 * FLAT_VECTORS * plan.block_owners.layout_of(rank).length for rank in range(ranks)]
    peak[0] += _leader_bytes(original, presolved, plan)
    if presolved.layout.length < original.layout.length:  # then presolve itself may set the peak
        peak[0] = max(peak[0], INTERPRETER_BYTES + TO_SHRINK * len(original.entries.value))
    return peak


def _enough_ranks(need: Callable[[int], float], too_few: int, allowed: float) -> int | None:
    need = cache(need)
    enough = 2 * too_few
    while need(enough) > allowed:
        if enough > MOST_RANKS or (too_few > 4 and need(enough) > WORTH_DOUBLING * need(too_few)):
            return None
        too_few, enough = enough, 2 * enough
    return too_few + 1 + bisect_left(range(too_few + 1, enough), True, key=lambda ranks: need(ranks) <= allowed)


def check_plan_fits(
    original: Program, presolved: Program, plan: Plan, limit: int | None, neighbours: int, replan: Callable[[int], Plan]
) -> None:
    """Raise `MemoryLimitError` if a rank would need too much, and say how many ranks would do.

    Without a `limit`, this host's free memory is shared by `neighbours` ranks, whose interpreters are already loaded.
    """
    counted = 0.0 if limit else INTERPRETER_BYTES
    peaks = np.sort(rank_bytes(original, presolved, plan)) - counted

    def advice(allowed: float) -> str:
        def need(ranks: int) -> float:
            return float(rank_bytes(original, presolved, replan(ranks)).max())

        if enough := _enough_ranks(need, plan.ranks, allowed + counted):
            return f"{enough} ranks would do, with that much memory for each"
        return "try a larger machine, or fewer constraints or smaller blocks; more ranks would not do"

    what = f"{'a rank' if plan.ranks > 1 else 'the solve'} ({plan.scm} SCM, m = {presolved.m:,})"
    require(float(peaks[-1] if limit else peaks[-neighbours:].mean()), limit, what, advice, neighbours)


def check_indices_fit(plan: Plan, column_seconds: Callable[[], F64], largest_index: int) -> None:
    """Raise `MemoryLimitError` if a rank would have more entries than ScaLAPACK or MUMPS can count."""
    m = len(plan.constraints)
    ranks = plan.ranks
    if plan.cholesky == "scalapack":
        share: Callable[[int], int] = partial(largest_share, m)
    elif plan.cholesky == "mumps" and (ends := offsets(column_lengths(plan.panels)))[-1] > largest_index:
        seconds = stored_seconds(column_seconds(), plan.panels)

        def share(count: int) -> int:
            return int(np.diff(ends[balanced_cuts(seconds, count)]).max())
    else:
        return
    if share(ranks) > largest_index:
        enough = next(count for count in itertools.count(ranks + 1) if share(count) <= largest_index)
        raise MemoryLimitError(
            f"a rank would hold {share(ranks):,} entries of the SCM (m = {m:,}), but {plan.cholesky} counts them in "
            f"32 bits; use {enough} ranks or more"
        )
