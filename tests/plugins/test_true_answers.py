"""Models of the kinds on which a solver is easily wrong, each with a value that comes from elsewhere."""

import shutil
import time

import cvxpy as cp
import numpy as np
import picos
import pytest
from parametric import CVXPY_VERSION
from processes import ROOT
from scipy import linalg, optimize, sparse

import cvxpy_sdpara.picos  # noqa: F401
from sdpara_core import Problem, solve
from sdpara_core.operators.vector_kernels import inner
from sdpara_core.runtime.native import loader, machine

FORMS = ["auto", "primal", "dual"]
TAKES_QUADRATICS = cvxpy_sdpara.SDPARA().supports_quad_obj()


def assert_value(problem, value, **options):
    assert problem.solve(solver="SDPARA", **options) == pytest.approx(value, rel=1e-6, abs=1e-7 * (value == 0))
    assert problem.status == "optimal"


def test_cvxpys_inferred_bounds_are_not_used():
    w, samples = cp.Variable(2), np.array([[3.0, 1.0], [1.0, 4.0]])
    assert_value(cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - samples @ w)) + cp.norm1(w))), 5 / 11)
    assert_value(cp.Problem(cp.Minimize(cp.sum(cp.square(3 * (np.ones((2, 2)) @ w - [1, 5]))))), 72)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [2, 5])
def test_the_imaginary_part_of_a_real_equality_is_no_constraint(n, form):
    """The state with a given weight on one vector, and the least weight on another at an angle to it."""
    rng, rho = np.random.default_rng(n), cp.Variable((n, n), hermitian=True)
    U = linalg.qr(rng.standard_normal((n, n, 2)) @ [1, 1j])[0]
    a, b = U[:, 0], np.cos(0.3) * U[:, 0] + np.sin(0.3) * U[:, 1]
    known, other = ((np.outer(v, v.conj()) @ U) @ U.conj().T for v in (a, b))
    rules = [rho >> 0, cp.trace(rho) == 1, cp.trace(known @ rho) == np.cos(0.5) ** 2]
    assert_value(cp.Problem(cp.Minimize(cp.real(cp.trace(other @ rho))), rules), np.cos(0.8) ** 2, form=form)


@pytest.mark.parametrize("unit", [1e-13, np.pi * 1e-14, 1e-20])
def test_a_row_in_small_units_is_a_constraint(unit):
    x = cp.Variable(2)
    assert_value(cp.Problem(cp.Minimize(x[0]), [x <= 5, unit * (x[0] + x[1]) == 3 * unit]), -2)
    assert cp.Problem(cp.Minimize(x[0]), [x <= 5, unit * x[0] >= 6 * unit]).solve(solver="SDPARA") == np.inf


def test_a_constant_of_rounding_size_proves_nothing():
    x = cp.Variable(3)
    rules = [x[:2] == 0, 2 * x[0] - x[1] == 0.1 + 0.2 - 0.3, x[2] >= 1 + x[0], x[2] <= 7]
    assert_value(cp.Problem(cp.Minimize(x[2]), rules), 1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("centre", [30.0, 300.0])
def test_the_value_is_right_beside_a_large_constant(centre, form):
    """(t - centre)² + 2 - bound is a sum of squares."""
    Q, bound = cp.Variable((2, 2), PSD=True), cp.Variable()
    rules = [Q[0, 0] == centre**2 + 2 - bound, Q[0, 1] == -centre, Q[1, 1] == 1]
    assert_value(cp.Problem(cp.Maximize(bound), rules), 2, form=form)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_what_double_precision_cannot_deliver_is_not_optimal():
    Q, bound = cp.Variable((2, 2), PSD=True), cp.Variable()
    problem = cp.Problem(cp.Maximize(bound), [Q[0, 0] == 1e12 + 2 - bound, Q[0, 1] == -1e6, Q[1, 1] == 1])
    with pytest.raises(cp.SolverError, match="own units"):
        problem.solve(solver="SDPARA")


def cascade(decades):
    """A stable plant whose states have very different units, and its least Lyapunov matrix."""
    plain, unit = np.diag([-1.0, -2, -1, -3]) + np.eye(4, k=1) - 0.5 * np.eye(4, k=-1), np.logspace(0, decades, 4)
    least = linalg.solve_continuous_lyapunov(plain.T, -np.diag(unit**2)) / np.outer(unit, unit)
    return unit[:, None] * plain / unit, least


@pytest.mark.parametrize("decades", [4, 7])
def test_a_stable_plant_in_mixed_units_from_every_way_in(decades):
    (A, least), P = cascade(decades), cp.Variable((4, 4), PSD=True)
    assert_value(cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A + np.eye(4) << 0]), np.trace(least))
    model, Q = picos.Problem(), picos.SymmetricVariable("Q", 4)
    model.minimize = picos.trace(Q)
    model += Q >> 0, picos.Constant(A.T) * Q + Q * picos.Constant(A) << -np.eye(4)
    model.solve(solver="sdpara")
    assert model.value == pytest.approx(np.trace(least), rel=1e-6)
    basis = [np.outer(u, v) + np.outer(v, u) for i, u in enumerate(np.eye(4)) for v in np.eye(4)[i:]]
    result = solve(Problem([np.trace(E) for E in basis], [[np.eye(4), None], *([-A.T @ E - E @ A, E] for E in basis)]))
    assert result.status in ("optimal", "inaccurate")
    assert result.primal_objective == pytest.approx(np.trace(least), rel=1e-5)


