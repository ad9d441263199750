"""Start-up, cvxpy against CLARABEL and SCS, and the builders. Each part runs alone: `frontends.py PART...`."""

import os
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from common import header, ours, row, seconds_of, warm_up

import sdpara_core
from sdpara_core import pop, snl
from sdpara_core.runtime.memory import peak_bytes

SAMPLE = Path(__file__).parent.parent / "examples" / "pentagon.dat-s"
SPELLINGS = ("PSD", "symmetric", "plain", "hermitian", "twice", "shifted", "matrix equality")


def start_up() -> None:
    header("what", "seconds")
    with tempfile.TemporaryDirectory() as os.environ["SDPARA_CACHE"]:
        row("first solve, with an empty cache", f"{ours(SAMPLE)['wall']:.1f}")
        row("the first with a sparse SCM, after that", f"{ours(SAMPLE, '--scm', 'sparse')['wall']:.1f}")
        row("`sdpara solve` on a tiny file, median of 7", f"{np.median([ours(SAMPLE)['wall'] for _ in range(7)]):.2f}")
        problem = sdpara_core.read(SAMPLE)
        row(
            "the same inside a program, median of 21",
            f"{np.median([seconds_of(sdpara_core.solve, problem)[0] for _ in range(21)]):.3f}",
        )
    del os.environ["SDPARA_CACHE"]


def max_cut(n: int, spelling: str) -> Any:
    import cvxpy as cp

    edges = np.triu(np.random.default_rng(0).random((n, n)) < 10 / n, 1)
    laplacian = np.diag((edges | edges.T).sum(axis=0)) - (edges | edges.T)
    attribute = {"PSD": "PSD", "twice": "PSD", "hermitian": "hermitian"}.get(spelling, "symmetric")
    X = cp.Variable((n, n), **{} if spelling == "plain" else {attribute: True})
    X = 2 * X + np.eye(n) if spelling == "shifted" else X
    unit = cp.multiply(np.eye(n), X) == np.eye(n) if spelling == "matrix equality" else cp.diag(X) == 1
    cut = cp.sum(cp.multiply(laplacian, cp.real(X) if spelling == "hermitian" else X)) / 4
    return cp.Problem(cp.Maximize(cut), [unit] + [X >> 0] * (spelling != "PSD"))


def modelling() -> None:
    import cvxpy_sdpara  # noqa: F401

    max_cut(10, "PSD").solve(solver="SDPARA")
    clarabel = seconds_of(max_cut(100, "PSD").solve, solver="CLARABEL")[0]
    header("max-cut on 100 nodes", "m", "seconds, median of 3", f"CLARABEL's {clarabel:.1f} s on `PSD`, over that")
    for spelling in SPELLINGS:
        models = [max_cut(100, spelling) for _ in range(3)]
        seconds = np.median([seconds_of(model.solve, solver="SDPARA")[0] for model in models])
        row(spelling, len(models[0].solver_stats.extra_stats.x), f"{seconds:.3f}", f"{clarabel / seconds:.0f}×")
    model = max_cut(500, "PSD")
    whole, scs = (
        seconds_of(each.solve, solver=name)[0] for each, name in ((model, "SDPARA"), (max_cut(500, "PSD"), "SCS"))
    )
    print(f"\n500 nodes: {whole:.2f} s; SCS {scs:.1f} s")


def polynomials() -> None:
    header("relaxation", "m", "blocks", "seconds to build", "peak MB so far")
    for name, n in (("BroydenBand", 30), ("ChainedSingular", 30_000), ("BroydenBand", 900)):
        seconds, problem = seconds_of(lambda: pop.relax(*pop.family(name, n)[:3]).problem)  # noqa: B023
        row(
            f"{name}{n}",
            f"{problem.m:,}",
            f"{len(problem.sizes):,} of {max(problem.sizes)}",
            f"{seconds:.1f}",
            peak_bytes() // 10**6,
        )
    header("1,000 variables", "status", "value - minimum", "minimum - bound", "seconds")
    for name in ("Rosenbrock", "ChainedWood", "BroydenTri"):
        *problem, minimum = pop.family(name, 1000)
        seconds, s = seconds_of(pop.minimize, *problem)
        row(name, s.status, f"{s.value - minimum:.0e}", f"{minimum - s.bound:.0e}", f"{seconds:.1f}")


def sensors() -> None:
    header("sensors, anchors", "noise", "root-mean-square error", "seconds", "peak MB so far")
    for count, noise in ((1000, 0.0), (1000, 0.1), (30_000, 0.1)):
        network = snl.random_network(count, count // 10, 0.1, noise)
        seconds, located = seconds_of(snl.locate, *network[:3])
        error = np.sqrt(np.mean(np.sum((located.positions - network.positions) ** 2, axis=1)))
        row(f"{count:,}, {count // 10:,}", f"{noise:.0%}", f"{error:.1e}", f"{seconds:.1f}", peak_bytes() // 10**6)


def few_anchors() -> None:
    header("anchors", "noise", "outliers", "bound", "within it, of 20", "median error", "others that warn", "seconds")
    for anchors, noise, share, bound in ((3, 0.0, 0.0, 1e-6), (4, 0.05, 0.0, 0.05), (20, 0.02, 0.03, 0.01)):
        errors, warned, seconds = [], [], 0.0
        for seed in range(20):
            network = snl.random_network(200, anchors, 0.2, noise, seed=seed)
            random = np.random.default_rng(seed)
            for table in network[1:3]:
                table[random.random(len(table)) < share, 2] += 0.4
            with warnings.catch_warnings(record=True, action="always") as caught:
                spent, located = seconds_of(snl.locate, *network[:3], loss="robust" if share else "squares")
            errors.append(np.sqrt(np.mean(np.sum((located.positions - network.positions) ** 2, axis=1))))
            warned.append(bool(caught) or len(located.ambiguous) > 0)
            seconds += spent
        within = np.array(errors) <= bound
        told = f"{(np.array(warned) & ~within).sum()} of {(~within).sum()}"
        row(
            anchors,
            f"{noise:.0%}",
            f"{share:.0%}",
            bound,
            within.sum(),
            f"{np.median(errors):.0e}",
            told,
            f"{seconds / 20:.1f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, modelling, polynomials, sensors, few_anchors)}
    warm_up()
    for name in sys.argv[1:] or parts:
        parts[name]()
