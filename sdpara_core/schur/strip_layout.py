"""Which rank has which strips of columns of a dense matrix."""

import numpy as np

from ..data.arrays import I64, back_and_forth
from ..runtime.rates import FLOP, WORD

WIDEST_STRIP, STRIPS_PER_RANK = 256, 8
STRIPS_IN_FLIGHT = 3  # so that a rank need not wait until its own has arrived
STRIPS_SLOWER, STRIPS_CALLS = 1.1, 0.005  # than LAPACK; and seconds for the exchanges of an iteration


def strip_width(m: int, ranks: int) -> int:
    """Return the columns in a strip. Wide strips make fast products, but an even load needs several for each rank."""
    width = min(WIDEST_STRIP, max(1, m // (STRIPS_PER_RANK * ranks)))
    return width // 16 * 16 or width


def strip_owners(m: int, ranks: int) -> I64:
    """Return the rank of each strip. Strips get shorter, so they are dealt back and forth."""
    return back_and_forth(np.arange(-(-m // strip_width(m, ranks))), ranks)


def strip_columns(m: int, rank: int, ranks: int) -> I64:
    return np.flatnonzero(np.repeat(strip_owners(m, ranks) == rank, strip_width(m, ranks))[:m])


def strips_seconds(m: int, ranks: int) -> float:
    """Predict a dense factorization. The strips are finished one after another, and every rank receives them all."""
    return STRIPS_CALLS + FLOP * m * m * (STRIPS_SLOWER * m / 3 / ranks + strip_width(m, ranks) / 2) + 2 * WORD * m * m