def regression(rows, scale):
    rng = np.random.default_rng(rows)
    A = rng.standard_normal((rows, 6))
    return A, scale * (A.sum(axis=1) + rng.standard_normal(rows)), cp.Variable(6)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_a_named_residual(form):
    (A, b, x), r, ones = regression(600, 1.0), cp.Variable(600), np.ones((600, 1))
    value = optimize.linprog(np.eye(7)[6], np.block([[A, -ones], [-A, -ones]]), [*b, *-b], bounds=(None, None)).fun
    assert_value(cp.Problem(cp.Minimize(cp.norm_inf(r)), [r == A @ x - b]), value, form=form)


@pytest.mark.parametrize("scale", [1e-5, 1.0, 1e7])
def test_fits_at_any_scale(scale):
    A, b, x = regression(300, scale)
    squares, top = linalg.lstsq(A, b)[1], cp.Variable()
    assert_value(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))), squares)
    assert_value(cp.Problem(cp.Minimize(top), [cp.sum_squares(A @ x - b) <= top]), squares)
    huber = optimize.least_squares(lambda v: A @ v - b / scale, np.ones(6), loss="huber", f_scale=0.2, ftol=1e-14).cost
    assert_value(cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b, 0.2 * scale)))), 2 * huber * scale**2)
    model, y = picos.Problem(), picos.RealVariable("y", 6)
    model.minimize = abs(picos.Constant(A) * y - b) ** 2
    model.solve(solver="sdpara")
    assert model.value == pytest.approx(squares, rel=1e-6)


def test_an_exact_fit_of_large_data():
    A, _, x = regression(50, 1.0)
    assert_value(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - A @ np.full(6, 1e6)))), 0)


@pytest.mark.parametrize("bound", [1e4, 1e9, 1e15])
def test_huge_bounds_hide_nothing(bound):
    x = cp.Variable(2)
    clash = [x[0] + x[1] >= 1.01, x <= 0.5, x >= -bound]
    assert cp.Problem(cp.Minimize(x[0]), clash).solve(solver="SDPARA") == np.inf
    assert_value(cp.Problem(cp.Minimize(x[0]), [x[0] + x[1] >= 1, cp.abs(x) <= bound]), 1 - bound)
    rows = [[1.01, -0.5, -0.5, -bound, -bound], [1, -1, 0, 1, 0], [1, 0, -1, 0, 1]]
    assert solve(Problem([1, 0], [[row] for row in rows])).status == "primal_infeasible"


@pytest.mark.parametrize("coefficient", [1e6, 1e10])
def test_a_large_coefficient_does_not_make_a_model_infeasible(coefficient):
    S = cp.Variable((3, 3), PSD=True)
    assert_value(cp.Problem(cp.Minimize(0), [S[0, 2] >= coefficient * cp.inv_pos(S[2, 2])]), 0)


