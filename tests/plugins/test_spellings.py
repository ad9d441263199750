import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from oracle import least
from spellings import OUTCOMES, WAYS, homogeneous_quadratic, large_active_bound, planted_model, restated

import cvxpy_sdpara  # noqa: F401

SEEDS = st.integers(0, 10**6)


def worst_violation(model, x):
    slacks = ((kind, (G @ x + h).reshape((n, n) if kind == "psd" else n)) for kind, n, G, h in model.blocks)
    return max(-least(kind, slack, False) for kind, slack in slacks)


def check(model, ways, seed, **options):
    problem, x, planted_value = restated(model, ways, seed)
    problem.solve(solver="SDPARA", **options)
    assert problem.status == model.status
    if model.status == "optimal":
        assert planted_value(problem.value) == pytest.approx(model.value, rel=1e-5, abs=1e-5)
        assert worst_violation(model, x.value) < 1e-5


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=15)
@given(seed=SEEDS, status=st.sampled_from(OUTCOMES), form=st.sampled_from(["auto", "primal", "dual"]))
def test_one_restatement_keeps_the_answer(way, seed, status, form):
    check(planted_model(seed, status), [way], seed, form=form)


@settings(max_examples=150, phases=[Phase.generate])
@given(seed=SEEDS, status=st.sampled_from(OUTCOMES), ways=st.sets(st.sampled_from(WAYS), min_size=2))
def test_many_restatements_give_no_false_answer(seed, status, ways):
    model = planted_model(seed, status)
    if "far origin" not in ways:
        return check(model, ways, seed)
    problem, x, planted_value = restated(model, ways, seed)  # together these can exhaust double precision
    problem.solve(solver="SDPARA")
    assert problem.status == status or (status, problem.status) == ("optimal", "optimal_inaccurate")
    if status == "optimal":
        tolerance = 1e-5 if problem.status == "optimal" else 1e-3
        assert planted_value(problem.value) == pytest.approx(model.value, rel=tolerance, abs=tolerance)


@given(seed=SEEDS, way=st.sampled_from(WAYS))
def test_with_another_objective_we_agree_with_clarabel_on_the_plain_model(seed, way):
    model = planted_model(seed, "optimal")
    model.R = np.vstack([model.R, np.eye(len(model.c))])
    model.blocks = [(kind, n, G, h + (kind != "zero") * unit(kind, n)) for kind, n, G, h in model.blocks]
    model.value = restated(model, [], seed)[0].solve(solver="CLARABEL")
    check(model, [way], seed)


def assert_relative(problem, value, power):
    scaled = cp.Problem(type(problem.objective)(10.0**power * problem.objective.expr), problem.constraints)
    assert scaled.solve(solver="SDPARA") / 10.0**power == pytest.approx(value, rel=1e-6, abs=0)
    assert scaled.status == "optimal"


POWERS = st.integers(-24, 24)


@given(seed=SEEDS, power=POWERS)
def test_the_objectives_factor_leaves_the_relative_error(seed, power):
    model = planted_model(seed, "optimal")
    assert_relative(restated(model, [], seed)[0], model.value, power)


@given(seed=SEEDS, power=POWERS, size=st.integers(-9, 9))
def test_a_homogeneous_quadratic_has_a_small_relative_error(seed, power, size):
    assert_relative(*homogeneous_quadratic(seed, 10.0**size), power)


@settings(max_examples=80)
@given(seed=SEEDS, power=POWERS, size=st.integers(0, 14))
def test_a_large_active_bound_sets_the_units(seed, power, size):
    assert_relative(*large_active_bound(seed, 10.0**size), power)


def unit(kind, n):
    return np.eye(n).ravel() if kind == "psd" else np.eye(n)[0] if kind == "soc" else np.ones(n)
