"""Entropies and log-determinants through cvxpy, against closed forms and the lifted models."""

import pickle
import warnings

import cvxpy as cp
import numpy as np
import pytest
from entropies import entropy, gaussian, pinched, relative_entropy, state
from scipy.linalg import expm, logm
from scipy.special import logsumexp

import cvxpy_sdpara

FIELDS = pytest.mark.parametrize("hermitian", [False, True], ids=["real", "hermitian"])


def matrix(n, hermitian=False):
    return cp.Variable((n, n), hermitian=True) if hermitian else cp.Variable((n, n), symmetric=True)


def inner(A, X):
    return cp.real(cp.trace(A @ X)) if X.is_complex() or np.iscomplexobj(A) else cp.trace(A @ X)


def trace(X):
    return inner(np.eye(X.shape[0]), X)


def solved(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver="SDPARA", **options)
    assert problem.status == "optimal"
    return problem


def gibbs(rng, hermitian, unit):
    H, X = 12 * state(rng, 5, hermitian), matrix(5, hermitian)
    value = unit * (logsumexp(-np.linalg.eigvalsh(H)) - np.log(unit))
    return cp.Maximize(cp.von_neumann_entr(X) - inner(H, X)), [trace(X) == unit], value


def likelihood(rng, hermitian, unit):
    scales, K = unit ** np.linspace(0, 0.5, 4), matrix(4, hermitian)
    S = state(rng, 4, hermitian) * np.outer(scales, scales)
    return cp.Maximize(cp.log_det(K) - inner(S, K)), [K >> 0], -np.linalg.slogdet(S)[1] - 4


def to_a_constant(rng, hermitian, unit):
    sigma, H, X = unit * state(rng, 3, hermitian), state(rng, 3, hermitian), matrix(3, hermitian)
    value = -logsumexp(np.linalg.eigvalsh(logm(sigma) - H))
    return cp.Minimize(cp.quantum_rel_entr(X, sigma) + inner(H, X)), [trace(X) == 1], value


def from_a_pure_state(rng, hermitian, unit):
    """The relative entropy of entanglement of a pure state is the entropy of its marginal."""
    rho, sigma = state(rng, 4, hermitian, rank=1), matrix(4, hermitian)
    constraints = [trace(sigma) == unit, cp.partial_transpose(sigma, (2, 2), 1) >> 0]
    value = entropy(np.einsum("iaja->ij", rho.reshape(2, 2, 2, 2))) - np.log(unit)
    return cp.Minimize(cp.quantum_rel_entr(rho, sigma)), constraints, value


def both_free(rng, hermitian, unit):
    """Measuring cannot raise the relative entropy, so the diagonal matrices are optimal."""
    (p, q), X, Y = rng.dirichlet(np.ones(3), 2) * [[1], [unit]], matrix(3, hermitian), matrix(3, hermitian)
    return cp.Minimize(cp.quantum_rel_entr(X, Y)), [cp.diag(X) == p, cp.diag(Y) == q], p @ np.log(p / q)


def conditional(rng, hermitian, unit):
    rho, X = unit * state(rng, 3, hermitian), matrix(6, hermitian)
    value = entropy(rho / unit) * unit
    return cp.Maximize(cp.quantum_cond_entr(X, (2, 3), 1)), [X >> 0, cp.partial_trace(X, (2, 3), 0) == rho], value


def coherence(rng, hermitian, unit):
    rho, X, labels = unit * state(rng, 4, hermitian), matrix(4, hermitian), [0, 1, 1, 0]
    image = (cp.hermitian_wrap if hermitian else cp.symmetric_wrap)(cp.multiply(np.equal.outer(labels, labels), X))
    return cp.Minimize(cp.quantum_rel_entr(X, image)), [rho == X], relative_entropy(rho, pinched(rho, labels))


def on_a_subspace(rng, hermitian, unit):
    U, p = np.linalg.qr(gaussian(rng, (6, 3), hermitian))[0], cp.Variable(3, nonneg=True)
    mixture = cp.hermitian_wrap(sum(p[i] * np.outer(U[:, i], U[:, i].conj()) for i in range(3)))
    return cp.Maximize(cp.von_neumann_entr(mixture)), [cp.sum(p) == unit], unit * np.log(3 / unit)


