"""Regressions with dense data get the smaller factorization, whichever form has it."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_sdpara  # noqa: F401


def log_of_solve(problem, capsys):
    truth = problem.solve(solver="CLARABEL")
    assert problem.solve(solver="SDPARA", verbose=True) == pytest.approx(truth, rel=1e-6)
    return capsys.readouterr().out


def test_many_samples_are_eliminated_before_the_features(capsys):
    rng, weights = np.random.default_rng(0), cp.Variable(120)
    problem = cp.Problem(cp.Minimize(cp.norm1(rng.standard_normal((400, 120)) @ weights - rng.standard_normal(400))))
    assert "after presolve: m = 520, blocks = 1; sparse SCM" in log_of_solve(problem, capsys)


def test_few_samples_in_one_norm_are_the_variables(capsys):
    rng, weights = np.random.default_rng(0), cp.Variable((100, 4))
    residual = rng.standard_normal((80, 400)) @ cp.vec(weights, order="C") - rng.standard_normal(80)
    problem = cp.Problem(cp.Minimize(cp.norm(residual) + cp.sum(cp.norm(weights, axis=1))))
    assert "after presolve: m = 80," in log_of_solve(problem, capsys)
