"""Large models on plain matrix variables, which go to the dual form before any other reduction."""

import cvxpy as cp
import numpy as np
import pytest
from entropies import gaussian

import cvxpy_sdpara  # noqa: F401
from sdpara_core.presolve.dual_form.matrix_variables import MatrixVariables

ORDER = 210


@pytest.fixture(autouse=True)
def takes_the_short_way(monkeypatch):
    calls, undo = [], MatrixVariables.undo
    monkeypatch.setattr(MatrixVariables, "undo", lambda *given, **named: calls.append(1) or undo(*given, **named))
    yield
    assert calls


def cost(seed, hermitian=False):
    C = gaussian(np.random.default_rng(seed), (ORDER, ORDER), hermitian)
    return C + C.conj().T


@pytest.mark.parametrize(("hermitian", "unit"), [(False, 1.0), (False, 1e-5), (True, 1e4)])
def test_the_least_eigenvalue_with_its_duals(hermitian, unit):
    C, X = cost(0, hermitian), cp.Variable((ORDER, ORDER), **{"hermitian" if hermitian else "symmetric": True})
    real = cp.real if hermitian else lambda each: each
    constraints = [X >> 0, real(cp.trace(X)) <= unit, real(X[0, 0]) <= 2 * unit]
    problem = cp.Problem(cp.Minimize(real(cp.sum(cp.multiply(C.conj(), X)))), constraints)
    problem.solve(solver="SDPARA", method="ipm")
    values, vectors = np.linalg.eigh(C)
    assert (problem.status, problem.value) == ("optimal", pytest.approx(unit * values[0], rel=1e-6))
    assert pytest.approx(np.outer(vectors[:, 0], vectors[:, 0].conj()), abs=1e-4) == X.value / unit
    assert [each.dual_value for each in constraints[1:]] == pytest.approx([-values[0], 0], abs=1e-4)
    assert constraints[0].dual_value == pytest.approx(C - values[0] * np.eye(ORDER), abs=1e-4)


def test_infeasible_and_unbounded_models():
    X = cp.Variable((ORDER, ORDER), PSD=True)
    objective = cp.Minimize(cp.sum(cp.multiply(cost(1), X)))
    for constraints, status in ([cp.trace(X) == 1, X[0, 1] >= 0.6], "infeasible"), ([X[0, 0] == 1], "unbounded"):
        problem = cp.Problem(objective, constraints)
        problem.solve(solver="SDPARA", method="ipm")
        assert problem.status == status


def test_new_numbers_start_from_the_last_solution():
    C, X, trace = cost(2), cp.Variable((ORDER, ORDER), PSD=True), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [cp.trace(X) == trace])
    for trace.value in (1.0, 1.01):
        assert problem.solve(solver="SDPARA", method="ipm") == pytest.approx(trace.value * np.linalg.eigvalsh(C)[0])
    assert "starting from its solution" in problem.solver_stats.extra_stats.attempts[0].reason


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_elements_that_nothing_else_names_take_their_units_from_the_diagonal(unit):
    n = 340
    X = cp.Variable((n, n), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.diag(X, 1))), [cp.diag(X) == unit])
    problem.solve(solver="SDPARA", method="ipm", chordal="off", symmetry="off")
    assert (problem.status, problem.value) == ("optimal", pytest.approx(-(n - 1) * unit, rel=1e-6))
