"""How much memory this process may use, and how much it has used."""

import sys
from collections.abc import Callable
from contextlib import suppress

from ..errors import MemoryLimitError, gigabytes
from .cgroups import memory_headrooms

INTERPRETER_BYTES = 120e6  # for Python, NumPy, SciPy and the kernels
SMALL = 50e6  # needs below this are not worth the time of asking the system


def available_bytes() -> int:
    """Return how much more this process can allocate, within the machine, its cgroups and its resource limits."""
    import psutil

    limits = list(memory_headrooms())
    with suppress(OSError):
        limits.append(psutil.virtual_memory().available)
    with suppress(ImportError, OSError, psutil.Error):
        import resource

        for name, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(name)[0]) != resource.RLIM_INFINITY:
                limits.append(limit - getattr(psutil.Process().memory_info(), counted, 0))
    return max(0, int(min(limits, default=sys.maxsize)))


def peak_bytes() -> int:
    """Return the largest resident size of this process so far, or zero if the system does not tell."""
    if sys.platform == "linux":  # where getrusage would also count the parent's size at the fork
        with suppress(OSError, IndexError), open("/proc/self/status", "rb", buffering=0) as status:
            return 1024 * int(status.read(1 << 14).partition(b"VmHWM:")[2].split(None, 1)[0])
    with suppress(ImportError):
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    import psutil

    with suppress(OSError, psutil.Error):
        sizes = psutil.Process().memory_info()
        return int(getattr(sizes, "peak_wset", sizes.rss))
    return 0


def require(
    need: float,
    limit: int | None,
    what: str,
    advice: str | Callable[[float], str],
    sharers: int = 1,
    refused_from: float | None = None,
) -> None:
    """Refuse a need above `limit` or, without one, above this process's share of what is available.

    With `refused_from`, the need is uncertain, and only that lower bound on it is tested.
    """
    if limit is None and need < SMALL:
        return
    allowed = available_bytes() / sharers if limit is None else limit
    if (refused_from or need) > allowed:
        bound = f"only {gigabytes(allowed)} is available" if limit is None else f"memory_limit is {gigabytes(limit)}"
        remedy = advice if isinstance(advice, str) else advice(allowed)
        refusal = MemoryLimitError(f"{what} needs about {gigabytes(need)} of memory, but {bound}; {remedy}")
        refusal.need = need
        raise refusal
