"""Models whose data are very small, very large or nearly singular, each with a value in closed form."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import picos
import pytest
from scipy import linalg

import cvxpy_sdpara.picos  # noqa: F401
from sdpara_core import MemoryLimitError, Problem, WorkerError, solve


def assert_value(problem, value, most_iterations=60, **options):
    assert problem.solve(solver="SDPARA", **options) == pytest.approx(value, rel=2e-6, abs=0)
    assert problem.status == "optimal" and problem.solver_stats.num_iters <= most_iterations


@pytest.mark.parametrize("variance", [1e-20, 1e-8, 1e12])
def test_the_least_variance_of_independent_assets(variance):
    risks, w = variance * np.linspace(1, 3, 100), cp.Variable(100)
    problem = cp.Problem(cp.Minimize(cp.quad_form(w, np.diag(risks))), [cp.sum(w) == 1, w >= 0])
    assert_value(problem, 1 / (1 / risks).sum())


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("ridge", [1e-8, 1e-10, 1e-13, 0.0])
def test_a_definite_quadratic_is_never_unbounded(ridge):
    U, x = linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0], cp.Variable(5)
    P = (U * [1, 2, 3, ridge, ridge]) @ U.T
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(P)) + U[:, 4] @ x))
    if 0 < ridge < 1e-9 and not cvxpy_sdpara.SDPARA().supports_quad_obj():
        with pytest.warns(UserWarning, match="dropped the smallest pivots"):
            problem.solve(solver="SDPARA")
        assert problem.status == "unbounded_inaccurate"
        return
    value = problem.solve(solver="SDPARA", accept_unknown=True)
    assert value == (pytest.approx(-1 / (4 * ridge), rel=1e-14 / ridge) if ridge else -np.inf)


@pytest.mark.parametrize("small", [1e-6, 1e-10, 1e-13])
def test_a_small_optimum_beside_ordinary_data_is_not_zero(small):
    x = cp.Variable(2)
    assert_value(
        cp.Problem(cp.Minimize(cp.sum(x)), [cp.bmat([[x[0], small], [small, x[1]]]) >> 0, cp.norm(x) <= 1]), 2 * small
    )


@pytest.mark.parametrize("cap", [1e7, 1e9, 1e13])
def test_a_large_cost_on_a_small_variable(cap):
    x = cp.Variable()
    assert_value(cp.Problem(cp.Minimize(cap * cp.inv_pos(x)), [x <= cap]), 1)


@pytest.mark.parametrize("factor", [1e-24, 1.0, 1e24])
def test_an_optimum_of_zero_is_found_at_any_factor(factor):
    A, x = np.random.default_rng(0).standard_normal((9, 4)), cp.Variable(4)
    for loss in (cp.norm, cp.norm1, cp.sum_squares):
        problem = cp.Problem(cp.Minimize(factor * loss(A @ (x - 2))))
        assert abs(problem.solve(solver="SDPARA")) < 1e-9 * factor and problem.status == "optimal"


@pytest.mark.parametrize("factor", [1e-24, 1e-9, 1e24])
def test_the_objectives_factor_in_a_file(factor):
    result = solve(Problem([factor, 4 * factor], [[-np.fliplr(np.eye(2))], [np.diag([1, 0])], [np.diag([0, 1])]]))
    assert result.status == "optimal" and result.primal_objective / factor == pytest.approx(4, rel=1e-6)


def chain_of_lags(order=6, decades=3):
    """The bounded-real LMI of a low-pass filter, whose gain is 1."""
    poles = np.logspace(0, decades, order)
    A, B, C = np.diag(poles[1:], -1) - np.diag(poles), poles[0] * np.eye(order)[:, :1], np.eye(order)[-1:]
    P, gain, zero = cp.Variable((order, order), PSD=True), cp.Variable((1, 1)), np.zeros((1, 1))
    return cp.Problem(
        cp.Minimize(gain), [cp.bmat([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -gain, zero], [C, zero, -gain]]) << 0]
    )


def test_misleading_fitted_units_cost_one_attempt():
    seen = []
    assert_value(chain_of_lags(), 1, most_iterations=70, callback=seen.append)
    assert seen[-1].attempt <= 2


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("reserve", "status"), [(1e6, "optimal"), (1e18, "optimal_inaccurate"), (1e24, "optimal_inaccurate")]
)
def test_digits_that_cvxpy_has_rounded_away_count(reserve, status):
    y = cp.Variable()
    problem = cp.Problem(cp.Maximize(y), [cp.geo_mean(cp.hstack([reserve, 1e6 + 0.1 - y])) >= np.sqrt(reserve * 999e3)])
    value = problem.solve(solver="SDPARA")
    assert problem.status == status and (status != "optimal" or value == pytest.approx(1000.1, rel=1e-6))


@pytest.mark.parametrize(("states", "overlap"), [(2, 0.3), (3, 0.5), (6, 0.8)])
def test_states_told_apart_without_error(states, overlap):
    U = linalg.qr(np.random.default_rng(0).standard_normal((states, states, 2)) @ [1, 1j])[0]
    kets = (U @ linalg.sqrtm((1 - overlap) * np.eye(states) + overlap)).T
    E = [cp.Variable((states, states), hermitian=True) for _ in kets]
    chances = [[cp.real(ket.conj() @ effect @ ket) for ket in kets] for effect in E]
    rules = [chances[i][j] == 0 for i, j in itertools.permutations(range(states), 2)]
    rules += [*(effect >> 0 for effect in E), sum(E) << np.eye(states)]
    problem = cp.Problem(cp.Maximize(sum(chances[i][i] for i in range(states)) / states), rules)
    assert_value(problem, 1 - overlap, most_iterations=15)


def test_equalities_that_leave_a_moment_matrix_no_interior():
    """Two unit vectors with inner product 1 are one vector, so a third has the same angle to both."""
    G = cp.Variable((4, 4), symmetric=True)
    rules = [G >> 0, cp.diag(G) == [1, 1, 1, 0], G[0, 1] == 1, G[0, 2] == 0.6]
    assert_value(cp.Problem(cp.Maximize(G[1, 2] + G[2, 3]), rules), 0.6, most_iterations=15)


def test_an_optimum_that_is_not_attained():
    x, y = cp.Variable(), cp.Variable()
    assert_value(cp.Problem(cp.Minimize(x), [cp.bmat([[x - 1, 30], [30, y]]) >> 0]), 1, most_iterations=100)


def test_an_answer_that_breaks_a_dropped_row_names_it():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    rule = 2.0**-50 * (x - y) == 0
    with pytest.warns(UserWarning, match=f"row 0 of the constraint .*x.*y.*id {rule.id}.*rounding noise"):
        cp.Problem(cp.Maximize(x - y), [cp.abs(x) <= 1, cp.abs(y) <= 1, rule]).solve(solver="SDPARA")
    model, z = picos.Problem(), picos.RealVariable("z", 2, lower=-1, upper=1)
    model.maximize = z[0] - z[1]
    model += 2.0**-50 * (z[0] - z[1]) == 0
    with pytest.warns(UserWarning, match="row 0 of the constraint .*z.*rounding noise"):
        model.solve(solver="sdpara")


@pytest.mark.filterwarnings("error")
def test_a_dropped_row_that_is_met_gives_no_warning():
    x = cp.Variable(2)
    assert_value(cp.Problem(cp.Maximize(cp.sum(x)), [x <= 1, 2.0**-50 * (x[0] - x[1]) == 0]), 2)


@pytest.mark.parametrize("noise", [2.2e-16, 2.0**-53])
def test_a_whole_equation_of_noise_is_dropped_in_a_file(noise):
    F = [[np.fliplr(np.eye(2))], [np.diag([1, 0])], [np.diag([0, 1])], [noise * np.array([[1, -2], [-2, 0]])]]
    with pytest.warns(UserWarning, match="equation 3.*rounding noise"):
        result = solve(Problem([1, 1, 0], F))
    assert (result.status, result.m) == ("optimal", 2) and result.dual_objective == pytest.approx(2)


def beyond_double_precision():
    Q, bound = cp.Variable((2, 2), PSD=True), cp.Variable()
    return cp.Problem(cp.Maximize(bound), [Q[0, 0] == 1e14 + 2 - bound, Q[0, 1] == -1e7, Q[1, 1] == 1])


def test_a_stall_keeps_its_best_point():
    problem = beyond_double_precision()
    with pytest.raises(cp.SolverError, match="accept_unknown") as caught:
        problem.solve(solver="SDPARA")
    assert pickle.loads(pickle.dumps(caught.value)).result.status == "stalled"
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="SDPARA", accept_unknown=True)
    assert problem.status == "optimal_inaccurate" and all(each.value is not None for each in problem.variables())


def test_lack_of_memory_and_a_lost_worker_fall_through_to_the_next_solver(tmp_path):
    (tmp_path / "server").write_text('{"host": "127.0.0.1", "port": 1, "key": "00"}')
    problem = cp.Problem(cp.Minimize(cp.norm(cp.Variable(3, nonneg=True) + [3, 0, 4])))
    for options, kind in (({"memory_limit": 10}, MemoryLimitError), ({"connect": tmp_path / "server"}, WorkerError)):
        with pytest.raises(kind) as caught:
            problem.solve(solver="SDPARA", **options)
        assert isinstance(caught.value, cp.SolverError)
        assert problem.solve(solver_path=[("SDPARA", options), "CLARABEL"]) == pytest.approx(5)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_the_log_shows_the_models_objective_in_either_form(form, capsys):
    X, seen = cp.Variable((3, 3), PSD=True), []
    problem = cp.Problem(cp.Minimize(cp.trace(X) + 4), [X[0, 1] + X[1, 2] + X[0, 2] == 3])
    problem.solve(solver="SDPARA", form=form, verbose=True, callback=seen.append)
    shown = [float(line.split()[2]) for line in capsys.readouterr().out.splitlines() if "objective  " in line[:20]]
    assert [*shown, seen[-1].primal_objective] == pytest.approx([7, 7, 7], rel=1e-6)
    assert problem.solver_stats.extra_stats.m == {"primal": 5, "dual": 1}[form]
