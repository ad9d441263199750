"""Fits the coefficients of `schur.cost.Rates` to this processor, and prints them beside those in use.

It times each formula on random blocks. The model is linear in its coefficients, so non-negative least squares on the
relative errors fits them. A weak pull towards the present values settles those that the timings cannot tell apart.
"""

import itertools
import time

import numpy as np
from common import header, row, warm_up
from scipy.optimize import nnls

from sdpara_core import Problem
from sdpara_core.problem import program_of
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.runtime.rates import WORD
from sdpara_core.schur.cost import RATES, Rates, formula_seconds
from sdpara_core.schur.elements import Elements
from sdpara_core.schur.panels import Storage, dense_panel
from sdpara_core.schur.submatrix_kernels import F1
from sdpara_core.schur.terms import Terms
from sdpara_core.schur.workload import Workload

ORDERS, CONSTRAINTS, ENTRIES = (10, 40, 150, 400), (40, 400), (1, 3, 20, 100)
LONGEST, PULL = 0.2, 0.1  # predicted seconds of a timing; the weight of a present value


def workload_of(n: int, m: int, entries: int) -> Workload:
    rng, (row, col) = np.random.default_rng(0), np.triu_indices(n)
    chosen = np.concatenate([rng.choice(len(row), entries, replace=False) for _ in range(m)])
    matrix = np.repeat(np.arange(1, m + 1), entries)
    problem = Problem.from_entries(
        np.ones(m), [n], matrix, 0 * matrix, row[chosen], col[chosen], 1 + rng.random(len(matrix))
    )
    terms = Terms(program := program_of(problem))
    return Workload(program, terms, terms.longer_than(np.inf))


def units_of_work(workload: Workload, formula: int) -> np.ndarray:
    """Return what each coefficient is multiplied by."""
    counts = workload.counts()
    each = [formula_seconds(*counts, Rates(*unit))[formula].sum() for unit in np.eye(len(RATES))]
    each[Rates._fields.index("scatter")], each[Rates._fields.index("column")] = counts[4].sum(), workload.m
    return np.array(each)


def seconds_of(workload: Workload, n: int, threads: Threads) -> float:
    m, times = workload.m, []
    elements = Elements(
        workload, Storage(dense_panel(m), np.arange(m), m * np.arange(m), np.array([0, m])), True, threads
    )
    elements.load(*np.ones((2, n * n)))
    values = np.zeros(m * m)
    for _ in range(3):
        started = time.perf_counter()
        elements.compute(0, values)
        times.append(time.perf_counter() - started)
    return min(times)


def main() -> None:
    warm_up()
    present, rows = np.array(RATES), []
    with Threads(1) as threads:
        for n, m, entries, formula in itertools.product(ORDERS, CONSTRAINTS, ENTRIES, range(6)):
            if entries > n * n / 4:
                continue
            workload = workload_of(n, m, entries)
            if (work := units_of_work(workload, formula)) @ present < LONGEST:
                workload.formula[:] = F1 + formula
                rows.append(work * present / seconds_of(workload, n, threads))
    relative = np.array(rows)
    level = 1 / np.median(relative.sum(axis=1))  # only the ratios between the coefficients matter
    factors = nnls(
        np.vstack([level * relative, PULL * np.eye(len(present))]),
        np.append(np.ones(len(rows)), np.full(len(present), PULL)),
    )[0]
    header("coefficient", "in use, words", "fitted, words")
    for name, value, factor in zip(Rates._fields, present / WORD, factors):
        row(name, f"{value:.3g}", f"{value * factor:.3g}")
    before, after = (np.median(np.abs(level * relative @ each - 1)) for each in (np.ones(len(present)), factors))
    print(f"\n{len(rows)} timings. The median error is {before:.0%} now, and {after:.0%} after the fit.")


if __name__ == "__main__":
    main()
