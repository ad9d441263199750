"""Predicts how much memory a rank needs, and refuses problems that cannot fit."""

import itertools
import mmap
from collections.abc import Callable
from functools import partial

import numpy as np

from ..data.arrays import F64, balanced_cuts, offsets
from ..data.program import Program
from ..errors import MemoryLimitError
from ..runtime.memory import require
from ..schur.distribution import column_lengths, largest_share, stored_seconds
from .plan import Plan

LARGEST_INDEX = 2**31 - 1
INTERPRETER = 130e6  # Python, NumPy, SciPy and the kernels
FLAT_VECTORS = 13  # copies of X's size that an iteration holds at its peak
PER_ENTRY, PER_CONSTRAINT = 330, 400
MUMPS_PER_ENTRY, MUMPS_PER_FACTOR_ENTRY = 28, 13


def scm_bytes(plan: Plan) -> float:
    """Return the bytes for the SCM and its factor on one rank."""
    m = len(plan.constraints)
    ranks = len(plan.rank_blocks) - 1
    widths, heights = plan.panels.widths, plan.panels.heights
    if plan.cholesky == "mumps":
        entries = widths @ (heights - (widths - 1) / 2)
        return float(MUMPS_PER_ENTRY * entries + MUMPS_PER_FACTOR_ENTRY * plan.factor_nonzeros) / ranks
    if plan.cholesky == "scalapack":
        return 9.0 * m * m / ranks
    return 8.0 * float(widths @ heights)


def rank_bytes(original: Program, presolved: Program, plan: Plan) -> float:
    """Return the peak of the leader, which also holds the answer."""
    ranks = len(plan.rank_blocks) - 1
    length = presolved.layout.length
    blocks = 8.0 * (FLAT_VECTORS * length / ranks + (2 if ranks > 1 else 0) * length + 3 * original.layout.length)
    data = PER_ENTRY * len(original.entries.value) + (PER_CONSTRAINT + 24 * plan.long_terms) * original.m
    scm = scm_bytes(plan)
    if plan.cholesky == "lapack":  # the upper triangle is never paged in
        scm = min(scm, scm / 2 + mmap.PAGESIZE * presolved.m)
    return INTERPRETER + scm + blocks + data


def check_blocks_fit(program: Program, limit: int | None) -> None:
    """Check the least that any solve needs, before anything of the blocks' size is allocated."""
    layout = program.layout
    what = f"holding X and Y, whose largest block has order {layout.sizes.max(initial=0):,},"
    require(40.0 * layout.length + 100.0 * layout.lines, limit, what, "check the block sizes, or split the blocks")


def check_plan_fits(original: Program, presolved: Program, plan: Plan, limit: int | None, neighbours: int) -> None:
    need = rank_bytes(original, presolved, plan)
    ranks = len(plan.rank_blocks) - 1
    what = f"{'each rank' if ranks > 1 else 'the solve'} ({plan.scm} SCM, m = {presolved.m:,})"
    advice = "try more ranks on more hosts, a larger machine, or a formulation with fewer constraints or smaller blocks"
    require(need if limit else need - INTERPRETER, limit, what, advice, neighbours)


def check_indices_fit(plan: Plan, column_seconds: Callable[[], F64]) -> None:
    """ScaLAPACK and PyMUMPS count a rank's entries in 32 bits."""
    m = len(plan.constraints)
    ranks = len(plan.rank_blocks) - 1
    if plan.cholesky == "scalapack":
        share: Callable[[int], int] = partial(largest_share, m)
    elif plan.cholesky == "mumps" and (ends := offsets(column_lengths(plan.panels)))[-1] > LARGEST_INDEX:
        seconds = stored_seconds(column_seconds(), plan.panels)

        def share(count: int) -> int:
            return int(np.diff(ends[balanced_cuts(seconds, count)]).max())
    else:
        return
    if share(ranks) > LARGEST_INDEX:
        enough = next(count for count in itertools.count(ranks + 1) if share(count) <= LARGEST_INDEX)
        raise MemoryLimitError(
            f"a rank would hold {share(ranks):,} entries of the SCM (m = {m:,}), but {plan.cholesky} counts them in "
            f"32 bits; use {enough} ranks or more"
        )
