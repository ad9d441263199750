"""The threads of one rank: a pool for kernels, and control of BLAS."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Value = TypeVar("Value")
WORTH_SHARING = 2e-4  # seconds of work below which waking a thread costs more than it saves


def usable_cores() -> int:
    """Return the number of cores that affinity and the cgroup's quota leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


@cache
def blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  # loads the BLAS that kernels call

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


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
        self.pool = ThreadPoolExecutor(max(count - 1, 1), "sdpara")

    def __enter__(self) -> "Threads":
        _guard.enter()
        return self

    def __exit__(self, *exception: object) -> None:
        self.pool.shutdown()
        _guard.leave()

    def adopt_new_blas(self) -> None:
        """Take control of a BLAS that ScaLAPACK or MUMPS has just loaded."""
        blas_libraries.cache_clear()
        _guard.set(1)

    @contextmanager
    def in_blas(self, seconds: float = math.inf) -> Iterator[None]:
        """Lend all threads to BLAS for a call that takes about `seconds`."""
        if self.count == 1 or seconds < 10 * WORTH_SHARING:
            yield
            return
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

    def map(self, task: Callable[[int, int], Value], count: int, shared: bool = True) -> list[Value]:
        """Return task(worker, item) for each item. The workers take items in order from one shared queue."""
        if count <= 1 or self.count == 1 or not shared:
            return [task(0, item) for item in range(count)]
        queue = iter(range(count))
        results: dict[int, Value] = {}

        def drain(worker: int) -> None:
            for item in queue:
                results[item] = task(worker, item)

        helpers = [self.pool.submit(drain, worker) for worker in range(1, min(self.count, count))]
        try:
            drain(0)
        finally:
            list(queue)  # after an exception, leave the helpers nothing more to start
            wait(helpers)
        for helper in helpers:
            helper.result()
        return [results[item] for item in range(count)]
