"""How much memory this process may use, and how much it has used."""

import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import MemoryLimitError, gigabytes

SMALL = 50e6  # needs below this are not worth the time of asking the system
_CGROUP_FILES = {
    "": ("", "memory.max", "anon"),
    "memory": ("memory", "memory.limit_in_bytes", "total_rss"),
}


def cgroup_headrooms(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> Iterator[int]:
    """Yield what each enclosing cgroup still allows. File cache does not count, as the kernel gives it back."""
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controller, group = line.split(":", 2)
        if controller in _CGROUP_FILES:
            mount, limit_file, used_key = _CGROUP_FILES[controller]
            inner = Path(group.lstrip("/"))
            for folder in (root / mount / part for part in (inner, *inner.parents)):
                with suppress(OSError, ValueError, KeyError):  # no such group here, or no limit
                    usage = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                    yield int((folder / limit_file).read_text()) - int(usage[used_key])


def available_bytes() -> int:
    """Return how much more this process can allocate, within the machine, its cgroups and its address-space limit."""
    import psutil

    limits = [psutil.virtual_memory().available, *cgroup_headrooms()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space - psutil.Process().memory_info().vms)
    return max(0, int(min(limits)))


def peak_bytes() -> int:
    """Return the largest resident size of this process so far."""
    with suppress(OSError, IndexError):  # getrusage would also count the parent's size at the fork
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def require(need: float, limit: int | None, what: str, advice: str, sharers: int = 1) -> None:
    """Refuse a need above `limit` or, without one, above this process's share of what is available."""
    if limit is None and need < SMALL:
        return
    allowed = available_bytes() / sharers if limit is None else limit
    if need > allowed:
        bound = f"only {gigabytes(allowed)} is available" if limit is None else f"memory_limit is {gigabytes(limit)}"
        raise MemoryLimitError(f"{what} needs about {gigabytes(need)} of memory, but {bound}; {advice}")
