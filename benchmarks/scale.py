"""Large problems, growth, threads, memory and reading. Each part runs alone: `scale.py FOLDER PART...`."""

import argparse
import tempfile
from pathlib import Path

from common import PLAIN_IPM, fastest, find, header, inspected, ours, row, seconds_of, warm_up
from peers import faster_peer

import sdpara_core
from sdpara_core import pop, snl
from sdpara_core.formats import read_program
from sdpara_core.methods.ipm.memory import FLAT_VECTORS

PEER_PATIENCE = 5  # SDPA is stopped after this multiple of our time
PAPER_DENSE = ("butcher", "neu3g", "taha1b", "BH2", "shmup5")
COLUMNS = ("problem", "m", "status", "s", "iter.", "error", "ELEMENTS, CHOLESKY, rest (s)", "MB", "predicted MB")


def written(scratch: Path, family: str, size: int) -> Path:
    if family == "sensors":
        problem = snl.relax(*snl.random_network(size, size // 10, 0.1, 0.1)[:3])
    else:
        problem = pop.relax(*pop.family(family, size)[:3]).problem
    sdpara_core.write(problem, path := scratch / f"{family}{size}.dat-s")
    return path


def solved(path: Path, *flags: str) -> tuple[dict, list]:
    """Return our result, and its cells under COLUMNS."""
    facts, own = inspected(path, "--symmetry", "off"), ours(path, *PLAIN_IPM, *flags)
    figures = (f"{facts['m']:,}", own["status"], f"{own['wall']:.0f}", own["iterations"], f"{own['worst']:.0e}")
    memory = (f"{own['peak'] // 10**6:,}", f"{facts['peak_bytes'] // 10**6:,}")
    return own | {"m": facts["presolved_m"]}, [path.name.split(".")[0], *figures, own["phases"], *memory]


def largest(folder: Path, scratch: Path) -> None:
    header(*COLUMNS)
    row(*solved(written(scratch, "BroydenBand", 900), "--eps", "1e-5")[1])


def chains(folder: Path, scratch: Path) -> None:
    header(*COLUMNS, "SDPA's time over ours", "against a tenth of the size: time per iteration", "memory")
    for family in ("ChainedSingular", "sensors"):
        small, path = ours(written(scratch, family, 3000)), written(scratch, family, 30_000)
        own, cells = solved(path)
        peer = faster_peer(path, ["sdpa"], PEER_PATIENCE * own["wall"])
        ratio = f"{peer['wall'] / own['wall']:.1f}×, to {peer['worst']:.0e}" if peer else f"over {PEER_PATIENCE}×"
        time = own["seconds"]["total"] / own["iterations"] / (small["seconds"]["total"] / small["iterations"])
        row(*cells, ratio, f"{time:.1f}×", f"{own['peak'] / small['peak']:.1f}×")


def threads(folder: Path, scratch: Path) -> None:
    header("problem", "speed-up of the solve", "per iteration", "of the process", "seconds on 1, 2 threads")
    for name in ("broyden30", "LiH", "chained5000"):
        one, two = runs = fastest(find(folder, name), *([*PLAIN_IPM, "--threads", n] for n in (1, 2)))
        solve = one["seconds"]["total"] / two["seconds"]["total"]
        ratios = (solve, solve * two["iterations"] / one["iterations"], one["wall"] / two["wall"])
        row(name, *(f"{ratio:.2f}×" for ratio in ratios), ", ".join(f"{run['seconds']['total']:.1f}" for run in runs))


def dense(folder: Path, scratch: Path) -> None:
    header(*COLUMNS, "MB of an m×m matrix", "MB for the blocks")
    for name in PAPER_DENSE:
        own, cells = solved(path := find(folder, name))
        blocks = 8 * FLAT_VECTORS * read_program(path).layout.length
        row(*cells, 8 * own["m"] ** 2 // 10**6, f"{blocks // 10**6:,}")


def reading(folder: Path, scratch: Path) -> None:
    header("MB", "seconds to read, median of 3")
    path = written(scratch, "BroydenBand", 700)
    row(path.stat().st_size // 10**6, f"{sorted(seconds_of(sdpara_core.read, path)[0] for _ in range(3))[1]:.1f}")


def main() -> None:
    parts = {part.__name__: part for part in (reading, threads, chains, dense, largest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    given = parser.parse_args()
    warm_up()
    for name in given.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](given.folder, Path(scratch))


if __name__ == "__main__":
    main()
