"""Which rank, and then which thread, computes which columns of the SCM."""

import numpy as np

from ..arrays import F64, I64, balanced_cuts
from ..parallel.threads import WORTH_SHARING
from ..rates import WORD
from .panels import Panels

CHUNKS_PER_THREAD = 16


def cyclic_columns(m: int, rank: int, ranks: int) -> I64:
    """The paper's row-wise distribution, for a dense SCM."""
    return np.arange(rank, m, ranks)


def column_lengths(panels: Panels) -> I64:
    """Return the number of stored entries in each column, from the diagonal down."""
    return np.repeat(panels.heights + panels.first[:-1], panels.widths) - np.arange(panels.first[-1])


def stored_seconds(formula_seconds: F64, panels: Panels) -> F64:
    """Add to each column's formula cost the time to clear it."""
    return formula_seconds + 0.5 * WORD * column_lengths(panels)


def cost_based_columns(seconds: F64, rank: int, ranks: int) -> I64:
    """The paper's formula-cost-based distribution, for a sparse SCM: consecutive columns of equal total cost."""
    return np.arange(*balanced_cuts(seconds, ranks)[rank : rank + 2])


def thread_chunks(seconds: F64, threads: int) -> I64:
    """Cut a rank's columns by cost again, into chunks that its threads take from a shared queue."""
    parts = 1 if threads == 1 else int(np.clip(seconds.sum() / WORTH_SHARING, 1, threads * CHUNKS_PER_THREAD))
    return balanced_cuts(seconds, parts)
