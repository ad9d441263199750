"""How a rank waits for the others.

Polling answers fastest while each rank has a core. On a busy host it keeps the core from the very rank that is awaited.
Yielding is no cure, as the core then goes to some other program for a whole time slice. A short sleep is: the system
runs a process that wakes up before those that have been running. At a load of 8 on two cores, a reduction over three
ranks takes 24 ms with polling, 5 to 16 ms with yielding, and 0.9 ms with sleeping.
"""

import ctypes
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any

POLL_SECONDS, POLL_WHEN_BUSY = 0.02, 4e-5
SHORTEST_SLEEP, LONGEST_SLEEP, SLEEP_SHARE = 1e-5, 0.02, 0.02  # the last is of the time waited so far
CHECKS_PER_SECOND = 5


@lru_cache(1)
def _host_is_busy(moment: int) -> bool:
    """Return whether more processes want to run than the host has cores. The answer is kept for the `moment`."""
    with suppress(OSError, ValueError, IndexError), open("/proc/loadavg") as load:
        return int(load.read().split()[3].partition("/")[0]) > (os.cpu_count() or 1)
    return False


def wait(request: Any, crowded: bool = False) -> None:
    """Wait for an MPI request. `crowded` says that the ranks on this host outnumber its cores."""
    started = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - started
        if waited > POLL_WHEN_BUSY and (
            waited > POLL_SECONDS or crowded or _host_is_busy(int(started * CHECKS_PER_SECOND))
        ):
            time.sleep(min(max(SLEEP_SHARE * waited, SHORTEST_SLEEP), LONGEST_SLEEP))


@cache
def _yield_switch(mpi_module: str) -> Callable[[bool], bool]:
    """Return Open MPI's switch for yielding while it waits, which returns its old state."""
    switch = getattr(ctypes.CDLL(mpi_module), "opal_progress_set_yield_when_idle", None)
    if switch is None:
        return lambda on: False
    switch.argtypes, switch.restype = [ctypes.c_bool], ctypes.c_bool
    return switch


@contextmanager
def yielding(mpi: Any, on: bool) -> Iterator[None]:
    """Say whether MPI yields the core while it waits.

    That suits a library's waits, which cannot sleep, and not ours.
    """
    switch = _yield_switch(mpi.__file__)
    before = switch(on)
    try:
        yield
    finally:
        switch(before)
