"""Derivatives against central differences of another solver's answers."""

import cvxpy as cp
import numpy as np
import pytest
from parametric import MODELS, max_cut, nearest_correlation, parameter

import cvxpy_sdpara
from sdpara_core import InputError

pytestmark = pytest.mark.filterwarnings("error:the solution is not differentiable")


def central_difference(problem, step=1e-3, **options):
    """Return the change of each variable along the parameters' deltas."""
    options = options or {"solver": "SCS", "eps": 1e-11, "max_iters": 10**6}
    centre, ends = {each: each.value for each in problem.parameters()}, []
    for sign in (1, -1):
        for each, value in centre.items():
            each.value = value + sign * step * each.delta
        problem.solve(**options)
        ends.append([each.value for each in problem.variables()])
    for each, value in centre.items():
        each.value = value
    return [(a - b) / (2 * step) for a, b in zip(*ends)]


def with_random_directions(problem, rng):
    for each in problem.parameters():
        delta = 0.1 * rng.standard_normal(each.shape)
        each.delta = delta + delta.T if each.attributes["symmetric"] else delta
    for each in problem.variables():
        gradient = rng.standard_normal(each.shape)
        each.gradient = gradient + gradient.T if each.is_symmetric() and each.ndim else gradient
    return problem


def check(problem, expected, **options):
    problem.solve(solver="SDPARA", **options)
    cvxpy_sdpara.derivative(problem)
    cvxpy_sdpara.backward(problem)
    size = max(np.abs(each).max() for each in expected)
    for variable, change in zip(problem.variables(), expected):
        assert variable.delta == pytest.approx(change, abs=1e-4 * size)
    terms = np.concatenate([np.ravel(each.gradient * change) for each, change in zip(problem.variables(), expected)])
    along = sum(np.sum(each.gradient * each.delta) for each in problem.parameters())
    assert along == pytest.approx(terms.sum(), abs=1e-4 * np.abs(terms).sum())


@pytest.mark.parametrize("options", [{"form": "primal"}, {"form": "dual"}, {"method": "admm"}], ids=str)
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
def test_both_derivatives_agree_with_differences(model, options):
    rng = np.random.default_rng(1)
    problem = with_random_directions(model(rng), rng)
    check(problem, central_difference(problem), **options)


@pytest.mark.parametrize("model", [max_cut, nearest_correlation])
def test_a_block_too_large_for_the_dense_preconditioner(model):
    rng = np.random.default_rng(0)
    problem = with_random_directions(model(rng, 40), rng)
    check(problem, central_difference(problem))


def test_a_change_that_breaks_a_symmetry_which_presolve_used():
    n, rng = 7, np.random.default_rng(0)
    X, ring = cp.Variable((n, n), PSD=True), np.roll(np.eye(n), 1, 0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - parameter(ring + ring.T))), [cp.diag(X) == 1])
    check(with_random_directions(problem, rng), central_difference(problem), symmetry="on")


def test_a_geometric_program():
    x, y, a = cp.Variable(pos=True), cp.Variable(pos=True), parameter(2.0, pos=True)
    problem = cp.Problem(cp.Minimize(x + y), [a / (x * y) <= 1])
    problem.solve(solver="SDPARA", gp=True)
    cvxpy_sdpara.backward(problem)
    assert a.gradient == pytest.approx(1 / np.sqrt(2), rel=1e-4)  # x + y = 2 √a


def test_a_kink_gets_a_warning_and_a_slope_between_its_two():
    x, p = cp.Variable(), parameter(0.0)
    problem = cp.Problem(cp.Minimize(cp.square(x - p)), [x >= 0])
    problem.solve(solver="SDPARA")
    with pytest.warns(UserWarning, match="zero multiplier"):
        cvxpy_sdpara.backward(problem)
    assert 0 <= p.gradient <= 1


def test_a_solution_that_is_not_unique_gets_a_warning_and_the_least_squares_answer():
    x, c = cp.Variable(2), parameter(np.ones(2))
    problem = cp.Problem(cp.Minimize(c @ x), [cp.sum(x) >= 1, x >= 0])
    problem.solve(solver="SDPARA")
    c.delta = np.array([1.0, 0.0])
    with pytest.warns(UserWarning, match="not unique"):
        cvxpy_sdpara.derivative(problem)
    assert x.delta == pytest.approx([0, 0], abs=1e-6)


def test_what_cannot_be_differentiated_is_refused():
    x, p = cp.Variable(), parameter(1.0)
    problem = cp.Problem(cp.Minimize(x), [x >= p, x <= 2])
    problem.solve(solver="CLARABEL")
    with pytest.raises(InputError, match="last solved by SDPARA"):
        cvxpy_sdpara.backward(problem)
    problem.solve(solver="SDPARA", ignore_dpp=True)
    with pytest.raises(cp.error.DPPError):
        cvxpy_sdpara.backward(problem)
    p.value = 3.0
    problem.solve(solver="SDPARA")
    with pytest.raises(cp.SolverError, match="infeasible"):
        cvxpy_sdpara.derivative(problem)