def in_a_constraint(rng, hermitian, unit):
    X = matrix(3, hermitian)
    return cp.Minimize(trace(X)), [cp.log_det(X) >= 3 * np.log(unit)], 3 * unit


MODELS = [gibbs, likelihood, to_a_constant, from_a_pure_state, both_free, conditional, coherence, on_a_subspace]
MODELS.append(in_a_constraint)


@FIELDS
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("unit", "form"), [(1.0, "primal"), (1.0, "dual"), (1e-5, "auto"), (1e4, "auto")])
def test_closed_forms_in_any_units_and_either_form(model, hermitian, unit, form):
    objective, constraints, value = model(np.random.default_rng(0), hermitian, unit)
    assert solved(objective, constraints, form=form).value == pytest.approx(value, rel=1e-6)


@FIELDS
@pytest.mark.parametrize("model", [gibbs, likelihood, to_a_constant, in_a_constraint])
def test_admm_takes_the_spectral_cones(model, hermitian):
    objective, constraints, value = model(np.random.default_rng(1), hermitian, 2.0)
    assert solved(objective, constraints, method="admm").value == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("n", [30, 40])
def test_a_log_det_among_many_inequalities_is_solved_in_one_short_attempt(n, form):
    """At the optimum of a graphical lasso, K⁻¹ is within the penalty of S, and the two objectives agree."""
    rng, K, off = np.random.default_rng(n), matrix(n), 1 - np.eye(n)
    S = np.corrcoef((rng.normal(size=(n // 2, 5)) @ rng.normal(size=(5, n)) + rng.normal(size=(n // 2, n))).T)
    cost = cp.sum(cp.multiply(S, K)) - cp.log_det(K) + 0.1 * cp.sum(cp.abs(cp.multiply(off, K)))
    problem = solved(cp.Minimize(cost), method="ipm", form=form)
    assert len(problem.solver_stats.extra_stats.attempts) == 1 and problem.solver_stats.num_iters <= 22
    W = S + off * np.clip(np.linalg.inv(K.value) - S, -0.1, 0.1)
    assert problem.value == pytest.approx(n + np.linalg.slogdet(W)[1], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "cone"),
    [
        (to_a_constant, "quantum_entropy of order 3"),
        (from_a_pure_state, "cross_entropy of order 4"),
        (conditional, "conditional_entropy of order 6"),
        (on_a_subspace, "quantum_entropy of order 3"),
    ],
)
def test_presolve_takes_the_cheaper_cone(model, cone, capsys):
    solved(*model(np.random.default_rng(0), True, 1.0)[:2], solver_verbose=True)
    assert cone in capsys.readouterr().out


def test_a_key_rate_with_a_kraus_operator_is_found_as_a_pinching_on_its_support(capsys):
    X, q, copy = matrix(4), 0.05, np.kron(np.eye(4)[:, [0, 3]], np.eye(2))
    same, H = np.diag([1.0, 0, 0, 1]), np.kron(*[np.array([[1, 1], [1, -1]])] * 2) / 2
    image = cp.symmetric_wrap(copy @ X @ copy.T)
    objective = cp.quantum_rel_entr(image, cp.symmetric_wrap(cp.multiply(np.kron(np.eye(2), np.ones((4, 4))), image)))
    constraints = [trace(X) == 1, inner(same, X) == 1 - q, inner(H @ same @ H, X) == 1 - q]
    value = solved(cp.Minimize(objective), constraints, solver_verbose=True).value
    assert value == pytest.approx(np.log(2) - entropy(np.diag([q, 1 - q])), rel=1e-6)
    assert "key_distribution" in capsys.readouterr().out


def mixed(count=3):
    rng, X, w = np.random.default_rng(2), matrix(3), cp.Variable(count)
    parts = [cp.log_det(state(rng, 2) + w[k] * state(rng, 2)) for k in range(count)]
    objective = cp.von_neumann_entr(X) + cp.sum(parts) - cp.sum_squares(w) + cp.sum(cp.log(cp.diag(X))) / 9
    return cp.Problem(cp.Maximize(objective), [trace(X) == 1, cp.norm(X[0]) <= 0.3, state(rng, 3) / 4 << X])


@pytest.mark.parametrize("options", [{}, {"scm": "sparse"}, {"ranks": 2}, {"ranks": 2, "scm": "sparse"}], ids=str)
def test_beside_other_cones_it_agrees_with_the_lifted_model_that_other_solvers_still_get(options):
    problem = mixed(40)
    value = problem.solve(solver="SDPARA", **options)
    duals = [each.dual_value for each in problem.constraints]
    assert problem.status == "optimal"
    assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)
    for ours, constraint in zip(duals, problem.constraints):
        assert ours == pytest.approx(constraint.dual_value, abs=2e-3)


def test_a_placeholder_is_never_solved_as_a_second_order_cone():
    problem = mixed()
    value, data = problem.solve(solver="CLARABEL"), problem.get_problem_data("SDPARA")[0]
    assert data["dims"].soc == ([4] if cvxpy_sdpara.SDPARA().supports_quad_obj() else [5, 4])
    with pytest.raises(ValueError):
        cp.reductions.solvers.defines.SOLVER_MAP_CONIC["SCS"].solve_via_data(data, False, False, {})
    for path in (["SDPARA"], ["CLARABEL", "SDPARA"]):
        assert problem.solve(solver_path=path) == pytest.approx(value, rel=1e-6)
    assert pickle.loads(pickle.dumps(mixed())).solve(solver="SDPARA") == pytest.approx(value, rel=1e-6)


@FIELDS
@pytest.mark.parametrize("form", ["primal", "dual"])
def test_infeasible_and_unbounded_models(hermitian, form):
    X, Y = matrix(4, hermitian), matrix(4, hermitian)
    states = [trace(X) == 1, trace(Y) == 1]
    for status, objective, constraints in [
        ("infeasible", 0, [cp.von_neumann_entr(X) >= 1.5, states[0]]),
        ("infeasible", 0, [cp.quantum_rel_entr(X, Y) <= -0.1, *states]),
        ("infeasible", 0, [cp.quantum_cond_entr(X, (2, 2), 0) >= 0.8, states[0]]),
        ("infeasible", cp.quantum_rel_entr(X, Y), [trace(X) == -1, states[1]]),
        ("infeasible", -cp.log_det(X), [trace(X) <= -1]),
        ("unbounded", cp.quantum_rel_entr(X, Y), []),
    ]:
        problem = cp.Problem(cp.Minimize(objective), constraints)
        problem.solve(solver="SDPARA", form=form)
        assert problem.status == status


@pytest.mark.parametrize("model", [likelihood, from_a_pure_state, conditional])
def test_a_solve_that_is_cut_short_resumes_from_its_checkpoint(model, tmp_path):
    objective, constraints, value = model(np.random.default_rng(0), True, 1.0)
    whole = solved(objective, constraints)
    with pytest.warns(UserWarning, match="inaccurate"):
        whole.solve(solver="SDPARA", max_iters=5, checkpoint=tmp_path / "state")
    resumed = solved(objective, constraints, checkpoint=tmp_path / "state")
    assert resumed.value == pytest.approx(value, rel=1e-6)
    assert [each.reason for each in resumed.solver_stats.extra_stats.attempts] == ["resuming"]


def test_a_checkpoint_of_the_lifted_model_is_finished(tmp_path):
    with pytest.warns(UserWarning, match="inaccurate"):
        mixed().solve(solver=cvxpy_sdpara.SDPARA().lifting(), max_iters=5, checkpoint=tmp_path / "state")
    value = mixed().solve(solver="SDPARA", checkpoint=tmp_path / "state")
    assert value == pytest.approx(mixed().solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("atom", ["entropy", "log_det", "relative"])
def test_re_solves_and_derivatives_follow_the_closed_form(atom):
    rng, H, X, Y = np.random.default_rng(3), cp.Parameter((3, 3), symmetric=True), matrix(3), matrix(3)
    sigma, D = state(rng, 3), state(rng, 3) - np.eye(3) / 2
    term, constraints, closed_form = {
        "entropy": (-cp.von_neumann_entr(X), [], lambda H: expm(-H - np.eye(3))),
        "log_det": (-cp.log_det(X), [X >> 0], np.linalg.inv),
        "relative": (cp.quantum_rel_entr(X, Y), [sigma == Y], lambda H: expm(logm(sigma) - H - np.eye(3))),
    }[atom]
    problem, start = cp.Problem(cp.Minimize(term + cp.trace(H @ X)), constraints), state(rng, 3) + np.eye(3)
    for step in (0.0, 0.01, 0.3):
        H.value, H.delta = start + step * D, D
        problem.solve(solver="SDPARA")
        assert X.value == pytest.approx(closed_form(H.value), abs=1e-6)
    assert "keeping the set-up" in problem.solver_stats.extra_stats.attempts[0].reason
    X.gradient, Y.gradient = sigma, 0 * sigma
    with warnings.catch_warnings(action="error"):
        cvxpy_sdpara.derivative(problem)
        cvxpy_sdpara.backward(problem)
    expected = (closed_form(H.value + 1e-5 * D) - closed_form(H.value - 1e-5 * D)) / 2e-5
    assert X.delta == pytest.approx(expected, abs=1e-7)
    assert np.vdot(H.gradient, D) == pytest.approx(np.vdot(sigma, expected), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 100}, "precision=100 cannot be used with 'quantum_relative_entropy'"),
        ({"rigorous": True}, "rigorous=True cannot be used with 'quantum_relative_entropy'"),
        ({"method": "admm"}, "ADMM cannot project onto the cone 'quantum_relative_entropy'"),
    ],
)
def test_what_a_cone_does_not_offer_is_refused(options, message):
    with pytest.raises((cp.SolverError, ValueError), match=message):
        solved(*both_free(np.random.default_rng(0), False, 1.0)[:2], **options)


