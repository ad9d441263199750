"""Split blocks, judged on the original data by dense arithmetic."""

import shutil
import tracemalloc

import cvxpy as cp
import numpy as np
import picos
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import Dense, inner, interior
from processes import ROOT, sdpara, strict_json

import cvxpy_sdpara.picos  # noqa: F401
from sdpara_core import Problem, solve, write
from sdpara_core.data.program import Point
from sdpara_core.presolve.chordal.choice import conversion_for
from sdpara_core.presolve.linear.least_change import nearer_to_equations
from sdpara_core.presolve.settings import PresolveSettings
from sdpara_core.problem import problem_of
from sdpara_core.result import point_of, solution_of

SEEDS = st.integers(0, 10**6)


def sparse_pattern(rng, n):
    pattern = np.eye(n, k=1, dtype=bool) | (rng.random((n, n)) < 1 / n) | np.eye(n, dtype=bool)
    return (pattern | pattern.T)[np.ix_(*[rng.permutation(n)] * 2)]


def sparse_problem(seed, n=14, m=8, hermitian=False, status="optimal"):
    """Two sparse blocks and a cone, strictly feasible on both sides unless a status is asked for."""
    rng = np.random.default_rng(seed)
    patterns = [sparse_pattern(rng, n), sparse_pattern(rng, n // 2)]

    def block(pattern):
        H = pattern * (rng.random(pattern.shape) < 0.5) * (rng.standard_normal((*pattern.shape, 2)) @ [1, 1j])
        H = H + H.conj().T
        return np.block([[H.real, -H.imag], [H.imag, H.real]]) if hermitian else H.real

    F = [[block(patterns[0]), rng.standard_normal(3), block(patterns[1])] for _ in range(m + 1)]
    kinds = ["psd", "soc", "psd"]
    unit = [np.eye(len(F[0][0])), np.eye(3)[0], np.eye(len(F[0][2]))]
    Y = [interior(rng, kind, len(part)) for kind, part in zip(kinds, unit)]
    if status == "primal_infeasible":
        F = [[f - (inner(M, Y) - (k == 0)) / inner(unit, Y) * e for f, e in zip(M, unit)] for k, M in enumerate(F)]
    else:
        F[0] = [f - 9 * e for f, e in zip(F[0], unit)]
    dense = Dense(np.zeros(m), F, kinds)
    dense.c = dense.products(Y)[1:]
    if status == "dual_infeasible":
        F[1], dense.c[0] = [0.1 * f + e for f, e in zip(F[1], unit)], -1.0
    return dense


def banded(n):
    """min Σ x  s.t.  Diag(x) - A is PSD, where A has ones on two diagonals each side. Its optimum is the sum of A."""
    line = np.arange(n)
    row, col = np.r_[line, line[:-1], line[:-2]], np.r_[line, line[1:], line[2:]]
    return Problem.from_entries(np.ones(n), [n], np.where(row == col, row + 1, 0), 0 * row, row, col, np.ones(len(row)))


@given(SEEDS, st.booleans(), st.sampled_from([1e-7, 1e-2]))
def test_the_answer_and_its_errors_are_the_originals(seed, hermitian, eps):
    dense = sparse_problem(seed, hermitian=hermitian)
    result = solve(dense.problem(), chordal="on", eps=eps)
    assert result.status == "optimal" and solution_of(result).conversion.pattern.hermitian[0] == hermitian
    assert dense.dimacs(result) == pytest.approx(result.dimacs, abs=eps / 10)
    assert np.abs(dense.dimacs(result)).max() <= eps


@given(SEEDS, st.booleans(), st.sampled_from(["primal_infeasible", "dual_infeasible"]))
def test_rays_are_the_originals(seed, hermitian, status):
    dense = sparse_problem(seed, hermitian=hermitian, status=status)
    dense.assert_ray(solve(dense.problem(), chordal="on"), status)


def test_nothing_of_the_order_squared_is_made_until_it_is_asked_for(tmp_path):
    n = 10_000
    tracemalloc.start()
    result = solve(banded(n), checkpoint=tmp_path / "saved", checkpoint_interval=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 4
    assert (result.status, result.primal_objective) == ("optimal", pytest.approx(4 * n - 6))
    assert len(result.x) == n


def test_the_completion_has_a_low_rank():
    values = np.linalg.eigvalsh(solve(banded(300)).Y[0])
    assert values[-1] == pytest.approx(300) and np.abs(values[:-1]).max() < 1e-3
    assert (np.abs(values) > 1e-11).sum() < 40


@pytest.mark.parametrize(("first", "second"), [("on", "off"), ("off", "on")])
def test_a_checkpoint_resumes_with_any_choice_and_on_ranks(tmp_path, first, second):
    dense, path = sparse_problem(0, n=30, hermitian=True), tmp_path / "saved"
    whole = solve(dense.problem(), chordal=first).iterations
    solve(dense.problem(), chordal=first, checkpoint=path, max_iters=4, ranks=2)
    resumed = solve(dense.problem(), chordal=second, checkpoint=path, ranks=2)
    dense.assert_solved(resumed)
    assert 4 < resumed.iterations <= whole + 1


def test_a_stored_checkpoint_of_version_2_resumes(tmp_path):
    shutil.copy(ROOT / "tests" / "fixtures" / "banded-v2.checkpoint", tmp_path / "saved")
    seen = []
    result = solve(banded(12), checkpoint=tmp_path / "saved", callback=seen.append)
    assert (result.status, result.primal_objective) == ("optimal", pytest.approx(42))
    assert seen[0].iteration == 3 and {step.attempt for step in seen} == {1}


def test_the_command_says_what_was_split_and_writes_whole_blocks(tmp_path):
    write(banded(200), path := tmp_path / "band.dat-s")
    (split,) = strict_json(sdpara("inspect", path, "--json").stdout)["split"]
    assert (split["block"], split["order"]) == (0, 200) and split["largest"] < 40
    assert "block 1 of order 200 is split" in sdpara("solve", path, "--solution", tmp_path / "out").stdout
    assert np.loadtxt(tmp_path / "out", skiprows=1)[:, 0].tolist().count(2) == 200 * 201 // 2
    assert "split" not in sdpara("inspect", path, "--chordal", "off").stdout


@pytest.mark.parametrize("spelling", ["PSD", "twice", "shifted", "scaled", "hermitian", "inequality"])
def test_a_model_agrees_with_clarabel(spelling, capsys):
    rng, n = np.random.default_rng(1), 12
    C = sparse_pattern(rng, n) * (rng.standard_normal((n, n, 2)) @ [1, 1j * (spelling == "hermitian")])
    C = C + C.conj().T if spelling == "hermitian" else (C + C.T).real
    X = cp.Variable(
        (n, n), **{{"PSD": "PSD", "twice": "PSD", "hermitian": "hermitian"}.get(spelling, "symmetric"): True}
    )
    if spelling == "inequality":
        X = cp.Variable(n)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(X)), [cp.diag(X) >> C])
    else:
        units = np.geomspace(1, 1e3, n)
        inside = {"shifted": X + 0.05, "scaled": cp.multiply(np.outer(units, units), X)}.get(spelling, X)
        cost = cp.sum(cp.multiply(C, X))
        constraints = [cp.diag(X) == 1] + [inside >> 0] * (spelling != "PSD")
        problem = cp.Problem(cp.Minimize(cp.real(cost) if spelling == "hermitian" else cost), constraints)
    expected, dual = problem.solve(solver="CLARABEL"), problem.constraints[0].dual_value
    assert problem.solve(solver="SDPARA", chordal="on", verbose=True) == pytest.approx(expected, rel=1e-5)
    assert "is split into" in capsys.readouterr().out
    assert problem.constraints[0].dual_value == pytest.approx(dual, abs=2e-2)
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-6
    assert spelling not in ("PSD", "twice") or np.linalg.eigvalsh(X.value)[0] > -1e-6


@pytest.mark.parametrize(("bound", "status"), [(1.1, "infeasible"), (None, "unbounded")])
def test_a_matrix_variable_has_its_rays(bound, status):
    X = cp.Variable((10, 10), PSD=True)
    constraints = [cp.diag(X) == 1, X[3, 4] >= bound] if bound else [X[0, 0] == 1]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.diag(X, 1))), constraints)
    problem.solve(solver="SDPARA", chordal="on")
    assert problem.status == status