@pytest.mark.parametrize("form", FORMS)
def test_certificates(form):
    x, unit = cp.Variable(2), np.array([1e-6, 1e5])
    rules = [unit @ x >= 3, cp.multiply(unit, x) <= 1]
    assert cp.Problem(cp.Minimize(cp.sum_squares(x)), rules).solve(solver="SDPARA", form=form) == np.inf
    if CVXPY_VERSION >= (1, 9):  # older versions drop the duals of an infeasible model
        scale = 1 if TAKES_QUADRATICS else rules[0].dual_value  # the objective's cone has a share in the ray
        assert scale > 0 and [rules[0].dual_value, *rules[1].dual_value] == pytest.approx([scale] * 3)
    problem = cp.Problem(cp.Minimize(-x[1]), [unit[0] * x[0] == unit[1] * x[1], x[0] >= 1])
    assert problem.solve(solver="SDPARA", form=form) == -np.inf
    assert problem.solver_stats.extra_stats.x == pytest.approx([1e11, 1])
    assert cp.Problem(cp.Minimize(-x[1]), [x[0] >= 1, x[0] <= 0]).solve(solver="SDPARA", form=form) == np.inf


@pytest.mark.parametrize(
    "options",
    [
        {"scm": "dense"},
        {"scm": "sparse"},
        {"form": "dual"},
        {"ranks": 2, "scm": "dense"},
        {"ranks": 2, "scm": "sparse"},
    ],
)
def test_a_quadratic_objective_is_taken_as_it_is(options):
    n, rng = 60, np.random.default_rng(0)
    P = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n)).toarray()
    A, b, x = rng.standard_normal((5, n)), rng.standard_normal(5), cp.Variable(n)
    best = optimize.nnls(np.vstack([linalg.cholesky(P), A]), np.append(np.zeros(n), b))
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, P) + cp.sum_squares(A @ x - b)), [x >= 0])
    assert bool(problem.get_problem_data("SDPARA")[0]["dims"].soc) != TAKES_QUADRATICS
    assert_value(problem, best[1] ** 2, **options)
    assert x.value == pytest.approx(best[0], abs=1e-4)


def test_retries_are_few_explained_and_keep_low_rank_terms(capsys):
    x, seen = cp.Variable(3000), []
    problem = cp.Problem(cp.Minimize(np.linspace(1, 2, 3000) @ x), [cp.norm(x) <= 1, x >= -0.02])
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="SDPARA", eps=1e-19, precision=53, callback=seen.append, verbose=True)
    reasons = [line for line in capsys.readouterr().out.splitlines() if ", by the " in line]
    assert 1 < seen[-1].attempt == len(reasons) <= 5
    assert all("; " in reason for reason in reasons[1:])
    assert problem.solver_stats.extra_stats.per_rank[0].scm_bytes < 3000**2


def test_zero_switches_another_solvers_criterion_off():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm(x - 3)), [x <= [0, -1]])
    assert problem.solve(solver="SDPARA", eps_abs=1e-10, eps_rel=0, time_limit_secs=0) == pytest.approx(5, abs=1e-9)
    assert problem.status == "optimal"


def test_compiling_does_not_count_against_the_time_limit(monkeypatch):
    def slow_link(code, symbol, link=machine.link):
        time.sleep(3)
        return link(code, symbol)

    monkeypatch.setattr(machine, "link", slow_link)
    callback = lambda progress: progress.iteration == 1 and loader.load(inner.function)  # noqa: E731
    result = solve(Problem([1], [[[1.0]], [[1.0]]]), time_limit=2.5, callback=callback)
    assert result.status == "optimal" and result.seconds["total"] > 3


@pytest.mark.parametrize("form", FORMS)
def test_the_dual_of_a_symmetric_equality_is_symmetric(form):
    A, P = cascade(0)[0], cp.Variable((4, 4), symmetric=True)
    rule = -np.eye(4) == A.T @ P + P @ A
    cp.Problem(cp.Minimize(cp.trace(P)), [rule, P >> 0]).solve(solver="SDPARA", form=form)
    assert rule.dual_value == pytest.approx(linalg.solve_continuous_lyapunov(A, -np.eye(4)), abs=1e-5)
    H, C = cp.Variable((2, 2), hermitian=True), np.array([[1, 2 - 1j], [2 + 1j, 3]])
    cp.Problem(cp.Minimize(cp.real(cp.trace(C @ H))), [rule := H - np.eye(2) == 0]).solve(solver="SDPARA", form=form)
    assert rule.dual_value == pytest.approx(-C, abs=1e-5)


