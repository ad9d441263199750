"""CBF files with quantum entropy cones, beside QICS at the same tolerance and on the better of 1 and 2 threads."""

import argparse
import gzip
import tempfile
from pathlib import Path

import qics
from common import header, row, seconds_of, warm_up
from threadpoolctl import threadpool_limits

import sdpara_core


def qics_seconds(path: Path, threads: int) -> float:
    with threadpool_limits(threads):
        solver = qics.Solver(qics.io.read_cbf(str(path)), verbose=0, tol_gap=1e-7, tol_feas=1e-7)
        return seconds_of(solver.solve)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    files = parser.parse_args().files
    warm_up()
    header("problem", "status", "SDPARA, s", "QICS, s", "ratio")
    for source in files:
        problem = sdpara_core.read(source)
        seconds, result = min((seconds_of(sdpara_core.solve, problem) for _ in range(2)), key=lambda run: run[0])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "problem.cbf")
            path.write_bytes(gzip.decompress(source.read_bytes()) if source.suffix == ".gz" else source.read_bytes())
            peer = min(qics_seconds(path, threads) for threads in (2, 1))  # the first run may have to compile
        row(source.name.split(".")[0], result.status, f"{seconds:.2f}", f"{peer:.2f}", f"{peer / seconds:.1f}×")


if __name__ == "__main__":
    main()