def likelihood(hermitian):
    """Return the model of a Gaussian's largest likelihood, and its value."""
    S, K = 3 * state(np.random.default_rng(0), 4, hermitian), matrix(4, hermitian)
    return cp.Problem(cp.Maximize(cp.log_det(K) - inner(S, K))), -np.linalg.slogdet(S)[1] - 4


@FIELDS
def test_log_det_is_lifted_for_a_named_precision(hermitian, tmp_path):
    problem, value = likelihood(hermitian)
    problem.solve(solver="SDPARA", max_iters=2, checkpoint=tmp_path / "saved")
    problem.solve(solver="SDPARA", precision=128, eps=1e-12, checkpoint=tmp_path / "saved")
    result = problem.solver_stats.extra_stats
    assert (problem.status, result.precision) == ("optimal", 128)
    assert -result.dual_objective == pytest.approx(value, abs=1e-11)


def test_several_lifted_log_dets_give_their_duals_and_their_rays():
    matrices, levels = [matrix(n) for n in (3, 2, 3)], [3.0, -2.0, 0.0]
    rules = [cp.log_det(X) >= level for X, level in zip(matrices, levels)]
    solved(cp.Minimize(sum(map(trace, matrices))), rules, precision=106)
    assert [rule.dual_value for rule in rules] == pytest.approx(np.exp([1, -1, 0]), rel=1e-5)
    problem = cp.Problem(cp.Minimize(0), [*rules, trace(matrices[0]) <= 8])
    problem.solve(solver="SDPARA", precision=106)
    assert problem.status == "infeasible"


