import warnings

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_sdpara


@pytest.mark.parametrize("bound", ["variable", "constant"])
def test_a_bound_on_many_norms_leaves_only_the_models_own_variables(bound):
    rng = np.random.default_rng(0)
    (A, B), b, x = rng.standard_normal((2, 80, 6)), rng.standard_normal(80), cp.Variable(6)
    t = cp.Variable() if bound == "variable" else 4.0
    rule = cp.norm(cp.vstack([A @ x - b, B @ x]), axis=0) <= t
    problem = cp.Problem(cp.Minimize(t + cp.sum(x) / 10), [rule])
    expected, duals = problem.solve(solver="CLARABEL"), rule.dual_value
    assert problem.solve(solver="SDPARA") == pytest.approx(expected, rel=1e-6)
    assert problem.solver_stats.extra_stats.m <= 7
    assert rule.dual_value == pytest.approx(duals, abs=1e-4) and rule.dual_value.min() >= 0


def test_variables_that_bound_each_other_keep_their_slack():
    u, v, x = cp.Variable(50), cp.Variable(50), cp.Variable(50)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [u <= v + 1, v <= u + 1, x >= 2, x <= u + v])
    assert problem.solve(solver="SDPARA") == pytest.approx(100)


def test_an_idle_bound_is_no_kink():
    x, a = cp.Variable(60), cp.Parameter(60, value=np.linspace(-2, 2, 60))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - a)), [cp.abs(x) <= 1])
    problem.solve(solver="SDPARA")
    a.delta = np.ones(60)
    with warnings.catch_warnings(action="error"):
        cvxpy_sdpara.derivative(problem)
        cvxpy_sdpara.backward(problem)
    assert x.delta == pytest.approx(1.0 * (np.abs(a.value) < 1), abs=1e-5)
