"""Nominal speeds of one core. Only their ratios matter: they choose formulas and paths, and balance loads."""

import numpy as np

from ..data.arrays import F64

FLOP = 1 / 35e9  # seconds for an operation inside a large matrix product
SPARSE_FLOP = 1 / 25e9  # the same inside a supernodal factorization
WORD = 1e-9  # seconds to stream a number through memory, or to gather one from cache
CALL = 2e-7  # seconds to start work on a block or a panel


def block_product_seconds(sizes: np.ndarray) -> F64:
    """Return the time of one product of two matrices of each order."""
    n = sizes.astype(np.float64)
    return 2 * FLOP * n**3 + 4 * WORD * n**2 + 2 * CALL
