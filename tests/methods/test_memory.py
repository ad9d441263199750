import sys

import pytest
from oracle import planted
from processes import run

from sdpara_core import MemoryLimitError, Problem, pop, solve
from sdpara_core.driver.inspection import predict
from sdpara_core.options import Options
from sdpara_core.problem import program_of


def test_what_cannot_fit_is_refused_before_it_is_allocated():
    with pytest.raises(MemoryLimitError, match=r"needs about .* but memory_limit is 1 MB; try"):
        solve(planted(0).problem(), memory_limit="1MB")
    with pytest.raises(MemoryLimitError, match="order 900,000"):
        solve(Problem.from_entries([1], [900_000], [1], [0], [0], [0], [1]), method="ipm")


def test_a_refusal_names_the_fewest_ranks_that_would_do():
    problem = pop.relax(*pop.family("BroydenBand", 40)[:3]).problem
    with pytest.raises(MemoryLimitError, match="more ranks would not do"):
        solve(problem, memory_limit="100MB")
    with pytest.raises(MemoryLimitError, match="; 2 ranks would do"):
        solve(problem, memory_limit="500MB", method="ipm")
    result = solve(problem, memory_limit="500MB", ranks=2, max_iters=1)
    facts = predict(program_of(problem), Options(ranks=2))
    assert facts["back_end_seconds"]["supernodal"] < facts["back_end_seconds"]["mumps"]
    for used, predicted in zip(result.per_rank, facts["per_rank"], strict=True):
        assert predicted["scm_bytes"] == pytest.approx(used.scm_bytes, rel=0.25)


PEAK = """
import sys, numpy as np, sdpara_core
from sdpara_core.driver.inspection import predict
from sdpara_core.options import Options
from sdpara_core.problem import program_of
n, m = int(sys.argv[1]), int(sys.argv[2])
i, j = np.triu_indices(n, 1)
edges = np.random.default_rng(0).permutation(len(i))[: m - 1]
rows, cols = np.triu_indices(n)
matrix = np.r_[0 * rows, np.ones(n), 2 + np.arange(m - 1)]
row, col = np.r_[rows, range(n), i[edges]], np.r_[cols, range(n), j[edges]]
theta = sdpara_core.Problem.from_entries(np.eye(1, m)[0], [n], matrix, 0 * row, row, col, np.ones(len(row)))
del i, j, rows, cols, matrix, row, col  # the prediction does not cover the arrays of the caller
used = sdpara_core.solve(theta, max_iters=int(sys.argv[3]), threads=1, method="ipm").per_rank[0].peak_bytes
print(used / predict(program_of(theta), Options(method="ipm"))["peak_bytes"])
"""


@pytest.mark.posix  # under Wine the peak is 1.4 times the prediction, which is fitted to Linux
@pytest.mark.parametrize(("n", "m", "iterations"), [(150, 5000, 100), (1000, 500, 3)])
def test_the_predicted_peak_is_near_the_measured_one(n, m, iterations):
    """The first problem's memory is mostly its SCM, and the second's mostly its block."""
    assert 0.6 < float(run(sys.executable, "-c", PEAK, n, m, iterations).stdout) < 1.15
