"""Times Debian's sdpa and csdp."""

import re
import sys
from pathlib import Path
from typing import Any

from common import Finished, timed

TRIAL_ITERATIONS = 2
# SDPA's defaults after the iteration limit, with the bounds on the objective opened and no solution printed.
SDPA_PARAMETERS = "1e-7\n1e2\n2\n-1e20\n1e20\n0.1\n0.2\n0.9\n1e-7\nNOPRINT\nNOPRINT\nNOPRINT\n%+10.16e\n"


def _run(name: str, path: Path, threads: int, iterations: int = 100, limit: float = 1e6) -> Finished:
    (path.parent / "param.sdpa").write_text(f"{iterations}\n{SDPA_PARAMETERS}")
    (path.parent / "param.csdp").write_text(f"maxiter={iterations}\n")
    sdpa_flags = ["-ds", path, "-o", "out", "-p", "param.sdpa", "-dimacs", "-numThreads", threads]
    return timed([name, *(sdpa_flags if name == "sdpa" else [path])], threads, limit, path.parent)


def _figures(name: str, threads: int, finished: Finished) -> dict[str, Any] | None:
    """Return nothing if the peer was stopped or gave no answer. The errors are those that it reports."""
    if name == "sdpa":
        errors, steps = re.findall(r"err\d = (\S+)", finished.output), re.findall(r"Iteration = (\d+)", finished.output)
    else:
        errors = " ".join(re.findall(r"DIMACS error measures: (.*)", finished.output)).split()
        steps = re.findall(r"Iter: *(\d+)", finished.output)
    if not finished.completed or not errors:
        print(f"{name} on {threads} threads gave no answer in {finished.seconds:.0f} s", file=sys.stderr)
        return None
    return {
        "name": f"{name}, {threads}",
        "wall": finished.seconds,
        "worst": max(abs(float(error)) for error in errors),
        "iterations": int(steps[-1]),
        "peak": finished.peak_bytes,
    }


def faster_peer(path: Path, names: list[str], limit: float = 1e6) -> dict[str, Any] | None:
    """Short trials choose each peer's threads. A peer is stopped at the limit, or once it is slower than the other.

    The parameter files go in the problem's folder.
    """
    trials = {name: min((_run(name, path, t, TRIAL_ITERATIONS).seconds, t) for t in (2, 1)) for name in names}
    best = None
    for name in sorted(names, key=trials.__getitem__):
        threads = trials[name][1]
        best = _figures(name, threads, _run(name, path, threads, limit=best["wall"] if best else limit)) or best
    return best
