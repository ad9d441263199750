"""Finds a ScaLAPACK and a MUMPS that fit the MPI in use, and lets one thread into them at a time."""

import importlib.util
import os
import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from ..runtime import installed
from ..runtime.parallel import mpi
from ..runtime.parallel.team import Team

_inside = threading.Lock()


def _unlock_in_child() -> None:
    global _inside
    _inside = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_in_child)


@contextmanager
def exclusively(team: Team) -> Iterator[None]:
    """Hold the lock on ScaLAPACK and MUMPS, neither of which is thread-safe.

    All ranks take it for the same solve, or two solves could wait for each other. It raises if another rank has failed.
    """
    while True:
        entered = _inside.acquire(timeout=-1 if team.size == 1 else random.SystemRandom().uniform(0.01, 0.1))
        try:
            if team.total(entered) == team.size:
                with team.in_library():
                    yield
                return
        finally:
            if entered:
                _inside.release()
        time.sleep(random.SystemRandom().uniform(0.0, 0.01))


@cache
def scalapack_path() -> str | None:
    for path in installed.scalapack_candidates(mpi.family()):
        with suppress(OSError):
            if mpi.fits_this_mpi(path):
                return path
    return None


def _has_pymumps() -> bool:
    spec = importlib.util.find_spec("mumps")
    with suppress(OSError):
        if installed.mumps_binding() == "PyMUMPS" and spec and spec.origin:
            return mpi.fits_this_mpi(str(next(Path(spec.origin).parent.glob("_dmumps*.so"))))
    return False


@cache
def lack_of(back_end: str) -> str | None:
    """Return what a back end lacks here and how to install it, or None. This starts MPI."""
    if back_end == "scalapack" and not (scalapack_path() and importlib.util.find_spec("scalapack4py")):
        return (
            f"a ScaLAPACK built for {mpi.vendor()}, and scalapack4py. Run: {installed.scalapack_install(mpi.family())}"
        )
    if back_end == "mumps" and not _has_pymumps():
        return f"PyMUMPS with a MUMPS built for {mpi.vendor()}. Run: {installed.pymumps_install(mpi.family())}"
    return None


def lack_on_any_rank(team: Team) -> dict[str, str]:
    """Return the back ends for several ranks that some rank cannot use, and why."""
    if team.size == 1:
        return {}
    lacks = team.allgather({name: lack_of(name) for name in ("scalapack", "mumps")})
    return {name: lack for own in lacks for name, lack in own.items() if lack}
