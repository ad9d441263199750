"""Time and memory of the low-rank method against the order, for max-cut on random graphs of mean degree 6."""

import argparse
import json
import sys

import numpy as np
from common import header, row, timed

import sdpara_core


def max_cut(n: int) -> sdpara_core.Problem:
    i, j = np.random.default_rng(0).integers(n, size=(2, 3 * n))
    i, j = np.divmod(np.unique((np.minimum(i, j) * n + np.maximum(i, j))[i != j]), n)
    nodes = np.arange(n)
    degrees = np.bincount(np.append(i, j), minlength=n)  # F_0 is a quarter of the Laplacian
    matrix, value = np.r_[0 * i, 0 * nodes, nodes + 1], np.r_[np.full(len(i), -0.25), degrees / 4, np.ones(n)]
    rows, columns = np.r_[i, nodes, nodes], np.r_[j, nodes, nodes]
    return sdpara_core.Problem.from_entries(np.ones(n), [n], matrix, 0 * matrix, rows, columns, value)


def alone(n: int, options: dict[str, float]) -> None:
    result = sdpara_core.solve(max_cut(n), **options)
    seconds, peaks = result.seconds, ", ".join(f"{rank.peak_bytes / 1e6:,.0f}" for rank in result.per_rank)
    times = f"{seconds.total:.1f}", f"{seconds.steps / result.iterations:.3f}", f"{seconds.check:.1f}"
    row(f"{n:,}", result.status, result.factor(0).shape[1], *times, peaks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orders", nargs="*", type=int, default=[1_000, 10_000, 100_000, 1_000_000])
    parser.add_argument("--eps", type=float, default=1e-4)
    parser.add_argument("--ranks", type=int, help="each with one thread")
    given = parser.parse_args()
    options = {"eps": given.eps} | ({"ranks": given.ranks, "threads": 1} if given.ranks else {})
    header("order", "status", "rank", "s", "an iteration, s", "the certificate, s", "MB")
    for n in given.orders:
        print(timed([sys.executable, __file__, "alone", n, json.dumps(options)]).output, end="", flush=True)


if __name__ == "__main__":
    alone(int(sys.argv[2]), json.loads(sys.argv[3])) if sys.argv[1:2] == ["alone"] else main()
