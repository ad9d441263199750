"""Two ranks against one process; memory per rank; and the balance of ELEMENTS on many ranks, by simulation."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from common import fastest, find, header, inspected, ours, row, warm_up

from sdpara_core import Problem, pop, read, write
from sdpara_core.methods.ipm.inspection import planned
from sdpara_core.methods.settings import DEFAULTS
from sdpara_core.options import Options
from sdpara_core.presolve import Choices, Presolver
from sdpara_core.problem import program_of
from sdpara_core.runtime.clock import Clock
from sdpara_core.runtime.parallel.pool import spans
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur.distribution import batched_columns, cost_based_columns, packed_columns, stored_seconds
from sdpara_core.schur.elements import Elements

RANKS, THREADS, REPEATS = 16, 8, 7
TIMED = ("broyden30", "chained5000", "snl5000", "butcher", "theta6", "LiH", "maxG32")


def two_ranks(folder: Path, names: list[str]) -> None:
    header("problem", "methods", "one rank, s", "two ranks, s", "speed-up", "iterations")
    for name in names:
        runs = fastest(find(folder, name), *(["--threads", 1, "--ranks", n] for n in (1, 2)))
        one, two = (run["seconds"]["total"] for run in runs)
        methods, iterations = (", ".join(str(run[key]) for run in runs) for key in ("method", "iterations"))
        row(name, methods, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}×", iterations)


def memory(folder: Path) -> None:
    header("problem", "ranks", "fullest rank, MB", "predicted", "of one process", "fullest of the others, MB")
    with tempfile.TemporaryDirectory() as scratch:
        write(pop.relax(*pop.family("BroydenBand", 300)[:3]).problem, band := Path(scratch, "BroydenBand300.dat-s"))
        for path in (band, find(folder, "maxG55")):
            peaks = {}
            for ranks in (1, 2, 8) if path == band else (1, 2):
                flags = ("--threads", 1, "--ranks", ranks)
                peaks[ranks] = [rank["peak_bytes"] for rank in ours(path, *flags, "--max-iters", 2)["per_rank"]]
                peak, predicted = max(peaks[ranks]), inspected(path, *flags)["peak_bytes"]
                others = f"{max(peaks[ranks][1:]) // 10**6:,}" if ranks > 1 else ""
                sizes = (f"{peak // 10**6:,}", f"{predicted // 10**6:,}", f"{peak / peaks[1][0]:.0%}", others)
                row(path.name.split(".")[0], ranks, *sizes)


def worker_seconds(problem: Problem, cholesky: str) -> np.ndarray:
    """Time every task of every rank for real, then replay each rank's shared queue on its threads."""
    options = Options(ranks=RANKS, cholesky=cholesky, chordal="off")
    analysis, plan, workload = planned(
        Presolver(program_of(problem), options, DEFAULTS.presolve, Clock()), options, Choices()
    )
    rng = np.random.default_rng(0)
    scaling, loads = rng.random(analysis.program.layout.length), np.zeros((RANKS, THREADS))
    with Threads(THREADS) as threads:
        shares = []
        for rank in range(RANKS):
            if plan.scm == "dense":
                storage = batched_columns(workload.m, rank, RANKS, THREADS)[0]
            else:
                seconds = stored_seconds(workload.column_seconds, plan.panels)
                storage = packed_columns(plan.panels, cost_based_columns(seconds, rank, RANKS))
            shares.append(elements := Elements(workload, storage, plan.scm == "dense", threads))
            elements.load(scaling, scaling)
        values = np.ones(max(share.storage.base.max() for share in shares) + workload.m)
        tasks = [(r, *pair) for r in range(RANKS) for a, b in shares[r].tasks for pair in zip(a.values, b.values)]
        seconds = np.zeros((REPEATS, len(tasks)))
        for repeat in range(REPEATS):  # in random order, so that a slow spell of the machine falls on all ranks alike
            for item in rng.permutation(len(tasks)):
                rank, first, last = tasks[item]
                started = time.thread_time()
                shares[rank].compute_tasks(spans([first, last]), values, False)
                seconds[repeat, item] = time.thread_time() - started
    for (rank, _, _), typical in zip(tasks, np.median(seconds, axis=0)):
        loads[rank, loads[rank].argmin()] += typical
    return loads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=[*TIMED, "memory", "balance"])
    given = parser.parse_args()
    warm_up()
    if names := [name for name in given.parts if name not in ("memory", "balance")]:
        two_ranks(given.folder, names)
    if "memory" in given.parts:
        memory(given.folder)
    if "balance" in given.parts:
        header("problem", "fastest worker, s", "slowest worker, s", "ratio")
        band = pop.relax(*pop.family("BroydenBand", 150)[:3]).problem
        for name, problem, cholesky in (
            ("BH2", read(find(given.folder, "BH2")), "scalapack"),
            ("BroydenBand150", band, "mumps"),
        ):
            loads = worker_seconds(problem, cholesky)
            row(name, f"{loads.min():.4f}", f"{loads.max():.4f}", f"{loads.max() / loads.min():.2f}")


if __name__ == "__main__":
    main()
