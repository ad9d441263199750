"""ADMM, and the choice between the methods."""

import json

import cvxpy as cp
import numpy as np
import pytest
from oracle import CURVED, MIXED, chain, disguised, planted, planted_ray
from scipy import sparse

import cvxpy_sdpara  # noqa: F401
from sdpara_core import InputError, MemoryLimitError, Problem, read, solve, write
from sdpara_core.cli.main import main
from sdpara_core.methods.admm.data import Objective
from sdpara_core.methods.admm.linear_system import Factored, TinyBlocks, linear_system
from sdpara_core.methods.settings import AdmmSettings, PlannerSettings, Settings
from sdpara_core.problem import program_of
from sdpara_core.runtime.clock import Clock
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.solver import solve_program


def cliques_theta(n=120, parts=8):
    """Disjoint cliques with most edges between them. One node of each is independent, so θ is their number."""
    i, j = np.triu_indices(n, 1)
    edge = (i % parts == j % parts) | ((np.random.default_rng(0).random(len(i)) < 0.7) & (j >= parts))
    rows, cols = np.triu_indices(n)
    matrix = np.r_[0 * rows, np.ones(n), 2 + np.arange(edge.sum())]
    row, col = np.r_[rows, range(n), i[edge]], np.r_[cols, range(n), j[edge]]
    return Problem.from_entries(np.eye(1, 1 + edge.sum())[0], [n], matrix, 0 * row, row, col, np.ones(len(row)))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("blocks", [MIXED, CURVED])
def test_planted_problems_of_every_cone(seed, blocks):
    dense = planted(seed, 8, blocks)
    dense.assert_solved(result := solve(dense.problem(), method="admm"))
    assert result.method == "admm" and result.scm == "none"
    assert result.primal_objective == pytest.approx(solve(dense.problem(), method="ipm").primal_objective, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_problem_in_odd_units(seed):
    dense = disguised(planted(seed), seed)
    dense.assert_solved(solve(dense.problem(), method="admm"))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("status", ["primal_infeasible", "dual_infeasible"])
def test_a_ray_is_found_and_holds(seed, status):
    dense = planted_ray(seed, status)
    dense.assert_ray(solve(dense.problem(), method="admm"), status)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_divide_the_blocks(ranks):
    for dense in (chain(), planted(1, 8, CURVED), planted(0, 5, [("psd", 6)])):
        dense.assert_solved(solve(dense.problem(), method="admm", ranks=ranks))
    dense = planted_ray(0, "primal_infeasible")
    dense.assert_ray(solve(dense.problem(), method="admm", ranks=ranks), "primal_infeasible")


def test_one_block_stays_on_the_first_rank_and_resumes_there(tmp_path, capfd):
    dense, options = planted(0, 5, [("psd", 12)]), {"method": "admm", "ranks": 2, "checkpoint": tmp_path / "saved"}
    assert solve(dense.problem(), max_iters=1, verbose=True, **options).status == "iteration_limit"
    assert "in an iteration; ranks = 1" in capfd.readouterr().out
    dense.assert_solved(solve(dense.problem(), **options))


def models(rng):
    n = 8
    G, X, H = rng.standard_normal((n, n)), cp.Variable((n, n), PSD=True), cp.Variable((4, 4), hermitian=True)
    x, C = cp.Variable(n), rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4))
    yield cp.Problem(cp.Minimize(cp.sum_squares(X - G)), [cp.diag(X) == 1])
    yield cp.Problem(cp.Minimize(cp.quad_form(x, G @ G.T) + cp.sum_squares(G @ x - 1) + cp.norm1(x)), [cp.sum(x) == 3])
    yield cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(G @ G.T @ X) - 0.1 * cp.sum(cp.abs(X))))
    yield cp.Problem(
        cp.Maximize(cp.real(cp.trace(C @ H))), [H >> 0, cp.trace(H) == 1, cp.partial_transpose(H, (2, 2), 0) >> 0]
    )
    yield cp.Problem(cp.Minimize(cp.trace(X)), [X >> 0, X >= 1e3, X[0, 1] <= 999])
    yield cp.Problem(cp.Maximize(X[0, 1]), [X[2, 2] == 1])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("number", range(6))
def test_models_agree_with_clarabel(number):
    model = list(models(np.random.default_rng(0)))[number]
    expected, status = model.solve(solver="CLARABEL"), model.status.removesuffix("_inaccurate")
    assert model.solve(solver="SDPARA", method="admm") == pytest.approx(expected, rel=1e-6)
    assert model.status == status and model.solver_stats.extra_stats.method == "admm"


