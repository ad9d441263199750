"""The threads of one rank: a pool for kernels, and control of BLAS."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, cast

from threadpoolctl import ThreadpoolController

from ..native.kernel import Kernel
from .pool import ByTask, Pool, chosen

WORTH_SHARING = 2e-4  # seconds of work below which waking a thread costs more than it saves
BLAS_POLLS = 0.1  # seconds for which OpenBLAS's threads poll after a call, in the way of ours


@cache
def blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  # loads the BLAS that kernels call

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def parts_of_sum(seconds: float) -> int:
    """Return into how many tasks to cut a sum. It is the same for any number of threads, and so is the rounding."""
    return 1 << min(6, int(seconds / WORTH_SHARING).bit_length())


class _BlasGuard:
    """Holds every BLAS at one thread while any solve runs, then restores what the caller had set."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.solves = 0
        self.saved: dict[str, tuple[Any, int]] = {}

    def set(self, count: int) -> None:
        with self.lock:
            for library in blas_libraries():
                self.saved.setdefault(library.filepath, (library, library.num_threads))
                library.set_num_threads(count)

    def enter(self) -> None:
        with self.lock:
            self.solves += 1
        self.set(1)

    def leave(self) -> None:
        with self.lock:
            self.solves -= 1
            while not self.solves and self.saved:
                library, count = self.saved.popitem()[1]
                library.set_num_threads(count)


_guard = _BlasGuard()


class Threads:
    """A context in which BLAS runs on one thread unless asked, so that its pool does not compete with ours."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.pool: Pool | None = None

    def __enter__(self) -> "Threads":
        _guard.enter()
        return self

    def __exit__(self, *exception: object) -> None:
        if self.pool:
            self.pool.close()
        _guard.leave()

    def adopt_new_blas(self) -> None:
        """Take control of a BLAS that ScaLAPACK or MUMPS has just loaded."""
        blas_libraries.cache_clear()
        _guard.set(1)

    @contextmanager
    def in_blas(self, seconds: float = math.inf) -> Iterator[None]:
        """Lend all threads to BLAS for a call that takes about `seconds`."""
        if self.count == 1 or seconds < BLAS_POLLS:
            yield
            return
        if self.pool:
            self.pool.rest()
        _guard.set(self.count)
        try:
            yield
        finally:
            _guard.set(1)

    def parts(self, seconds: float, per_thread: int = 1) -> int:
        """Return into how many tasks to cut work that takes about `seconds`."""
        if self.count == 1 or seconds < WORTH_SHARING:
            return 1
        return int(min(self.count * per_thread, max(2, seconds / WORTH_SHARING * 2)))

    def run(
        self, kernel: Callable[..., Any], *arguments: Any, shared: bool = True, in_order: bool = False
    ) -> list[float]:
        """Return a kernel's result for each task of the `ByTask` arguments.

        Unless they go `in_order`, each thread starts on its own run of tasks, whose data tend to stay in its cache.
        """
        count = next(len(each.values) for each in arguments if isinstance(each, ByTask))
        if count <= 1 or self.count == 1 or not shared:
            return [kernel(*chosen(arguments, task)) for task in range(count)]
        self.pool = self.pool or Pool(self.count)
        return self.pool.run(cast(Kernel, kernel), arguments, count, in_order)
