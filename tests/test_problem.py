import os
import signal
import sys

import numpy as np
import pytest
import threadpoolctl
from oracle import planted
from processes import SAMPLE, run
from scipy import sparse

import sdpara_core
from sdpara_core import InputError, Problem, solve

EYE = np.eye(2)


def test_dense_sparse_and_entry_spellings_agree():
    F0 = np.array([[0.0, 1.0], [1.0, 0.0]])
    for problem in (
        Problem([1], [[F0, [0.5]], [EYE, [1]]]),
        Problem([1], [[sparse.csr_array(F0), np.array([0.5])], [sparse.identity(2), [1]]], ["psd", "diagonal"]),
        Problem.from_entries(
            [1], [2, -1], [0, 0, 1, 1, 1], [0, 1, 0, 0, 1], [1, 0, 0, 1, 0], [0, 0, 0, 1, 0], [1, 0.5, 1, 1, 1]
        ),
    ):
        assert (problem.m, problem.sizes, problem.kinds) == (1, [2, 1], ["psd", "diagonal"])
        assert solve(problem).x == pytest.approx([1], abs=1e-6)


@pytest.mark.parametrize(
    ("c", "F", "message"),
    [
        ([np.nan], [[EYE], [EYE]], r"c\[0\] is NaN"),
        ([1], [[EYE], [np.diag([np.inf, 1])]], r"F\[1\]\[0\].*infinite"),
        ([1], [[np.diag([np.nan, 1])], [EYE]], r"F\[0\]\[0\].*NaN"),
        ([1], [[EYE], [np.triu(np.ones((2, 2)))]], r"F\[1\]\[0\] is not symmetric"),
        ([1], [[EYE], [EYE * 1j]], "not Hermitian"),
        ([1], [[EYE], [np.eye(3)]], "does not fit block 0"),
        ([1, 2], [[EYE], [EYE]], "needs F_0 to F_2"),
        ([1], [[None], [None]], "has no size"),
        ([1], [EYE, EYE], "list of blocks"),
    ],
)
def test_bad_data_is_refused_by_name(c, F, message):
    with pytest.raises(InputError, match=message):
        Problem(c, F)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_iter": 5}, "did you mean 'max_iters'"),
        ({"eps": -1}, "eps must be a positive"),
        ({"eps": float("nan")}, "eps must be a positive"),
        ({"threads": 1.5}, "whole number"),
        ({"scm": "banded"}, "auto, dense, sparse"),
        ({"scm": "dense", "cholesky": "mumps"}, "needs the sparse path"),
        ({"ranks": 2, "connect": "job"}, "only one"),
        ({"memory_limit": "lots"}, "8GB"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        solve(sdpara_core.read(SAMPLE), **options)


def test_result_reports_what_an_independent_check_finds():
    dense, seen = planted(0), []
    result = solve(dense.problem(), callback=seen.append)
    assert result.dimacs == pytest.approx(dense.dimacs(result), abs=1e-13)
    assert [step.iteration for step in seen] == list(range(result.iterations + 1))
    assert result.seconds["total"] > result.seconds["elements"] + result.seconds["cholesky"] > 0
    assert result.per_rank[0].peak_bytes > result.per_rank[0].scm_bytes == 8 * 8 * 8


def test_the_process_is_left_as_it_was():
    def snapshot():
        blas = [library["num_threads"] for library in threadpoolctl.threadpool_info()]
        return dict(os.environ), blas, signal.getsignal(signal.SIGINT), np.random.get_state()[1].tolist(), np.geterr()

    def interrupt(progress):
        raise KeyboardInterrupt

    problem = planted(0).problem()
    solve(problem)
    with threadpoolctl.threadpool_limits(2):
        before = snapshot()
        solve(problem, threads=3)
        with pytest.raises(KeyboardInterrupt):
            solve(problem, callback=interrupt)
        assert snapshot() == before


def test_a_warm_solve_imports_neither_cvxpy_nor_mpi_nor_numba():
    solve(sdpara_core.read(SAMPLE))
    code = f"import sys, sdpara_core as s; s.solve(s.read('{SAMPLE}')); "
    code += "print({'cvxpy', 'mpi4py', 'numba'} & set(sys.modules))"
    assert run(sys.executable, "-c", code).stdout == "set()\n"
