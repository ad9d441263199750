"""Large sparse blocks, data of low rank, symmetry and loops: beside Clarabel, or beside an earlier release."""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import find, header, ours, row, seconds_of, timed, warm_up
from speed import DENSE, SPARSE

import sdpara_core
from sdpara_core.problem import program_of

HERE = Path(__file__).resolve()


def banded(n: int, width: int = 5) -> sdpara_core.Problem:
    """min Σ x  s.t.  Diag(x) - A is PSD, for a random band matrix A."""
    line = np.arange(n)
    i = np.concatenate([line[: n - step] for step in range(width + 1)])
    j = np.concatenate([line[step:] for step in range(width + 1)])
    values = np.where(i == j, 1.0, np.random.default_rng(0).standard_normal(len(i)))
    return sdpara_core.Problem.from_entries(np.ones(n), [n], np.where(i == j, i + 1, 0), 0 * i, i, j, values)


def clarabel_alone(path: str) -> None:
    """Its fastest setting here: no merging of cliques, and no completion."""
    import clarabel
    from scipy import sparse

    from sdpara_core.data.conic import Conic

    conic = Conic.of(program := program_of(sdpara_core.read(path)))
    shapes = zip(program.layout.sizes.tolist(), program.layout.widths.tolist())
    cones = [clarabel.PSDTriangleConeT(n) if square else clarabel.NonnegativeConeT(n) for n, square in shapes]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_complete_dual = False
    settings.chordal_decomposition_merge_method = "none"
    data = (sparse.csc_matrix((program.m, program.m)), conic.c, sparse.csc_matrix(conic.A), conic.b, cones, settings)
    seconds, solution = seconds_of(lambda: clarabel.DefaultSolver(*data).solve())
    print(json.dumps({"seconds": seconds, "status": str(solution.status)}))


def cliques(given: argparse.Namespace, scratch: Path) -> None:
    header("problem", "status", "error", "iterations", "s", "MB", "Clarabel's status", "s", "ratio")
    for name in given.names or ["band3000", "band30000", "opf300", "opf1354", "opf2869", "opf9241"]:
        if name.startswith("band"):
            sdpara_core.write(banded(int(name[4:])), path := scratch / "band.dat-s")
        else:
            path = find(given.folder, name)
        own = ours(path)
        seconds, cells = own["seconds"]["total"], ["", "", ""]
        if name not in ("band30000", "opf9241"):  # Clarabel's vectors would fill the memory
            peer = timed([sys.executable, HERE, "clarabel_alone", path], limit=given.patience)
            theirs = json.loads(peer.output) if peer.completed else {"seconds": peer.seconds, "status": "stopped"}
            cells = [theirs["status"], f"{theirs['seconds']:.1f}", f"{theirs['seconds'] / seconds:.1f}×"]
        row(
            name,
            own["status"],
            f"{own['worst']:.0e}",
            own["iterations"],
            f"{seconds:.2f}",
            own["peak"] // 10**6,
            *cells,
        )


def _solved_in(folder: Path | None, path: Path) -> dict[str, Any]:
    command = [sys.executable, "-m", "sdpara_core", "solve", path.resolve(), "--json"]
    finished = timed(command, folder=folder)
    return json.loads(finished.output) | {"wall": finished.seconds}


def earlier(given: argparse.Namespace, scratch: Path) -> None:
    header("problem", "earlier s", "iterations", "s", "iterations", "ratio of solves", "of whole processes")
    ratios = {}
    for name in given.names or [*SPARSE, *DENSE, "maxG11", "mcp500-4", "gpp500-4", "qap10"]:
        rounds = []
        while len(rounds) < 2 or sum(old["wall"] for old, _ in rounds) < 4:  # the first may compile kernels
            rounds.append([_solved_in(folder, find(given.folder, name)) for folder in (given.release, None)])
        old, new = (min(runs, key=lambda run: run["wall"]) for runs in zip(*rounds))
        before, after = old["seconds"]["total"], new["seconds"]["total"]
        ratios[name] = old["wall"] / new["wall"]
        figures = (f"{before:.2f}", old["iterations"], f"{after:.2f}", new["iterations"])
        row(name, *figures, f"{before / after:.2f}×", f"{ratios[name]:.2f}×")
    for title, names in (("sparse", SPARSE), ("dense", DENSE)):
        if set(names) <= set(ratios):
            print(f"{title}, whole processes: {statistics.geometric_mean(ratios[name] for name in names):.2f}×")


def loop(given: argparse.Namespace, scratch: Path) -> None:
    import cvxpy as cp

    import cvxpy_sdpara  # noqa: F401

    C, X = cp.Parameter((7, 7), symmetric=True), cp.Variable((7, 7), PSD=True)
    header("a 7×7 model, 200 times", "ms a solve", "CLARABEL's", "ratio")
    for name, constraint in (("unit diagonal", cp.diag(X) == 1), ("unit trace", cp.trace(X) == 1)):
        problem, seconds = cp.Problem(cp.Minimize(cp.trace(C @ X)), [constraint]), []
        for solver in ("SDPARA", "CLARABEL"):
            times = []
            for M in np.random.default_rng(0).standard_normal((200, 7, 7)):
                C.value = M + M.T
                times.append(seconds_of(problem.solve, solver=solver)[0])
            seconds.append(1e3 * statistics.median(times))
        row(name, f"{seconds[0]:.1f}", f"{seconds[1]:.1f}", f"{seconds[0] / seconds[1]:.1f}×")


def sweeps(given: argparse.Namespace, scratch: Path) -> None:
    import cvxpy as cp

    import cvxpy_sdpara  # noqa: F401

    rng, n = np.random.default_rng(0), 12
    A, rate, P = rng.standard_normal((n, n)) / np.sqrt(n) - 2 * np.eye(n), cp.Parameter(), cp.Variable((n, n), PSD=True)
    header("a Lyapunov inequality of order 12, for 100 rates", "ms a solve")
    for solver, options in (("SDPARA", {}), ("SDPARA", {"warm_start": False}), ("CLARABEL", {})):
        problem, times = cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A + rate * P << -np.eye(n)]), []
        for rate.value in np.linspace(0.1, 1, 100):
            times.append(seconds_of(problem.solve, solver=solver, **options)[0])
        row(f"{solver} {options or ''}", f"{1e3 * statistics.median(times):.1f}")


def symmetry(given: argparse.Namespace, scratch: Path) -> None:
    header("problem", "status", "s", "status without symmetry", "s")
    for name in given.names or ("hamming9-5-6", "1et1024"):
        problem = sdpara_core.read(find(given.folder, name))
        results = [sdpara_core.solve(problem, symmetry=choice) for choice in ("auto", "off")]
        row(name, *(cell for result in results for cell in (result.status, f"{result.seconds.total:.2f}")))


def main() -> None:
    parts = {part.__name__: part for part in (cliques, earlier, loop, sweeps, symmetry)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--release", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--patience", type=float, default=600.0, help="seconds after which Clarabel is stopped")
    given = parser.parse_args()
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        parts[given.part](given, Path(scratch))


if __name__ == "__main__":
    clarabel_alone(sys.argv[2]) if sys.argv[1:2] == ["clarabel_alone"] else main()