@FIELDS
@pytest.mark.parametrize("eps", [1e-2, 1e-7])
def test_proved_bounds_enclose_a_log_det(hermitian, eps):
    problem, value = likelihood(hermitian)
    problem.solve(solver="SDPARA", rigorous=True, eps=eps)
    lower, upper = problem.solver_stats.extra_stats.bounds
    assert value - 100 * eps < lower <= value <= upper < value + 100 * eps


def bystanders():
    z, w, Z, H = cp.Variable(), cp.Variable(2), matrix(3), matrix(3, True)
    return {
        "log": [cp.log(1e4 * z) >= 12],
        "chain": [cp.log(cp.log(z)) >= w[0], w[0] >= w[1] + 1e3, w[1] == -999],
        "log_det": [cp.log_det(Z) >= -5, Z >> 0],
        "hermitian": [cp.log_det(H) >= 1],
        "relative": [cp.quantum_rel_entr(np.eye(3), Z) <= -1],
    }


@pytest.mark.parametrize("name", bystanders())
def test_a_logarithm_with_no_part_in_a_clash_does_not_hide_it(name):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(0), [x[0] + x[1] >= 2, x[0] <= 0.5, x[1] <= 1, *bystanders()[name]])
    problem.solve(solver="SDPARA")
    assert problem.status == "infeasible"
