"""Two ranks against one; load balance at 16 ranks × 8 threads, by simulation; and a cost model for more ranks."""

import argparse
import time
from pathlib import Path

import numpy as np
from common import fastest, find, header, inspected, row, warm_up

from sdpara_core import Problem, pop, read
from sdpara_core.options import Options
from sdpara_core.planning.inspection import planned
from sdpara_core.problem import program_of
from sdpara_core.runtime.parallel.pool import spans
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.runtime.rates import FLOP, WORD, block_product_seconds
from sdpara_core.schur.distribution import packed_columns, striped_columns
from sdpara_core.schur.elements import Elements

RANKS, THREADS, REPEATS = 16, 8, 7
LATENCY, BYTE = 2e-6, 1 / 10e9  # seconds, for the model's network


def two_ranks(folder: Path, parts: list[str]) -> None:
    header(
        "problem",
        "back end",
        "ELEMENTS",
        "total",
        "SCM bytes per rank",
        "seconds on 1, 2 ranks",
        "MB per rank (predicted)",
    )
    for name, cholesky in (("LiH", "scalapack"), ("broyden30", "mumps"), ("chained5000", "mumps")):
        if name not in parts:
            continue
        runs = fastest(find(folder, name), *(["--cholesky", cholesky, "--threads", 1, "--ranks", n] for n in (1, 2)))
        elements, held = (
            [max(rank[key] for rank in run["per_rank"]) for run in runs] for key in ("elements_seconds", "scm_bytes")
        )
        totals = [run["seconds"]["total"] for run in runs]
        ratios = (f"{elements[0] / elements[1]:.2f}×", f"{totals[0] / totals[1]:.2f}×", f"{held[1] / held[0]:.1%}")
        seconds = ", ".join(f"{run['seconds']['total']:.1f} ({run['iterations']} iterations)" for run in runs)
        predicted = inspected(find(folder, name), "--ranks", 2, "--threads", 1)["peak_bytes"]
        row(name, cholesky, *ratios, seconds, f"{runs[1]['peak'] // 10**6:,} ({predicted // 10**6:,})")


def worker_seconds(problem: Problem) -> np.ndarray:
    """Time every chunk of every rank for real, then replay each rank's shared queue on its threads."""
    analysis, plan, workload = planned(program_of(problem), Options(ranks=RANKS))
    rng = np.random.default_rng(0)
    scaling, loads = rng.random(analysis.program.layout.length), np.zeros((RANKS, THREADS))
    with Threads(THREADS) as threads:
        shares = []
        for rank in range(RANKS):
            if plan.scm == "dense":
                storage = striped_columns(workload.m, rank, RANKS, THREADS)[0]
            else:
                storage = packed_columns(plan.panels, workload.column_seconds, rank, RANKS)
            shares.append(elements := Elements(workload, storage, plan.scm == "dense", threads))
            elements.load(scaling, scaling)
        values = np.ones(max(share.storage.base.max() for share in shares) + workload.m)
        chunks = [(r, *pair) for r in range(RANKS) for a, b in shares[r].chunks for pair in zip(a.values, b.values)]
        seconds = np.zeros((REPEATS, len(chunks)))
        for repeat in range(REPEATS):  # in random order, so that a slow spell of the machine falls on all ranks alike
            for item in rng.permutation(len(chunks)):
                rank, first, last = chunks[item]
                started = time.thread_time()
                shares[rank].compute_chunks(spans([first, last]), values, False)
                seconds[repeat, item] = time.thread_time() - started
    for (rank, _, _), typical in zip(chunks, np.median(seconds, axis=0)):
        loads[rank, loads[rank].argmin()] += typical
    return loads


def model(name: str, problem: Problem) -> None:
    """Predict seconds per iteration with 8 threads a rank, for a dense SCM."""
    analysis, plan, workload = planned(program_of(problem), Options())
    layout, m = analysis.program.layout, workload.m
    blocks = 20 * block_product_seconds(layout.widths) / THREADS
    header(f"{name}: ranks", "ELEMENTS", "CHOLESKY", "blocks", "exchange of X⁻¹ and Y", "largest")
    for ranks in (1, 4, 16, 64, 256, 1024):
        messages = np.log2(ranks) * (m * LATENCY / 8 + 8 * BYTE * m * m / np.sqrt(ranks))
        phases = {
            "ELEMENTS": max(workload.column_seconds.sum() / (ranks * THREADS), workload.column_seconds.max()),
            "CHOLESKY": FLOP * plan.factor_flops / (ranks * THREADS) + messages + 4 * WORD * m * m / ranks,
            "blocks": max(blocks.sum() / ranks, blocks.max()),
            "exchange": 16 * BYTE * layout.length * (ranks > 1),
        }
        row(ranks, *(f"{seconds:.2g}" for seconds in phases.values()), max(phases, key=phases.__getitem__))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["LiH", "broyden30", "chained5000", "balance", "model"])
    given = parser.parse_args()
    warm_up()
    two_ranks(given.folder, given.parts)
    if "balance" in given.parts:
        header("problem", "fastest worker, s", "slowest worker, s", "ratio")
        band = pop.relax(*pop.family("BroydenBand", 150)[:3]).problem
        for name, problem in (("BH2", read(find(given.folder, "BH2"))), ("BroydenBand150", band)):
            loads = worker_seconds(problem)
            row(name, f"{loads.min():.4f}", f"{loads.max():.4f}", f"{loads.max() / loads.min():.2f}")
    if "model" in given.parts:
        model("BH2", read(find(given.folder, "BH2")))


if __name__ == "__main__":
    main()
