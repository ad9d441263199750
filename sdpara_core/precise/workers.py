"""Shares kernels in extended precision among threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..data.arrays import F64, balanced_cuts
from ..runtime.parallel.pool import ByTask, ByWorker, spans
from ..runtime.parallel.threads import Threads
from . import limb_kernels
from .array import Vector, small_work
from .matrix_kernels import EXACT_TERMS, TILE

LIMB_PRODUCT, IN_BLAS = 5e-10, 5e-11  # seconds for a product of two limbs, alone and in a matrix product
ROUNDING = 3e-9  # seconds for each limb of a result


class Workers:
    """The threads, each with its scratch space."""

    def __init__(self, limbs: int, threads: Threads) -> None:
        self.limbs, self.threads = limbs, threads
        size = TILE * (2 * EXACT_TERMS + TILE * limbs)
        self.work = ByWorker(
            [
                small_work(limbs)._replace(slices=np.empty(size), places=np.empty(4 * TILE, np.int64))
                for _ in range(threads.count)
            ]
        )

        # Predicted seconds, to divide work evenly.
        self.per_product = LIMB_PRODUCT * limbs**2 / 2
        self.per_product_in_blas = IN_BLAS * limbs**2 / 2
        self.per_result = ROUNDING * limbs

    def tasks(self, seconds: F64, per_thread: int = 4) -> tuple[ByTask, ByTask]:
        """Cut a list of jobs into runs of about equal time."""
        return spans(balanced_cuts(seconds, self.threads.parts(seconds.sum(), per_thread)).tolist())

    def run(self, kernel: Callable[..., Any], *arguments: Any, depth: int | None = None) -> list[float]:
        """Call a kernel for each task. A `depth` below the number of limbs makes its products rough."""
        work = ByWorker([each._replace(depth=depth) for each in self.work.values]) if depth else self.work
        return self.threads.run(kernel, work, *arguments)

    def combine(self, a: Any, u: Vector, b: Any, v: Vector, out: Vector | None = None) -> Vector:
        """Return a u + b v, for long vectors."""
        out = Vector(np.empty_like(u.words)) if out is None else out
        parts = self.threads.parts(len(u) * (self.per_product + self.per_result))
        tasks = spans([len(u) * part // parts for part in range(parts + 1)])
        self.run(limb_kernels.combine, *tasks, *map(u.operand, (a, u, b, v)), out.words)
        return out
