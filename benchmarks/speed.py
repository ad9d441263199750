"""Times whole processes: ours with default options, and sdpa and csdp at the better of 1 and 2 threads."""

import argparse
import gzip
import math
import statistics
import tempfile
from pathlib import Path
from typing import Any

from common import PLAIN_IPM, find, header, ours, row, warm_up
from peers import faster_peer

from sdpara_core.runtime.memory import peak_bytes

SPARSE = ["broyden10", "broyden30", "chained5000", "snl5000", "mater-4"]
DENSE = [
    "theta6",
    "thetaG11",
    "control8",
    "maxG32",
    "maxG51",
    "qpG11",
    "LiH",
    "taha1a",
    "rabmo",
    "rose13",
    "shmup2",
    "densepop14",
]
COLUMNS = "problem|ratio|method|s|iter.|error|MB|peer, threads|s|iter.|error|MB"


def compare(source: Path, folder: Path, method: str) -> dict[str, Any]:
    path = folder / "problem.dat-s"
    path.write_bytes(gzip.decompress(source.read_bytes()) if source.suffix == ".gz" else source.read_bytes())
    own = ours(path, *(PLAIN_IPM if method == "ipm" else ("--method", method)))
    best = faster_peer(path, ["sdpa", "csdp"] if own["scm"] != "sparse" else ["sdpa"])
    assert best
    return own | {"peer": best, "ratio": best["wall"] / own["wall"], "counts": own["worst"] <= max(1e-6, best["worst"])}


def show(name: str, own: dict[str, Any]) -> None:
    def figures(run: dict[str, Any]) -> list[Any]:
        # A child's peak counts this process's size at the fork, which hides any smaller one.
        hidden = run is not own and run["peak"] <= 1.01 * peak_bytes()
        return [
            f"{run['wall']:.1f}",
            run["iterations"],
            f"{run['worst']:.0e}",
            f"{'≤ ' * hidden}{run['peak'] // 10**6}",
        ]

    ratio = f"{own['ratio']:.1f}×" + " (too inaccurate to count)" * (not own["counts"])
    row(name, ratio, own["method"], *figures(own), own["peer"]["name"], *figures(own["peer"]))


def draw(results: dict[str, dict[str, Any]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.subplots()
    for scm in sorted({result["scm"] for result in results.values()}, reverse=True):
        ratios = {name: result["ratio"] for name, result in results.items() if result["scm"] == scm}
        axes.bar_label(
            axes.barh(list(ratios), list(ratios.values()), label="ADMM or low rank" if scm == "none" else f"{scm} SCM"),
            fmt=" %.1f×",
        )
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xlabel="time of the faster of SDPA and CSDP, over ours")
    axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=SPARSE + DENSE)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--chart", help="where to save a bar chart")
    given, results = parser.parse_args(), {}
    warm_up()
    header(*COLUMNS.split("|"))
    with tempfile.TemporaryDirectory() as folder:
        for name in given.names:
            results[name] = compare(find(given.folder, name), Path(folder), given.method)
            show(name, results[name])
    for title, names in (("sparse", SPARSE), ("dense", DENSE)):
        ratios = [results[name]["ratio"] for name in names if name in results and results[name]["counts"]]
        print(f"\ngeometric mean of {len(ratios)} {title}: {statistics.geometric_mean(ratios or [math.nan]):.2f}×")
    if given.chart:
        draw(results, given.chart)


if __name__ == "__main__":
    main()