def test_through_picos(capsys):
    model, X = picos.Problem(), picos.SymmetricVariable("X", 120)
    model.maximize = picos.Constant(np.eye(120, k=1)) | X
    model.add_list_of_constraints([X >> 0, picos.maindiag(X) == 1])
    model.solve(solver="sdpara", verbosity=1)
    assert "is split into" in capsys.readouterr().out
    assert X.np == pytest.approx(np.ones((120, 120)), abs=1e-4)


def test_the_cliques_of_an_arrowhead_form_a_chain():
    """min t + w'd with [[t, a'], [a, diag(d)]] PSD has the value 2 Σ |a_i| √w_i."""
    rng, n = np.random.default_rng(0), 3000
    a, w, i = rng.standard_normal(n), 1 + rng.random(n), np.arange(n)
    entries = np.r_[1, 2 + i, 0 * i], np.zeros(2 * n + 1), np.r_[0, 1 + i, 0 * i], np.r_[0, 1 + i, 1 + i]
    result = solve(Problem.from_entries(np.append(1, w), [n + 1], *entries, np.r_[np.ones(n + 1), -a]), method="ipm")
    assert result.status == "optimal" and result.primal_objective == pytest.approx(2 * np.abs(a) @ np.sqrt(w))
    assert result.scm == "sparse" and result.per_rank[0].scm_bytes < 200 * result.m


