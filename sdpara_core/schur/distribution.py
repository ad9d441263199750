"""Which rank, and then which thread, computes which columns of the SCM."""

import math

import numpy as np

from ..data.arrays import F64, I64, balanced_cuts, cuts_at, offsets
from ..runtime.parallel.threads import WORTH_SHARING
from ..runtime.rates import WORD
from .panels import Panels, Storage, dense_panel

BATCHES, BLOCK = 8, 128
LARGEST_BATCH = 2**27  # entries on a rank; ScaLAPACK's redistribution counts bytes in 32 bits
SMALLEST_BATCH = 2**19  # a second copy of less does no harm, and each batch needs all ghost data again
FINEST_TASK = 100  # the shortest task is this fraction of a thread's work


def cyclic_columns(m: int, rank: int, ranks: int) -> I64:
    """The paper's row-wise distribution, for a dense SCM."""
    return np.arange(rank, m, ranks)


def process_grid(m: int, ranks: int) -> tuple[int, int, int]:
    """Return the rows and columns of ScaLAPACK's grid of ranks, and the side of its blocks."""
    rows = next(rows for rows in range(math.isqrt(ranks), 0, -1) if ranks % rows == 0)
    return rows, ranks // rows, min(BLOCK, max(1, m // (4 * ranks)))


def largest_share(m: int, ranks: int) -> int:
    """Return the entries on the fullest rank of that grid."""
    rows, columns, block = process_grid(m, ranks)
    height, width = (m // (n * block) * block + min(block, m % (n * block)) for n in (rows, columns))
    return height * width


def batched_columns(m: int, rank: int, ranks: int, threads: int) -> tuple[Storage, int]:
    """Return a rank's cyclic columns in batches that share one buffer, and the number of columns in a batch.

    A batch is moved to ScaLAPACK's layout before the next is computed, so that no rank holds its columns twice. A batch
    has a least size, or the threads would run out of work.
    """
    count = BATCHES if ranks < 4 else int(np.clip(m // (32 * ranks * threads), 1, BATCHES))
    count = min(count, 1 + m * m // (ranks * SMALLEST_BATCH))
    count = max(count, -(-m * m // (ranks * LARGEST_BATCH)))
    own = cyclic_columns(m, rank, ranks)
    width = -(-m // (count * ranks))
    batches = np.minimum(np.arange(-(-m // (width * ranks)) + 1) * width, len(own))
    return Storage(dense_panel(m), own, np.arange(len(own)) % width * m, batches), width


def packed_columns(panels: Panels, columns: I64) -> Storage:
    """Return the storage in which some columns of a sparse SCM lie one after another, without gaps."""
    top = columns - panels.first[np.searchsorted(panels.first, columns, side="right") - 1]
    return Storage(panels, columns, offsets(column_lengths(panels)[columns])[:-1] - top, np.array([0, len(columns)]))


def column_starts(panels: Panels) -> I64:
    """Return where each column starts when whole panels lie one after another, and where the last one ends."""
    return offsets(np.repeat(panels.heights, panels.widths))


def column_lengths(panels: Panels) -> I64:
    """Return the number of stored entries in each column, from the diagonal down."""
    return np.repeat(panels.heights + panels.first[:-1], panels.widths) - np.arange(panels.first[-1])


def stored_seconds(formula_seconds: F64, panels: Panels) -> F64:
    """Add to each column's formula cost the time to clear it."""
    return formula_seconds + 0.5 * WORD * column_lengths(panels)


def cost_based_columns(seconds: F64, rank: int, ranks: int) -> I64:
    """The paper's formula-cost-based distribution, for a sparse SCM: consecutive columns of equal total cost.

    Rank 0 gets the last ones, as MUMPS tends to give it the last subtree, and then fewer entries change ranks.
    """
    return np.arange(*balanced_cuts(seconds, ranks)[ranks - 1 - rank :][:2])


def thread_tasks(seconds: F64, panel: I64, threads: int) -> I64:
    """Cut a rank's columns into tasks that its threads take from a queue (guided self-scheduling).

    Each task is a fixed share of the cost that is left. The early, long ones fill the vector lanes, and the short ones
    even out the threads. A cheap panel is never cut, so it is rounded as on one thread.
    """
    total = float(seconds.sum())
    if threads == 1 or total < 2 * WORTH_SHARING:
        return np.array([0, len(seconds)])
    shortest = max(WORTH_SHARING, total / (FINEST_TASK * threads))
    keep = 1 - 1 / (3 * threads)
    left = total * keep ** np.arange(1, max(1, np.log(min(1.0, 3 * threads * shortest / total)) / np.log(keep)) + 1)
    left = np.concatenate([left, np.arange(left[-1] - shortest, shortest / 2, -shortest)])
    cuts = cuts_at(seconds, total - left)
    cut_panel = panel[np.minimum(cuts, len(panel) - 1)]
    whole = (np.bincount(panel, seconds)[cut_panel] < WORTH_SHARING) & (cuts < len(panel))
    return np.where(whole, np.searchsorted(panel, cut_panel), cuts)
