"""The cost of extended precision and of proofs, on public problem files."""

import argparse
from pathlib import Path
from typing import Any

from common import find, header, per_iteration, row

import sdpara_core

SMALL = ("control3", "theta2", "mcp124-1", "qap7", "truss5", "arch0")


def fastest(problem: sdpara_core.Problem, runs: int, **options: Any) -> sdpara_core.Result:
    return min((sdpara_core.solve(problem, **options) for _ in range(runs)), key=lambda result: result.seconds.total)


def digits(folder: Path, names: list[str]) -> None:
    header("problem", "200 bits, to 1e-30", "s", "iter.", "an iteration at 106 bits, over one in double precision")
    for name in names or SMALL:
        problem = sdpara_core.read(find(folder, name))
        double, short = fastest(problem, 3, precision=53), fastest(problem, 1, precision=106, eps=1e-18)
        long = fastest(problem, 1, precision=200, eps=1e-30)
        ratio = per_iteration(short) / per_iteration(double)
        row(name, long.status, f"{long.seconds.total:.1f}", long.iterations, f"{ratio:.0f}×")


def proofs(folder: Path, names: list[str]) -> None:
    header("problem", "relative width", "s", "over the solve alone")
    families = (path for family in ("theta?", "mcp*", "truss?") for path in sorted(folder.rglob(f"{family}.dat-s*")))
    for path in [find(folder, name) for name in names] or families:
        problem = sdpara_core.read(path)
        plain, proved = fastest(problem, 2), fastest(problem, 2, rigorous=True)
        assert proved.bounds
        lower, upper = proved.bounds
        ratio = proved.seconds.total / plain.seconds.total
        row(
            path.name.split(".")[0],
            f"{(upper - lower) / abs(upper):.0e}",
            f"{proved.seconds.total:.2f}",
            f"{ratio:.1f}×",
        )


def main() -> None:
    parts = {part.__name__: part for part in (digits, proofs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    given = parser.parse_args()
    sdpara_core.solve(sdpara_core.read(find(given.folder, "control1")), precision=106)  # loads the kernels
    parts[given.part](given.folder, given.names)


if __name__ == "__main__":
    main()
