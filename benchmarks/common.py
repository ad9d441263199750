"""What the benchmarks share: finding problems, and timing whole processes."""

import compileall
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import sdpara_core
from sdpara_core.runtime.native.loader import compile_everything

SDPARA = [sys.executable, "-m", "sdpara_core"]


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str
    completed: bool


# The interior-point method alone, so that its own speed is measured.
PLAIN_IPM = ("--method", "ipm", "--precision", "53", "--symmetry", "off")


def per_iteration(result: sdpara_core.Result) -> float:
    seconds = result.seconds
    return (seconds.total - seconds.presolve - seconds.plan - seconds.check) / result.iterations


def find(folder: Path, name: str) -> Path:
    """Return the problem file with this stem, anywhere under the folder."""
    return next(path for path in sorted(folder.rglob(f"{name}.*")) if path.suffixes[0] in (".dat-s", ".mat"))


def timed(command: list[Any], threads: int | None = None, limit: float = 1e6, folder: Path | None = None) -> Finished:
    """Run a command, and kill it after `limit` seconds."""
    settings = {} if threads is None else dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, env=os.environ | settings, cwd=folder)
        timer = threading.Timer(limit, os.kill, (process.pid, signal.SIGKILL))
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        timer.cancel()
        output.seek(0)
        return Finished(seconds, 1024 * usage.ru_maxrss, output.read(), not os.WIFSIGNALED(status))


def ours(path: Path, *flags: Any) -> dict[str, Any]:
    """Return our JSON result, with the whole process's time as `wall` and the largest DIMACS error as `worst`."""
    finished = timed([*SDPARA, "solve", path, "--json", *flags])
    result = json.loads(finished.output)
    worst = max(float("inf") if error is None else abs(error) for error in result["dimacs"])
    elements, cholesky = result["seconds"]["elements"], result["seconds"]["cholesky"]
    phases = f"{elements:.1f}, {cholesky:.1f}, {finished.seconds - elements - cholesky:.1f}"
    peak = max(rank["peak_bytes"] for rank in result["per_rank"])
    return result | {"wall": finished.seconds, "worst": worst, "phases": phases, "peak": peak}


def fastest(path: Path, *flag_sets: list[Any]) -> list[dict[str, Any]]:
    """Return the fastest of three results for each set of flags. They take turns, as the machine's speed drifts."""
    rounds = [[ours(path, *flags) for flags in flag_sets] for _ in range(3)]
    return [min(runs, key=lambda run: run["seconds"]["total"]) for runs in zip(*rounds)]


def inspected(path: Path, *flags: Any) -> dict[str, Any]:
    return json.loads(timed([*SDPARA, "inspect", path, "--json", *flags]).output)


def seconds_of(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    value = work(*arguments, **options)
    return time.perf_counter() - started, value


def warm_up() -> None:
    """Fill the kernel cache, and compile the bytecode as an installation does."""
    compileall.compile_dir(Path(sdpara_core.__file__).parent, quiet=1)
    compile_everything()


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))
