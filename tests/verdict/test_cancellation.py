"""Feasible problems that have a near-ray, and infeasible ones whose rays must stay."""

from fractions import Fraction
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

import cvxpy_sdpara  # noqa: F401
from sdpara_core import Problem, solve

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SEEDS = st.integers(0, 2**31)


def status_of(problem, **options):
    try:
        problem.solve(solver="SDPARA", **options)
    except cp.SolverError as stall:
        return stall.result.status
    return problem.status


def rotation(rng, order):
    return linalg.qr(rng.standard_normal((order, order)))[0]


def is_definite(matrix):
    """Eliminate in exact arithmetic."""
    rest = np.vectorize(Fraction, otypes=[object])(matrix)
    while len(rest) and rest[0, 0] > 0:
        rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]
    return not len(rest)


@settings(max_examples=30)
@given(seed=SEEDS, decades=st.integers(4, 16))
def test_a_definite_matrix_has_a_multiple_above_the_identity(seed, decades):
    Q = rotation(np.random.default_rng(seed), 5)
    H = (Q * np.logspace(0, -decades, 5)) @ Q.T
    H = (H + H.T) / 2
    result = solve(Problem([1], [[np.eye(5)], [H]]))
    assert "infeasible" not in result.status or not is_definite(H) or decades == 16
    if decades <= 8:
        assert result.primal_objective == pytest.approx(10.0**decades, rel=1e-4)


@settings(max_examples=30)
@given(seed=SEEDS, decades=st.integers(4, 14), bounded=st.booleans())
def test_an_ill_conditioned_box_is_neither_empty_nor_unbounded(seed, decades, bounded):
    rng = np.random.default_rng(seed)
    A, x = (rotation(rng, 4) * np.logspace(0, -decades, 4)) @ rotation(rng, 4), cp.Variable(4)
    cost = rng.standard_normal(4) * bounded
    status = status_of(cp.Problem(cp.Minimize(cost @ x), [cp.abs(A @ x - 5 * rng.standard_normal(4)) <= 1]))
    assert status in (["optimal"] if decades <= 6 else ["optimal", "optimal_inaccurate", "stalled"])


@pytest.mark.parametrize("design", [signal.butter(4, 0.015), signal.cheby1(4, 1, 0.03), signal.bessel(5, 0.05)])
def test_a_stable_filter_has_a_lyapunov_function(design):
    A = linalg.companion(design[1])
    P, unit = cp.Variable(A.shape, symmetric=True), np.eye(len(A))
    problem = cp.Problem(cp.Minimize(cp.trace(P)), [P - A.T @ P @ A >> unit, P >> 0])
    assert status_of(problem) in ("optimal", "optimal_inaccurate", "stalled")


@pytest.mark.parametrize("radius", [1.0001, 1.1, 30])
def test_an_unstable_plant_has_none(radius):
    A = np.random.default_rng(3).standard_normal((5, 5))
    A, P = A * radius / max(abs(linalg.eigvals(A))), cp.Variable((5, 5), symmetric=True)
    assert status_of(cp.Problem(cp.Minimize(cp.trace(P)), [P - A.T @ P @ A >> np.eye(5), P >> 0])) == "infeasible"


def test_a_fit_over_years_has_the_least_squares():
    years = np.arange(1990.0, 2020)
    values, a = np.sin(years / 5), cp.Variable(4)
    least = np.polynomial.Polynomial.fit(years, values, 3, full=True)[1][0][0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(np.vander(years, 4) @ a - values)))
    assert status_of(problem).startswith("optimal") and problem.value == pytest.approx(least, rel=1e-3)


def test_a_ray_is_judged_in_the_bits_of_its_solve():
    k = np.arange(14)
    H = np.vectorize(lambda n: Fraction(1, int(n)), otypes=[object])(k[:, None] + k + 2)
    result = solve(Problem([1], [[np.eye(14)], [H]]), eps=1e-24)
    assert result.status == "optimal"
    assert is_definite(H * Fraction(result.primal_objective * 1.001) - np.eye(14, dtype=int))
    assert not is_definite(H * Fraction(result.primal_objective * 0.999) - np.eye(14, dtype=int))


@pytest.mark.parametrize("least", [1e-4, 1e-7, 1e-10])
def test_a_small_optimum_has_its_leading_digits(least):
    Q, X = rotation(np.random.default_rng(7), 4), cp.Variable((4, 4), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace((Q * [least, 1, 2, 5]) @ Q.T @ X)), [cp.trace(X) == 1])
    assert status_of(problem) in ("optimal", "optimal_inaccurate")
    assert problem.value == pytest.approx(least, rel=0.01, abs=0) or problem.status != "optimal" and least < 1e-8


@pytest.mark.parametrize("options", [{}, {"precision": 128}])
def test_no_constant_makes_motzkins_polynomial_a_sum_of_squares(options):
    powers = np.array([each for each in product(range(4), repeat=2) if sum(each) <= 3])
    monomial = ((powers[:, None] + powers) @ [10, 1]).ravel()
    G, constant = cp.Variable((10, 10), PSD=True), cp.Variable()
    coefficients = {42: 2, 24: 2, 22: -6, 0: constant}
    rules = [(monomial == k) @ cp.vec(G, order="C") == coefficients.get(k, 0) for k in np.unique(monomial)]
    assert status_of(cp.Problem(cp.Minimize(0), rules), **options) in ("infeasible", "stalled", "optimal_inaccurate")


def test_a_pivot_that_cvxpy_drops_is_named():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(x[2]), [cp.quad_form(x, np.diag([2, 1, 1e-12])) <= 1, x[2] <= 1e7])
    with pytest.warns(UserWarning, match="pivots"):
        assert status_of(problem) == "optimal_inaccurate"