@pytest.mark.parametrize("spelling", ["transposed", "masked"])
def test_a_variable_is_split_once_its_ties_are_gone(spelling, tmp_path, capsys):
    n, rng = 120, np.random.default_rng(0)
    band = np.abs(np.subtract.outer(np.arange(n), np.arange(n))) <= 2
    C = rng.standard_normal((n, n))
    C = C + C.T if spelling == "masked" else (C + C.T) * band
    X = cp.Variable((n, n), symmetric=spelling == "masked")
    tie = cp.multiply(~band, X) == 0 if spelling == "masked" else X == X.T
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [X >> 0, cp.diag(X) == 1, tie])
    whole = problem.solve(solver="SDPARA", chordal="off")
    duals = problem.constraints[1].dual_value
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="SDPARA", max_iters=3, checkpoint=tmp_path / "saved")
    assert problem.solve(solver="SDPARA", checkpoint=tmp_path / "saved", verbose=True) == pytest.approx(whole)
    assert problem.status == "optimal" and "is split into" in capsys.readouterr().out
    assert max(each.violation().max() for each in problem.constraints) < 1e-6
    assert problem.constraints[1].dual_value == pytest.approx(duals, abs=1e-3)
    Z, y, multipliers = (each.dual_value for each in problem.constraints)
    from_tie = ~band * multipliers if spelling == "masked" else multipliers - multipliers.T
    assert np.abs(C - Z + np.diag(y) + from_tie).max() < 1e-5


@pytest.mark.parametrize("hermitian", [False, True])
def test_a_small_change_restores_the_equations_and_keeps_the_cliques_in_agreement(hermitian):
    program = sparse_problem(0, hermitian=hermitian).program()
    conversion = conversion_for(program, "on", PresolveSettings())
    split = conversion.reduced
    x, X, Y = point_of(solve(problem_of(split), chordal="off"))
    spoilt = conversion.reconciled(Point(x, X, Y * (1 + 1e-4)), ray=False)
    restored = conversion.reconciled(spoilt._replace(Y=nearer_to_equations(split, spoilt, conversion.home())), False)
    before, after = (np.linalg.norm(split.products(point.Y)[1:] - split.c) for point in (spoilt, restored))
    assert after < before / 90 and np.linalg.norm(restored.Y - spoilt.Y) < 2e-4 * np.linalg.norm(Y)
