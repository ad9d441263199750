"""Models with exponential and power cones whose optimum is known at every scale s."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_sdpara
from sdpara_core import InputError, read, solve

N = 6
WEIGHTS = np.linspace(0.5, 2, N)
SHARES = WEIGHTS / WEIGHTS.sum()
COVARIANCE = np.cov(np.random.default_rng(0).standard_normal((N, 3 * N)))


def utility(x, s):
    return cp.Maximize(WEIGHTS @ cp.log(x)), [cp.sum(x) <= s], WEIGHTS @ np.log(s * SHARES)


def entropy(x, s):
    return cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == s], -s * np.log(s / N)


def divergence(x, s):
    total = WEIGHTS.sum()
    return cp.Minimize(cp.sum(cp.kl_div(x, s * WEIGHTS))), [cp.sum(x) == s], s * (total - 1 - np.log(total))


def logistic(x, s):
    return cp.Minimize(s * cp.sum(cp.logistic(x) + 3 * cp.logistic(-x))), [], s * N * np.log(4**4 / 27)


def soft_maximum(x, s):
    return cp.Minimize(cp.log_sum_exp(x)), [cp.sum(x) == N * s], s + np.log(N)


def likelihood(x, s):
    units = np.geomspace(1, s, N) ** 0.5
    C, K = COVARIANCE * np.outer(units, units), cp.Variable((N, N), symmetric=True)
    return cp.Maximize(cp.log_det(K) - cp.trace(C @ K)), [], -np.linalg.slogdet(C)[1] - N


def quantum_entropy(x, s):
    rho = cp.Variable((3, 3), PSD=True)
    return cp.Maximize(cp.von_neumann_entr(rho)), [cp.trace(rho) == s], -s * np.log(s / 3)


def production(x, s):
    constraints = [cp.PowCone3D(x[0], x[1], x[2], 0.3), x[0] / s + x[1] <= 1]
    return cp.Maximize(x[2]), constraints, (0.3 * s) ** 0.3 * 0.7**0.7


def weighted_mean(x, s):
    z = cp.Variable()
    return cp.Maximize(z), [cp.PowConeND(x, z, SHARES), cp.sum(x) <= s], np.prod((s * SHARES) ** SHARES)


def box(x, s):
    a, b, c = cp.Variable(3, pos=True)
    return cp.Maximize(a * b * c), [a * b + b * c + a * c <= 3 * s], s**1.5


def just_feasible(x, s):
    return cp.Minimize(0), [cp.sum(x) <= N * s, cp.sum(cp.log(x)) >= N * np.log(0.99 * s)], 0.0


def just_infeasible(x, s):
    return cp.Minimize(0), [cp.sum(x) <= N * s, cp.sum(cp.log(x)) >= N * np.log(1.01 * s)], np.inf


def infeasible_power(x, s):
    return cp.Minimize(0), [cp.PowCone3D(x[0], x[1], x[2], 0.3), x[0] <= s, x[1] <= 1, x[2] >= 1.01 * s**0.3], np.inf


def unbounded(x, s):
    return cp.Minimize(s * x[0] + x[1]), [cp.exp(x[0]) <= x[1]], -np.inf


MODELS = [
    utility, entropy, divergence, logistic, soft_maximum, likelihood, quantum_entropy, production, weighted_mean, box,
    just_feasible, just_infeasible, infeasible_power, unbounded,
]  # fmt: skip


def built(model, scale):
    objective, constraints, optimum = model(cp.Variable(N), scale)
    return cp.Problem(objective, constraints), optimum


@pytest.mark.parametrize(("scale", "form"), [(1e-8, "auto"), (1, "primal"), (1, "dual"), (1e4, "auto"), (1e10, "auto")])
@pytest.mark.parametrize("model", MODELS)
def test_the_optimum_in_any_units(model, scale, form):
    problem, optimum = built(model, scale)
    assert problem.solve(solver="SDPARA", form=form, gp=model is box) == pytest.approx(optimum, rel=1e-5, abs=0)
    assert problem.status in ("optimal", "infeasible", "unbounded")


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_duals_are_those_of_clarabel(form):
    x = cp.Variable(4)
    cones = [cp.ExpCone(x[0], 1 + x[1], 2 - x[2]), cp.PowCone3D(1 - x[1], 2 + x[2], x[3] + x[0], 0.4)]
    problem = cp.Problem(cp.Maximize(x @ [3, 0.5, 1, 1]), [*cones, cp.norm(x) <= 2])
    duals = []
    for options in ({"solver": "CLARABEL"}, {"solver": "SDPARA", "form": form}):
        problem.solve(**options)
        duals.append(np.concatenate([cone.dual_value for cone in cones], axis=None))
    assert np.abs(duals[0]).min() > 0.01
    assert duals[1] == pytest.approx(duals[0], abs=2e-4)


def test_an_objective_that_grows_like_a_logarithm_is_not_optimal():
    problem = cp.Problem(cp.Maximize(cp.log(cp.Variable())))
    problem.solve(solver="SDPARA", max_iters=40)
    assert problem.status == "user_limit"


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("model", [likelihood, weighted_mean])
def test_a_model_goes_to_a_cbf_file_but_not_to_an_sdpa_file(tmp_path, model, form):
    problem, optimum = built(model, 3.0)
    scale, offset = cvxpy_sdpara.write(problem, tmp_path / "model.cbf", form)
    assert scale * solve(read(tmp_path / "model.cbf")).primal_objective + offset == pytest.approx(optimum, rel=1e-6)
    with pytest.raises(InputError, match=r"write a \.cbf file"):
        cvxpy_sdpara.write(problem, tmp_path / "model.dat-s", form)
    assert not (tmp_path / "model.dat-s").exists()


@pytest.mark.parametrize("scale", [1e-8, 1e4, 1e8])
def test_an_entropy_with_elements_held_at_zero_has_a_finite_value(scale):
    x = cp.Variable(4)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == scale, x[0] + x[1] <= 0])
    assert problem.solve(solver="SDPARA") == pytest.approx(-scale * np.log(scale / 2), rel=1e-5)
