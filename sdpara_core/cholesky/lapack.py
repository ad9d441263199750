"""The Cholesky factorization B = LL' of a dense SCM in one process. L overwrites the lower triangle of B."""

import mmap
from contextlib import suppress

import numpy as np

from ..data.arrays import F64, I64, ranges
from ..errors import MemoryLimitError, gigabytes
from ..runtime.parallel import tiles
from ..runtime.parallel.threads import Threads
from ..runtime.rates import FLOP
from ..schur.panels import Storage, dense_panel
from .base import BackEnd, Fill

TILES_FROM = 600


def lower_columns(m: int, columns: I64) -> F64:
    """Allocate some columns of an m×m matrix, so that only the pages that meet the lower triangle take memory.

    The same matrix in single precision uses the first half of each column, and so no further pages.
    """
    length = m * len(columns)
    try:
        if hasattr(mmap, "MAP_PRIVATE"):
            pages = mmap.mmap(-1, 8 * length + 1, flags=mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0))
        else:
            pages = mmap.mmap(-1, 8 * length + 1)
    except OSError:
        raise MemoryLimitError(
            f"the dense SCM (m = {m:,}) needs {gigabytes(8 * length)} of address space, which the system refuses; "
            "try more ranks on more hosts, or a larger machine"
        ) from None
    with suppress(AttributeError, OSError):  # a huge page would span many columns
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    values = np.frombuffer(pages, np.float64, length)
    start = m * np.arange(len(columns))
    per_page = mmap.PAGESIZE // 8
    first = (start + columns) // per_page
    last = (start + m - 1) // per_page
    values[per_page * ranges(first, last + 1 - first)] = 0.0  # now, so that a lack of memory shows at once
    return values


class Lapack(BackEnd):
    offers_single = True

    def __init__(self, m: int, threads: Threads) -> None:
        from scipy.linalg import blas, lapack

        self.m, self.threads = m, threads
        self.storage = Storage(dense_panel(m), np.arange(m), np.arange(m) * m, np.array([0, m]))
        self.values = lower_columns(m, np.arange(m))
        self.nbytes = self.values.nbytes
        self.routines = {False: (lapack.dpotrf, blas.dtrsv), True: (lapack.spotrf, blas.strsv)}

    def _matrix(self) -> np.ndarray:
        return self.typed(self.values).reshape(self.m, self.m).T

    def factor(self, fill: Fill) -> bool:
        fill(0, self.values)
        if not self.m:
            return True
        if self.m >= TILES_FROM and tiles.beat_lapack(self.m, self.threads, self.single):
            return tiles.factor(self.values, self.m, self.threads, self.single)
        with self.threads.in_blas(FLOP * self.m**3 / 3):
            L, info = self.routines[self.single][0](self._matrix(), lower=True, clean=False, overwrite_a=True)
        return info == 0 and bool(np.isfinite(L[-1, -1]))

    def solve(self, rhs: F64) -> F64:
        size = np.abs(rhs).max(initial=0.0)  # keeps float32 within its range
        if not size:
            return rhs
        L = self._matrix()
        trsv = self.routines[self.single][1]
        return size * trsv(L, trsv(L, rhs / size, lower=True), lower=True, trans=1).astype(np.float64)
