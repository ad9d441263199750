"""How many cores this process may use."""

import os
import time
from functools import lru_cache

from .cgroups import cpu_quotas


def own_cores() -> frozenset[int]:
    """Return the cores that this process may run on."""
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


@lru_cache(1)
def _quotas(second: int) -> list[int]:
    """Return the cgroups' quotas. Reading them takes as long as a small model's iteration, so they are cached."""
    return list(cpu_quotas())


def usable_cores(rivals: int = 1, neighbours: int = 1) -> int:
    """Return a fair share of the cores, which `rivals` also run on, and of the quota, which `neighbours` share."""
    return max(1, min([len(own_cores()) // rivals, *(quota // neighbours for quota in _quotas(int(time.monotonic())))]))


def default_threads(rivals: int = 1, neighbours: int = 1) -> int:
    wanted = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    cores = usable_cores(rivals, neighbours)
    return min(cores, int(wanted)) if wanted.isdecimal() and int(wanted) else cores
