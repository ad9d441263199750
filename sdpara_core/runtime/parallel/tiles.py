"""The tiled Cholesky factorization and inverse of one large matrix, on all our threads.

BLAS's own threads crash at large orders, and at small ones their polling slows ours down.
"""

import numpy as np

from ...data.arrays import F64
from . import tile_kernels
from .pool import ByTask
from .threads import Threads

SMALL_TILES_UP_TO, SMALL_TILE = 3500, 96  # BLAS multiplies such tiles without copying them
LARGE_TILES = 256, 1536
THREADED_UP_TO = 10_000  # OpenBLAS's threaded Cholesky crashes from about order 16,000
SINGLE_REACHES = 1.75  # in single precision, only at an order so much larger


def beat_lapack(m: int, threads: Threads, single: bool = False) -> bool:
    return m > THREADED_UP_TO * (SINGLE_REACHES if single else 1) or (threads.count > 1 and m <= SMALL_TILES_UP_TO)


def _side(m: int, tiles: int) -> int:
    return SMALL_TILE if m <= SMALL_TILES_UP_TO else int(np.clip(m // tiles // 64 * 64, *LARGE_TILES))


def factor(values: F64, m: int, threads: Threads, single: bool = False) -> bool:
    """Overwrite the lower triangle of a column-major matrix with its Cholesky factor. Return whether it has one."""
    side = _side(m, 2 * threads.count)
    state = np.zeros(tile_kernels.FINISHED + m // side + 1, np.int64)
    threads.run(tile_kernels.factor, ByTask(range(threads.count)), values, single, m, side, state)
    return not state[tile_kernels.FAILED]


def invert(L: F64, m: int, threads: Threads, out: F64) -> None:
    side = _side(m, 6 * threads.count)  # the first row of tiles takes three times the average
    threads.run(tile_kernels.invert, ByTask(range(0, m, side)), L, m, side, out, in_order=True)
