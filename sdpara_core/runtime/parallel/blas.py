"""The thread counts of the BLAS libraries in this process."""

import os
import re
import threading
from collections.abc import Callable
from ctypes import c_char_p
from functools import cache
from itertools import product
from typing import Any

_ENVIRONMENT_BEFORE = "KMP_DUPLICATE_LIB_OK" in os.environ
import threadpoolctl  # noqa: E402

if not _ENVIRONMENT_BEFORE:  # importing threadpoolctl sets it
    os.environ.pop("KMP_DUPLICATE_LIB_OK", None)

ANY_NUMBER = 1 << 20
_LIMITS_BY_THREAD_FROM = [3, 7]  # the release of threadpoolctl


def _openblas_function(controller: Any, name: str) -> Any:
    names = (f"{prefix}openblas_{name}{suffix}" for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")))
    return next((controller.dynlib[name] for name in names if hasattr(controller.dynlib, name)), None)


class Library:
    """One BLAS. Its limit belongs to the process, or with `by_thread` to the thread that sets it."""

    def __init__(self, controller: Any) -> None:
        self.controller, self.most_callers = controller, ANY_NUMBER
        self.set: Callable[[int], object] = controller.set_num_threads
        release = [int(number) for number in re.findall(r"\d+", threadpoolctl.__version__)[:2]]
        openmp = controller.internal_api == "openblas" and controller.threading_layer == "openmp"
        self.by_thread = release >= _LIMITS_BY_THREAD_FROM and (openmp or controller.internal_api == "mkl")
        if controller.internal_api == "openblas":
            if not self.by_thread:  # threadpoolctl would obey one thread only, and then ignore the caller's own limits
                self.set = _openblas_function(controller, "set_num_threads") or self.set
            if describe := _openblas_function(controller, "get_config"):
                describe.restype = c_char_p
                if built_for := re.search(rb"MAX_THREADS=(\d+)", describe()):
                    self.most_callers = int(built_for[1])

    def get(self) -> int:
        return int(self.controller.num_threads)


@cache
def libraries() -> list[Library]:
    import scipy.linalg  # noqa: F401  # loads the BLAS that kernels call

    return [Library(each) for each in threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers]


def most_callers() -> int:
    """Return how many threads may be inside BLAS. OpenBLAS has buffers for so many, and breaks with more."""
    return min((library.most_callers for library in libraries()), default=ANY_NUMBER)


def hold_this_thread() -> list[tuple[Library, int]]:
    """Set the limits that belong to this thread to one, and return what they were."""
    before = [(library, library.get()) for library in libraries() if library.by_thread]
    for library, _ in before:
        library.set(1)
    return before


class Guard:
    """Holds every BLAS at one thread while any solve runs, and shares out the callers that BLAS can take."""

    def __init__(self) -> None:
        self.saved: dict[str, tuple[Library, int]] = {}
        self.start_afresh()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.start_afresh)

    def start_afresh(self) -> None:
        """Forget all running solves. A forked child calls this, as it has none of its parent's."""
        self.changed = threading.Condition()
        self.solvers: list[int] = []
        self.helpers = 0
        self._restore()

    def _set(self, count: int) -> None:
        for library in libraries():
            if not library.by_thread:
                self.saved.setdefault(library.controller.filepath, (library, library.get()))
                library.set(count)

    def _restore(self) -> None:
        while self.saved:
            library, count = self.saved.popitem()[1]
            if library.get() == 1:  # or the caller has set another limit meanwhile
                library.set(count)

    def enter(self, wanted: int, shared: bool) -> int:
        """Return how many threads a new solve may use. If `shared`, running solves have their part of `wanted`."""
        me = threading.get_ident()
        most = most_callers()
        with self.changed:
            self.changed.wait_for(lambda: me in self.solvers or len(self.solvers) < max(1, most // 2))
            self.solvers.append(me)
            wanted = wanted // len(set(self.solvers)) if shared else wanted
            helpers = max(0, min(wanted - 1, most - 1 - self.helpers))
            self.helpers += helpers
            self._set(1)
        return 1 + helpers

    def leave(self, count: int) -> None:
        with self.changed:
            if threading.get_ident() in self.solvers:  # not so after a fork
                self.solvers.remove(threading.get_ident())
                self.helpers -= count - 1
            if not self.solvers:
                self._restore()
            self.changed.notify_all()

    def lend(self, count: int) -> None:
        """Let BLAS use `count` threads, unless other solves are calling it."""
        with self.changed:
            self._set(count if len(self.solvers) == 1 else 1)
        for library in libraries():
            if library.by_thread:
                library.set(count)
