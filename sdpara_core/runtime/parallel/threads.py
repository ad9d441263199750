"""The threads of one rank: a pool for kernels, and control of BLAS."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from copy import copy
from typing import Any, cast

import numpy as np

from ..native.kernel import Kernel
from . import blas
from .pool import Pool, chosen, task_count

WORTH_SHARING = 2e-4  # seconds of work below which waking a thread costs more than it saves
BLAS_POLLS = 0.1  # seconds for which OpenBLAS's threads poll after a call, in the way of ours

_guard = blas.Guard()


def parts_of_sum(seconds: float) -> int:
    """Return into how many tasks to cut a sum. It is the same for any number of threads, and so is the rounding."""
    return 1 << min(6, int(seconds / WORTH_SHARING).bit_length())


class Threads:
    """A context in which BLAS runs on one thread unless asked, so that its pool does not compete with ours.

    It has fewer threads than `wanted` if BLAS cannot take them or, with `shared`, if other solves are running.
    """

    def __init__(self, wanted: int, shared: bool = False) -> None:
        self.count, self.shared = wanted, shared
        self.pool: Pool | None = None

    def __enter__(self) -> "Threads":
        self.count = _guard.enter(self.count, self.shared)
        self.own_limits = blas.hold_this_thread()
        return self

    def __exit__(self, *exception: object) -> None:
        if self.pool:
            self.pool.close()
            self.pool = None
        for library, count in reversed(self.own_limits):
            library.set(count)
        _guard.leave(self.count)

    def alone(self) -> "Threads":
        """Return this context without its other threads."""
        one = copy(self)
        one.count, one.pool = 1, None
        return one

    def adopt_new_blas(self) -> None:
        """Take control of a BLAS that ScaLAPACK or MUMPS has just loaded."""
        blas.libraries.cache_clear()
        self.own_limits += blas.hold_this_thread()
        _guard.lend(1)

    @contextmanager
    def in_blas(self, seconds: float = math.inf) -> Iterator[None]:
        """Lend all threads to BLAS for a call that takes about `seconds`."""
        if self.count == 1 or seconds < BLAS_POLLS:
            yield
            return
        if self.pool:
            self.pool.rest()
        _guard.lend(self.count)
        try:
            yield
        finally:
            _guard.lend(1)

    def parts(self, seconds: float, per_thread: int = 1) -> int:
        """Return into how many tasks to cut work that takes about `seconds`."""
        if self.count == 1 or seconds < WORTH_SHARING:
            return 1
        return int(min(self.count * per_thread, max(2, seconds / WORTH_SHARING * 2)))

    def each(self, function: Callable[[Any], object], tasks: Sequence[Any], shared: bool = True) -> None:
        """Call a Python function for each task. It must spend its time in NumPy, outside the interpreter's lock."""
        queue, errors = iter(tasks), np.geterr()

        def work() -> None:
            with np.errstate(**errors):
                for task in queue:
                    function(task)

        helpers = min(self.count, len(tasks)) - 1 if shared else 0
        if helpers < 1:
            return work()
        if self.pool:
            self.pool.rest()
        with ThreadPoolExecutor(helpers, "sdpara", blas.hold_this_thread) as executor:
            futures = [executor.submit(work) for _ in range(helpers)]
            work()
            for future in futures:
                future.result()

    def run(
        self, kernel: Callable[..., Any], *arguments: Any, shared: bool = True, in_order: bool = False
    ) -> list[float]:
        """Return a kernel's result for each task of the `ByTask` arguments.

        Unless they go `in_order`, each thread starts on its own run of tasks, whose data tend to stay in its cache.
        """
        count = task_count(arguments)
        if count <= 1 or self.count == 1 or not shared:
            return [kernel(*chosen(arguments, task)) for task in range(count)]
        self.pool = self.pool or Pool(self.count)
        return self.pool.run(cast(Kernel, kernel), arguments, count, in_order)