def pentagon_cut():
    X, step = cp.Variable((5, 5), PSD=True), np.roll(np.eye(5), 1, 0)
    return cp.Problem(cp.Maximize(cp.trace((np.eye(5) - step) @ X) / 2), [cp.diag(X) == 1])


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("release", ["0.1.0", "this"])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_model_resumes_from_a_checkpoint(tmp_path, form, release):
    seen = []
    if release == "this":
        pentagon_cut().solve(solver="SDPARA", form=form, checkpoint=tmp_path / "c", max_iters=4)
    else:
        shutil.copy(ROOT / f"tests/fixtures/cut-{form}-v1.checkpoint", tmp_path / "c")
    assert_value(
        pentagon_cut(), 2.5 * (1 + np.cos(np.pi / 5)), form=form, checkpoint=tmp_path / "c", callback=seen.append
    )
    assert seen[0].iteration == 4 and seen[0].gap < 0.1 and seen[-1].attempt == 1


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.skipif(CVXPY_VERSION < (1, 9), reason="the checkpoint is of the model as cvxpy 1.9 states it")
@pytest.mark.parametrize("form", ["primal", "dual"])
def test_a_bounded_quadratic_model_resumes_from_0_1(tmp_path, form):
    x, seen = cp.Variable(3, bounds=[0, 2]), []
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - [-1, 1, 4]) + 1), [cp.norm1(x) <= 9])
    path = shutil.copy(ROOT / f"tests/fixtures/fit-{form}-v1.checkpoint", tmp_path / "c")
    model.solve(solver="SDPARA", checkpoint=path, form=form, callback=seen.append, max_iters=1)
    assert seen[0].iteration == 4 and seen[0].gap < 0.4 and model.status == "user_limit"
    assert cvxpy_sdpara.resume_from_0_1(model, path, form=form, callback=seen.append) == pytest.approx(6, abs=1e-5)
    assert seen[2].iteration == 5 and x.value == pytest.approx([0, 1, 2], abs=1e-2)
    assert model.status == "optimal" and model.constraints[0].dual_value == pytest.approx(0, abs=1e-5)
    assert model.solve(solver="SDPARA") == pytest.approx(6)


def hermitian_model():
    H, C = cp.Variable((3, 3), hermitian=True), np.array([[1, 2 - 1j, 0], [2 + 1j, 3, 1j], [0, -1j, -1]])
    return cp.Problem(cp.Minimize(cp.real(cp.trace(C @ H))), [H >> 0, cp.trace(H) == 1, H[0, 2] == 0.1])


def path_model():
    X = cp.Variable((12, 12), PSD=True)
    return cp.Problem(cp.Minimize(sum(X[k, k + 1] for k in range(11))), [cp.diag(X) == 1])


@pytest.mark.parametrize(
    ("name", "build", "iteration", "options"),
    [
        ("hermitian-primal", hermitian_model, 4, {"form": "primal"}),
        ("hermitian-dual", hermitian_model, 4, {"form": "dual"}),
        ("path-split", path_model, 3, {"chordal": "on"}),
    ],
)
def test_a_model_resumes_from_0_2(tmp_path, name, build, iteration, options):
    path, seen = shutil.copy(ROOT / f"tests/fixtures/{name}-0.2.0.checkpoint", tmp_path / "c"), []
    assert_value(build(), build().solve(solver="CLARABEL"), checkpoint=path, callback=seen.append, **options)
    assert seen[0].iteration == iteration and seen[0].gap < 0.2 and seen[-1].attempt == 1


@pytest.mark.parametrize("bound", [1e6, 1e9, 1e13])
def test_an_objective_that_runs_to_huge_bounds_hides_no_clash(bound):
    x = cp.Variable(2)
    rules = [x[0] - 0.7 * x[1] >= 1.01, cp.norm(x[0] - 0.7 * x[1]) <= 1, cp.abs(x) <= bound]
    assert cp.Problem(cp.Minimize(x[1]), rules).solve(solver="SDPARA") == np.inf


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("turned", [False, True])
def test_a_duality_gap_gives_the_models_own_value_or_none(form, turned):
    x, y, Q = cp.Variable(), cp.Variable(), linalg.qr(np.eye(3) + turned * np.arange(9).reshape(3, 3))[0]
    problem = cp.Problem(cp.Minimize(x), [Q @ cp.bmat([[0, x, 0], [x, y, 0], [0, 0, x + 1]]) @ Q.T >> 0])
    try:
        problem.solve(solver="SDPARA", form=form)
    except cp.SolverError as stall:
        assert stall.result.status == "stalled" and stall.result.iterations > 10
    if not turned:  # presolve finds the face
        assert problem.status == "optimal"
    assert problem.status in (None, "optimal_inaccurate") or problem.value == pytest.approx(0, abs=1e-5)
