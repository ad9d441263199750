"""Orders at which OpenBLAS's threaded Cholesky crashes. They take minutes and up to 8 GB."""

import sys

import pytest
from processes import run

THETA = """
import sys, numpy as np, sdpara_core
from sdpara_core.methods.settings import IpmSettings, Settings
from sdpara_core.problem import program_of
from sdpara_core.solver import solve_program

# Disjoint cliques, with a share of the edges between them: one node from each is independent, so θ is their number.
m, n, parts = int(sys.argv[1]), 400, 20
ipm = IpmSettings(single_from=0 if sys.argv[2] == "single" else np.inf)
i, j = np.triu_indices(n, 1)
order = np.argsort(np.where(i % parts == j % parts, -1, np.random.default_rng(0).random(len(i)) + (j < parts)))[: m - 1]
rows, cols = np.triu_indices(n)
matrix = np.r_[0 * rows, np.ones(n), 2 + np.arange(m - 1)]
row, col = np.r_[rows, range(n), i[order]], np.r_[cols, range(n), j[order]]
theta = sdpara_core.Problem.from_entries(np.eye(1, m)[0], [n], matrix, 0 * row, row, col, np.ones(len(row)))
result = solve_program(program_of(theta), {"threads": 2, "max_iters": int(sys.argv[3])}, Settings(ipm))
print(result.status, result.primal_objective)
"""


def test_double_precision_to_the_end():
    status, value = run(sys.executable, "-c", THETA, 17_000, "double", 100, timeout=1500).stdout.split()
    assert (status, float(value)) == ("optimal", pytest.approx(20, rel=1e-6))


def test_one_step_in_single_precision():
    finished = run(sys.executable, "-c", THETA, 39_000, "single", 1, timeout=1500)
    assert (finished.returncode, finished.stdout.split()[0]) == (0, "iteration_limit")
