"""Solves every problem in some folders with default options, and counts those within each error bound."""

import argparse
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from common import header, ours, row, timed

EPS = 1e-7


def measure(path: Path, referee: str | None, flags: list[Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        judged = referee is not None and path.suffix != ".mat"
        result = ours(path, *flags, *["--solution", f"{folder}/solution"] * judged)
        if judged and "infeasible" not in result["status"]:
            verdict = timed([sys.executable, referee, path, f"{folder}/solution"], threads=1).output
            result["worst"] = max(abs(float(word)) for word in verdict.split()[1:7])
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--skip", nargs="*", default=[], help="names of problems to leave out")
    parser.add_argument("--jobs", type=int, default=1, help="solve this many at a time, on one thread each")
    parser.add_argument("--referee", help="a script that takes PROBLEM SOLUTION and prints a word and the six errors")
    given = parser.parse_args()
    paths = [
        path for folder in given.folders for path in sorted(folder.iterdir()) if {".dat-s", ".mat"} & {*path.suffixes}
    ]
    paths = [path for path in paths if path.name.split(".")[0] not in given.skip]
    results = {}
    header("problem", "status", "worst error", "objective", "iterations", "seconds")
    with ThreadPoolExecutor(given.jobs) as pool:
        flags = ["--threads", 1] * (given.jobs > 1)
        for path, result in zip(paths, pool.map(lambda path: measure(path, given.referee, flags), paths)):
            results[path] = result
            figures = (
                f"{result['worst']:.1e}",
                result["primal_objective"],
                result["iterations"],
                f"{result['wall']:.1f}",
            )
            row(path.name.split(".")[0], result["status"], *figures)
    header("folder", "problems", "within 1e-6", "within 1e-7", "proved infeasible", "optimal but above eps")
    for folder in given.folders:
        own = [result for path, result in results.items() if path.parent == folder]
        within = (sum(result["worst"] <= bound for result in own) for bound in (1e-6, 1e-7))
        false = sum(result["status"] == "optimal" and result["worst"] > EPS for result in own)
        row(folder.name, len(own), *within, sum("infeasible" in result["status"] for result in own), false)


if __name__ == "__main__":
    main()