def test_the_keyword_method_is_not_passed_to_another_solver():
    with pytest.raises(ValueError, match="option of SDPARA"):
        next(models(np.random.default_rng(0))).solve(solver="SCS", method="admm")
    with pytest.raises(InputError, match="interior-point"):
        solve(planted(0).problem(), method="admm", scm="dense")


@pytest.mark.parametrize("kind", [TinyBlocks, Factored])
@pytest.mark.parametrize("penalty", [1.0, 1e3])
def test_the_linear_system_agrees_with_a_dense_solve(kind, penalty):
    rng, m = np.random.default_rng(0), 300
    short = sparse.eye_array(m) if kind is TinyBlocks else sparse.eye_array(m) + 0.5 * sparse.eye_array(m, k=1)
    long = sparse.random_array((5, m), density=0.5, rng=rng)
    A, S = sparse.vstack([short, long], format="csr"), 3 * sparse.csr_array(long)[:2]
    P = short.T @ sparse.diags_array(rng.random(m)) @ short  # a chain in P joins all variables
    system, rhs = linear_system(A, Objective(np.zeros(m), sparse.csr_array(P), S, np.zeros(2), 0.0)), rng.random(m)
    assert isinstance(system, kind)
    with Threads(1) as threads:
        system.factor(penalty, threads, Clock())
        assert system.solve(rhs) == pytest.approx(
            np.linalg.solve((A.T @ A + (P + S.T @ S) / penalty).toarray(), rhs), abs=1e-6
        )


def test_a_limit_gives_the_best_point_and_a_checkpoint_resumes(tmp_path):
    dense, seen = chain(), []
    stopped = solve(dense.problem(), method="admm", max_iters=2, checkpoint=tmp_path / "c")
    assert stopped.status == "iteration_limit" and stopped.dimacs == pytest.approx(dense.dimacs(stopped), abs=1e-9)
    saved = (tmp_path / "c").read_bytes()
    for method, used in (("auto", "admm"), ("ipm", "ipm")):
        (tmp_path / "c").write_bytes(saved)
        dense.assert_solved(
            result := solve(dense.problem(), method=method, checkpoint=tmp_path / "c", callback=seen.append)
        )
        assert result.method == used
    assert seen[0].iteration == 2 and seen[0].gap < 0.01


def test_a_costly_scm_is_avoided_and_the_log_says_why(capsys, tmp_path):
    result = solve(cliques_theta(), verbose=True)
    assert (result.status, result.method) == ("optimal", "admm") and result.primal_objective == pytest.approx(8)
    assert "trying ADMM first" in capsys.readouterr().out
    write(cliques_theta(), tmp_path / "p.dat-s")
    main(["inspect", str(tmp_path / "p.dat-s"), "--json"])
    facts = json.loads(capsys.readouterr().out)
    assert facts["method"] == "admm" and facts["admm_peak_bytes"] < facts["peak_bytes"]
    assert solve(planted(0).problem()).method == "ipm"


def test_a_problem_is_refused_only_if_neither_method_fits():
    options = {"max_iters": 100, "memory_limit": "160MB"}  # so few iterations speak for the interior-point method
    for method in ("ipm", "auto"):  # the first has only the other form to turn to
        result = solve(cliques_theta(), method=method, **options)
        assert result.primal_objective == pytest.approx(8) and "does not fit" in result.attempts[0].reason
    with pytest.raises(MemoryLimitError):
        solve(cliques_theta(), memory_limit="50MB")


def test_admm_gives_way_where_it_crawls(public, capsys):
    settings = Settings(
        admm=AdmmSettings(fewest_steps=0.0, set_up_per_entry=0.0), planner=PlannerSettings(least_rival=0.0)
    )
    result = solve_program(program_of(read(public("sdplib/control3"))), {"verbose": True}, settings)
    assert (result.status, result.method) == ("optimal", "ipm") and result.primal_objective == pytest.approx(13.63327)
    assert "changing to the interior-point method" in capsys.readouterr().out


def test_a_trial_gives_way_at_its_limit_and_goes_on_if_the_other_method_does_not_fit(capsys):
    settings, program = (
        Settings(admm=AdmmSettings(trial_shares=(0.001, 0.001), fewest_steps=0.0, set_up_per_entry=0.0)),
        program_of(cliques_theta()),
    )
    assert solve_program(program, {"max_iters": 30}, settings).status == "optimal"
    seen = []
    result = solve_program(program, {"memory_limit": "160MB", "verbose": True, "callback": seen.append}, settings)
    assert (result.status, result.method) == ("optimal", "admm") and "does not fit" in capsys.readouterr().out
    last, first = [step for step in seen if step.attempt == 1][-1], next(step for step in seen if step.attempt == 2)
    assert first.gap == pytest.approx(last.gap, rel=1e-2)
