"""Forward against backward derivatives against closed forms, in units from 1e-9 to 1e9."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from parametric import CVXPY_VERSION, parameter
from scipy import linalg, sparse, special

import cvxpy_sdpara

pytestmark = pytest.mark.filterwarnings("error:the solution is not differentiable")
SEEDS, POWERS = st.integers(0, 10**6), st.integers(-9, 9)
# Without a quadratic objective, cvxpy's cone for a square rounds away all digits in extreme units.
SQUARES = POWERS if cvxpy_sdpara.SDPARA().supports_quad_obj() else st.integers(-2, 2)


def dense(value):
    return value.toarray() if sparse.issparse(value) else value


def check(problem, changed, direction, variable, truth, rng, **options):
    problem.solve(solver="SDPARA", **options)
    for each in problem.variables():
        each.gradient = np.zeros(each.shape)
    seed = rng.normal(size=np.shape(truth)) + (1j * rng.normal(size=np.shape(truth)) if variable.is_complex() else 0)
    changed.delta, variable.gradient = direction, seed
    cvxpy_sdpara.derivative(problem)
    cvxpy_sdpara.backward(problem)
    size = np.linalg.norm(truth)
    assert np.linalg.norm(dense(variable.delta) - truth) <= 1e-5 * size
    along = np.vdot(dense(changed.gradient), direction).real
    assert abs(along - np.vdot(seed, truth).real) <= 1e-5 * size * np.linalg.norm(seed)


@given(SEEDS, SQUARES, st.integers(0, 9), st.booleans())
def test_a_projection_onto_a_box(seed, power, idle, is_inside):
    rng, unit = np.random.default_rng(seed), 10.0**power
    point = rng.uniform(0.1, 0.9, 4) * (1 if is_inside else np.array([1, -1, 1, -1]))
    x, a, d = cp.Variable(4), parameter(unit * point), rng.normal(size=4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - a)), [x >= 0, x <= unit * 10.0**idle])
    check(problem, a, d, x, d * (point > 0), rng)


@given(SEEDS, SQUARES, st.sampled_from([0, 1e-12, 1e-6, 1]))
def test_a_fit_that_is_exact_or_nearly(seed, power, noise):
    rng = np.random.default_rng(seed)
    A, (e, d), x = rng.normal(size=(12, 4)), rng.normal(size=(2, 12)), cp.Variable(4)
    b = parameter(10.0**power * (A @ rng.uniform(1, 2, 4) + noise * e))
    check(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))), b, d, x, linalg.pinv(A) @ d, rng)


@given(SEEDS, POWERS, st.sampled_from([0, 1e-6, 1]))
def test_the_same_fit_by_its_norm(seed, power, noise):
    rng = np.random.default_rng(seed)
    A, (e, d), x = rng.normal(size=(12, 4)), rng.normal(size=(2, 12)), cp.Variable(4)
    b = parameter(10.0**power * (A @ rng.uniform(1, 2, 4) + noise * e))
    check(cp.Problem(cp.Minimize(cp.norm(A @ x - b))), b, d, x, linalg.pinv(A) @ d, rng)


@given(SEEDS, POWERS, POWERS)
def test_costs_of_unequal_size(seed, power, ratio):
    rng = np.random.default_rng(seed)
    x, a, d = cp.Variable(3), parameter(10.0**power * rng.uniform(1, 2, 3)), rng.normal(size=3)
    check(cp.Problem(cp.Minimize(10.0**ratio * x[0] + x[1] + 3 * x[2]), [x >= a]), a, d, x, d, rng)


@given(SEEDS, POWERS, POWERS)
def test_a_vertex_with_each_row_and_column_in_its_own_units(seed, low, high):
    rng = np.random.default_rng(seed)
    rows, columns = (10.0 ** rng.uniform(*sorted([low / 2, high / 2]), n) for n in (7, 3))
    A, d = rng.normal(size=(7, 3)), rng.normal(size=7)
    A[:3] = linalg.qr(A[:3])[0]
    x, b = cp.Variable(3), parameter(rows * (A @ rng.normal(size=3) + np.r_[0, 0, 0, rng.uniform(1, 2, 4)]))
    cost = rng.uniform(1, 2, 3) @ A[:3] * columns
    problem = cp.Problem(cp.Maximize(cost @ x), [(rows[:, None] * A * columns) @ x <= b])
    check(problem, b, rows * d, x, A[:3].T @ d[:3] / columns, rng)


@given(SEEDS, st.integers(-8, 4))
def test_a_barrier_of_any_weight(seed, power):
    w, x, root = parameter(10.0**power, nonneg=True), cp.Variable(1), np.hypot(10.0**power, 1)
    problem = cp.Problem(cp.Maximize(cp.sum(x + w * (cp.log(1 + x) + cp.log(1 - x)))))
    check(problem, w, 1.0, x, np.array([-1 / (root * (root + w.value))]), np.random.default_rng(seed))


@given(SEEDS, POWERS)
def test_a_softmax(seed, power):
    rng, total = np.random.default_rng(seed), 10.0**power
    x, a, d = cp.Variable(5), parameter(3 * rng.normal(size=5)), rng.normal(size=5)
    p = special.softmax(a.value)
    check(
        cp.Problem(cp.Maximize(a @ x + cp.sum(cp.entr(x))), [cp.sum(x) == total]), a, d, x, total * p * (d - p @ d), rng
    )


@given(SEEDS, POWERS)
def test_a_budget_on_a_power_cone(seed, power):
    rng = np.random.default_rng(seed)
    x, t, budget, share = cp.Variable(2), cp.Variable(), parameter(10.0**power), rng.uniform(0.1, 0.9)
    problem = cp.Problem(cp.Maximize(t), [cp.PowCone3D(x[0], x[1], t, share), cp.sum(x) <= budget])
    check(problem, budget, 1.0, x, np.array([share, 1 - share]), rng)


@settings(max_examples=20)
@given(SEEDS, SQUARES, st.booleans(), st.booleans())
def test_a_projection_onto_the_psd_cone(seed, power, is_complex, is_inside):
    rng, is_complex = np.random.default_rng(seed), is_complex and CVXPY_VERSION >= (1, 8)
    G, D = rng.normal(size=(2, 4, 4)) + (1j * rng.normal(size=(2, 4, 4)) if is_complex else 0)
    Q, values, D = (
        linalg.qr(G)[0],
        rng.uniform(0.5, 2, 4) * (1 if is_inside else np.array([1, 1, -1, -1])),
        D + D.conj().T,
    )
    kind, M = {"hermitian" if is_complex else "symmetric": True}, 10.0**power * (Q * values) @ Q.conj().T
    X, M = cp.Variable((4, 4), **kind), parameter((M + M.conj().T) / 2, **kind)
    slopes = np.add.outer(values.clip(0), values.clip(0)) / np.add.outer(abs(values), abs(values))
    parts = [cp.real(X - M), cp.imag(X - M)] if is_complex else [X - M]
    problem = cp.Problem(cp.Minimize(sum(map(cp.sum_squares, parts))), [X >> 0])
    check(problem, M, D, X, Q @ (slopes * (Q.conj().T @ D @ Q)) @ Q.conj().T, rng)


KINDS = {
    "symmetric": lambda M: (M + M.T).real + 9 * np.eye(3),
    "PSD": lambda M: (M + M.T).real + 9 * np.eye(3),
    "NSD": lambda M: (M + M.T).real - 9 * np.eye(3),
    "nonneg": np.abs,
    "nonpos": lambda M: -np.abs(M),
    "diag": lambda M: np.diag(M.real.diagonal()),
    "hermitian": lambda M: M + M.conj().T,
    "complex": lambda M: M,
    "imag": lambda M: 1j * M.imag,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_variable(kind):
    rng = np.random.default_rng(0)
    M = KINDS[kind](rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))
    X, r = cp.Variable((3, 3), **{kind: True}), parameter(2.0)
    check(cp.Problem(cp.Minimize(0), [r * M == X]), r, 1.0, X, M, rng)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_parameter(kind):
    rng = np.random.default_rng(0)
    value, direction = map(KINDS[kind], rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3)))
    X, M = cp.Variable((3, 3), complex=np.iscomplexobj(value)), parameter(value, **{kind: True})
    problem = cp.Problem(cp.Minimize(0), [3 * M == X])
    if M.is_complex() and CVXPY_VERSION < (1, 8):  # cvxpy has replaced it by its value
        with pytest.raises(cp.error.DPPError):
            check(problem, M, direction, X, 3 * direction, rng)
    else:
        check(problem, M, direction, X, 3 * direction, rng)


def two_bounds(x, a, unit):
    return cp.Problem(cp.Minimize(x), [x >= a, x >= unit])


def projection(x, a, unit):
    return cp.Problem(cp.Minimize(cp.square(x - a)), [x >= unit])


@pytest.mark.parametrize("action", [cvxpy_sdpara.derivative, cvxpy_sdpara.backward])
@pytest.mark.parametrize("model", [two_bounds, projection])
@settings(max_examples=8)
@given(power=SQUARES, sign=st.sampled_from([-1.0, 1.0]))
def test_a_kink_warns_in_both_directions(model, action, power, sign):
    a = parameter(10.0**power)
    (problem := model(cp.Variable(), a, a.value)).solve(solver="SDPARA")
    a.delta = sign
    with pytest.warns(UserWarning, match="not differentiable"):
        action(problem)


def test_repeated_and_idle_constraints_are_no_kink():
    x, a, d = cp.Variable(2), parameter(np.array([1.0, 2.0])), np.array([1.0, -3.0])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x >= a, 2 * x >= 2 * a, cp.norm1(x) <= 50])
    check(problem, a, d, x, d, np.random.default_rng(0))


def test_a_squared_norm_is_smooth_at_zero():
    x, a, d = cp.Variable(2), parameter(np.array([1.0, 2.0])), np.array([1.0, -3.0])
    check(cp.Problem(cp.Minimize(cp.norm(x - a) ** 2)), a, d, x, d, np.random.default_rng(0))
