"""The limits of the control groups that this process is in, of version 1 or 2. Other systems have none."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _folders(controller: str, root: Path, membership: Path) -> Iterator[tuple[bool, Path]]:
    """Yield each enclosing group, and whether it is of version 2. In a container only the outer ones exist."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            for mount in {controllers, controller if controllers else ""}:
                yield from ((not controllers, root / mount / part) for part in (inner, *inner.parents))


def cpu_quotas(root: Path = ROOT, membership: Path = MEMBERSHIP) -> Iterator[int]:
    """Yield how many cores each enclosing group allows."""
    for unified, folder in _folders("cpu", root, membership):
        with suppress(OSError, ValueError):  # no such group here, or no limit
            names = ["cpu.max"] if unified else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
            if quota > 0:
                yield math.ceil(quota / period)


def memory_headrooms(root: Path = ROOT, membership: Path = MEMBERSHIP) -> Iterator[int]:
    """Yield what each enclosing group still allows. File cache does not count, as the kernel gives it back."""
    for unified, folder in _folders("memory", root, membership):
        limit_file, used_key = ("memory.max", "anon") if unified else ("memory.limit_in_bytes", "total_rss")
        with suppress(OSError, ValueError, KeyError):
            usage = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
            yield int((folder / limit_file).read_text()) - int(usage[used_key])
