"""The low-rank method, against the interior-point method, planted solutions and dense eigenvalues."""

import json
import sys

import cvxpy as cp
import numpy as np
import picos
import pytest
from entropies import gaussian
from processes import mpiexec, sdpara
from scipy import sparse

import cvxpy_sdpara.picos  # noqa: F401
from sdpara_core import InputError, MemoryLimitError, Problem, Solver, read, solve, write
from sdpara_core.cholesky.sparse_matrix import Pattern
from sdpara_core.methods.lowrank.workspace import Factoriser
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.verdict import definite
from sdpara_core.verdict.definite import Certifier, Slack


def edges(rng, n, degree=5):
    i, j = np.append(rng.integers(n, size=(2, n * degree // 2)), [np.arange(n), np.roll(np.arange(n), 1)], axis=1)
    return np.divmod(np.unique((np.minimum(i, j) * n + np.maximum(i, j))[i != j]), n)


def one_block(c, n, *parts, **more):
    """Each part is (matrix, row, col, value)."""
    matrix, row, col, value = map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts)))
    return Problem.from_entries(c, [n], matrix, 0 * matrix, row, col, value, **more)


def unit_diagonal(n, values=1.0):
    return 1 + np.arange(n), np.arange(n), np.arange(n), values


def max_cut(rng, n=60, hermitian=False):
    i, j = edges(rng, n)
    return one_block(np.ones(n), n, (0, i, j, gaussian(rng, len(i), hermitian)), unit_diagonal(n))


def phases(rng):
    return max_cut(rng, 40, hermitian=True)


def odd_diagonal(rng, n=50):
    (i, j), units = edges(rng, n), 10 ** rng.uniform(-2, 2, n)
    signs = rng.choice([-3.0, 0.1], n)
    return one_block(
        signs * units**2, n, (0, i, j, rng.normal(size=len(i)) / units[i] / units[j]), unit_diagonal(n, signs)
    )


def rotations(rng, count=20):
    (i, j), (p, q), rows = edges(rng, count), np.indices((3, 3)).reshape(2, -1), rng.permutation(3 * count)
    a, b = ((3 * np.arange(count)[:, None] + each).ravel() for each in np.triu_indices(3))
    cost = (0, rows[(3 * i[:, None] + p).ravel()], rows[(3 * j[:, None] + q).ravel()], rng.normal(size=9 * len(i)))
    return one_block(1.0 * (a == b), 3 * count, cost, (1 + np.arange(len(a)), rows[a], rows[b], 1.0))


def unitaries(rng, count=12):
    """Each Hermitian element off the diagonal has one equation for its real part, and one for its imaginary part."""
    (i, j), (p, q), rows = edges(rng, count), np.indices((3, 3)).reshape(2, -1), rng.permutation(3 * count)
    a, b = (rows[3 * np.arange(count)[:, None] + each].ravel() for each in np.indices((3, 3)).reshape(2, -1))
    cost = (0, rows[(3 * i[:, None] + p).ravel()], rows[(3 * j[:, None] + q).ravel()], gaussian(rng, 9 * len(i), True))
    return one_block(1.0 * (a == b), 3 * count, cost, (1 + np.arange(len(a)), a, b, np.where(a < b, 2j, 1.0)))


def theta(rng, n=40):
    (i, j), every = edges(rng, n), np.arange(n)
    parts = (1, every, every, 1.0), (2 + np.arange(len(i)), i, j, 1.0)
    return one_block(np.eye(len(i) + 1)[0], n, *parts, low_rank=[(0, 0, 1.0, np.ones(n))])


def balanced_cut(rng, n=50):
    i, j = edges(rng, n)
    return one_block(
        np.append(np.ones(n), 4.0), n, (0, i, j, 1.0), unit_diagonal(n), low_rank=[(0, n + 1, 1, np.ones(n))]
    )


def retrieval(rng, n=10):
    A, z = gaussian(rng, (n, 6 * n), True), gaussian(rng, n, True)
    terms = [(0, 1 + np.arange(6 * n), np.ones(6 * n), A)]
    return one_block(np.abs(z.conj() @ A) ** 2, n, (0, np.arange(n), np.arange(n), -1.0), low_rank=terms)


def mixed_blocks(rng):
    def blocks():
        A, B = rng.normal(size=(6, 6)), gaussian(rng, (4, 4), True)
        return [A + A.T, B + B.conj().T, rng.normal(size=3), rng.normal(size=2)]

    F, x, unit = [blocks() for _ in range(8)], rng.normal(size=8), [np.eye(6), np.eye(4), np.ones(3), np.zeros(2)]
    F0 = [sum(each * matrix[b] for each, matrix in zip(x, F)) - unit[b] for b in range(4)]
    return Problem(
        [sum(map(np.vdot, matrix, unit)).real for matrix in F], [F0, *F], ["psd", "hermitian", "diagonal", "zero"]
    )


FAMILIES = [max_cut, phases, odd_diagonal, rotations, unitaries, theta, balanced_cut, retrieval, mixed_blocks]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(2))
def test_it_agrees_with_the_interior_point_method_and_its_errors_are_true(family, seed):
    problem = family(np.random.default_rng(seed))
    result, other = solve(problem, method="lowrank"), solve(problem, method="ipm")
    assert (result.status, result.method, result.certificate) == ("optimal", "lowrank", "cholesky")
    assert result.primal_objective == pytest.approx(other.primal_objective, rel=2e-5)
    assert result.primal_objective == pytest.approx(problem.c @ result.x)
    assert max(map(abs, result.dimacs)) <= 1e-7
    assert np.linalg.eigvalsh(result.X[0])[0] >= -1e-7 * (1 + np.abs(other.X[0]).max()) * 100
    for each in (result, other):
        R = each.factor(0)
        assert pytest.approx(each.Y[0], abs=1e-5 * np.abs(each.Y[0]).max()) == R @ R.conj().T
    assert result.factor(0).shape[1] <= len(R)


@pytest.mark.parametrize(
    ("family", "kept"),
    [(max_cut, 60), (phases, 40), (odd_diagonal, 50), (rotations, 120), (unitaries, 108), (theta, 1)],
)
def test_fixed_diagonals_and_traces_are_found(family, kept, capsys):
    solve(family(np.random.default_rng(0)), method="lowrank", verbose=True, max_iters=0)
    assert f"; {kept} of " in capsys.readouterr().out


@pytest.mark.parametrize("hermitian", [False, True])
def test_identity_blocks_of_a_model_are_kept_though_it_states_both_triangles(hermitian, capsys):
    G = gaussian(np.random.default_rng(0), (12, 12), hermitian)
    X = cp.Variable((12, 12), hermitian=True) if hermitian else cp.Variable((12, 12), symmetric=True)
    gain = cp.trace((G + G.conj().T) @ X)
    blocks = [X[at : at + 2, at : at + 2] == np.diag([4.0, 0.5]) for at in range(0, 12, 2)]
    problem = cp.Problem(cp.Maximize(cp.real(gain) if hermitian else gain), [X >> 0, *blocks])
    value = problem.solve(solver="SDPARA", method="lowrank", verbose=True)
    count = 24 * (1 + hermitian)
    assert f"; {count} of {count} equations" in capsys.readouterr().out
    assert (problem.status, value) == ("optimal", pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6))


def test_the_rank_grows_out_of_the_local_minima_of_its_start():
    """The planted solution has the rank 30, so any stationary point of the first rank, 8, is spurious."""
    rng, n = np.random.default_rng(0), 80
    R = rng.normal(size=(n, 30))
    R /= np.linalg.norm(R, axis=1, keepdims=True)
    (i, j), S = np.triu_indices(n), np.eye(n) - R @ np.linalg.pinv(R)
    k, fixed = np.triu_indices(n, 1), rng.permutation(n * (n - 1) // 2)[:900]
    a, b = k[0][fixed], k[1][fixed]
    c = np.append(np.ones(n), 2 * np.vecdot(R[a], R[b]))
    result = solve(
        one_block(c, n, (0, i, j, -S[i, j]), unit_diagonal(n), (n + 1 + np.arange(900), a, b, 1.0)), method="lowrank"
    )
    assert result.status == "optimal"
    assert result.Y[0] == pytest.approx(R @ R.T, abs=1e-5)
    assert result.factor().shape[1] >= 30


def test_a_twisted_state_is_refuted_and_left(tmp_path):
    """Phases that wind once around a ring are a local minimum of rank one in the complex numbers."""
    from sdpara_core.data.program import Point
    from sdpara_core.formats.checkpoint import Checkpoint, CheckpointFile
    from sdpara_core.problem import program_of

    n, path = 50, str(tmp_path / "state")
    ring = one_block(np.ones(n), n, (0, np.arange(n), np.roll(np.arange(n), 1), 1.0), unit_diagonal(n))
    R = np.zeros((n, 8))
    R[:, 0], R[:, 1] = np.cos(2 * np.pi * np.arange(n) / n), np.sin(2 * np.pi * np.arange(n) / n)
    CheckpointFile(path, program_of(ring)).save(
        Checkpoint(Point(np.zeros(n), np.zeros(0), R.ravel()), 1.0, {"lowrank": True}, 0)
    )
    stopped = solve(ring, checkpoint=path, max_iters=0)
    assert (stopped.status, stopped.dual_objective) == ("iteration_limit", pytest.approx(2 * n * np.cos(2 * np.pi / n)))
    assert -np.linalg.eigvalsh(stopped.X[0])[0] / 2 <= stopped.dimacs[3] < 0.05
    result = solve(ring, checkpoint=path)
    assert (result.status, result.primal_objective) == ("optimal", pytest.approx(2 * n))


@pytest.mark.parametrize("affordable", [0.0, np.inf], ids=["lanczos", "cholesky"])
@pytest.mark.parametrize("terms", [0, 2])
def test_a_certificate_finds_an_eigenvalue_that_hides_among_many_zeros(affordable, terms, monkeypatch):
    monkeypatch.setattr(definite, "AFFORDABLE", affordable)
    rng, n, delta = np.random.default_rng(0), 400, 1e-7
    U, V = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, terms)) / n
    for least, known in [(-0.7 * delta, 20), (-1.3 * delta, 20), (-0.7 * delta, 0), (-1.3 * delta, 0)]:
        whole = (U * np.concatenate([np.zeros(20), [least], np.linspace(0.01, 1, n - 21)])) @ U.T
        S = Slack(sparse.csr_array((whole + whole.T) / 2 - V @ V.T), V, np.ones(terms))
        with Threads(1) as threads:
            certifier = Certifier(Pattern(sparse.csr_array(~np.eye(n, dtype=bool))), terms > 0, threads)
            assert certifier.holds(S, delta, U[:, :known]) == (least > -delta)


def test_an_infeasible_problem_ends_with_its_true_errors():
    n = 30
    problem = one_block(np.append(np.ones(n), 4.0), n, (0, [0], [2], 1.0), unit_diagonal(n), ([n + 1], 0, 1, 1.0))
    result = solve(problem, method="lowrank")
    assert result.status == "stalled"
    assert result.dimacs[0] == pytest.approx(abs(2 * result.Y[0][0, 1] - 4) / 5)
    assert solve(problem).status == "dual_infeasible"


@pytest.fixture(scope="module")
def large():
    problem = max_cut(np.random.default_rng(0), 30_000)
    return problem, solve(problem, eps=1e-2)


def test_the_planner_takes_it_for_a_block_that_no_other_method_could_hold(large, monkeypatch):
    result = large[1]
    assert (result.status, result.method, result.certificate) == ("optimal", "lowrank", "lanczos")
    assert np.linalg.norm(result.factor(0), axis=1) == pytest.approx(1.0)
    monkeypatch.setattr("sdpara_core.runtime.memory.available_bytes", lambda: 10**9)
    with pytest.raises(MemoryLimitError, match=r"result.Y, with a block of order 30,000, .* use result.factor"):
        len(result.Y)


def test_ranks_share_one_block(large, capsys):
    result = solve(large[0], eps=1e-2, ranks=2, threads=1, verbose=True)
    assert "kept exactly; ranks = 2" in capsys.readouterr().out
    assert (result.status, result.primal_objective) == ("optimal", pytest.approx(large[1].primal_objective, rel=1e-2))
    assert result.factor(0).shape[0] == 30_000


@pytest.mark.parametrize("family", [phases, rotations, balanced_cut, mixed_blocks])
def test_ranks_agree_with_one_process_on_each_kind_of_constraint(family):
    script = f"""
import numpy as np
from mpi4py import MPI
from methods.test_low_rank import {family.__name__} as family, solve
from sdpara_core.methods.lowrank import statement
statement.SHARED_FROM = statement.CHEAP_FACTOR = 0
problem = family(np.random.default_rng(0))
result, alone = solve(problem, method="lowrank", comm=MPI.COMM_WORLD, threads=1), solve(problem, method="lowrank")
assert result.status == "optimal" and abs(result.primal_objective / alone.primal_objective - 1) < 1e-5
"""
    done = mpiexec(2, sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr


def torus(rng, side=24):
    at, n = np.arange(side**2).reshape(side, side), side**2
    i, j = np.tile(at.ravel(), 2), np.append(np.roll(at, 1, 0), np.roll(at, 1, 1))
    return one_block(np.ones(n), n, (0, i, j, rng.choice([-1.0, 1.0], 2 * n)), unit_diagonal(n))


@pytest.mark.parametrize("family", [torus, rotations, balanced_cut, retrieval, mixed_blocks])
def test_a_small_or_preconditioned_problem_is_solved_by_the_leader_while_the_others_wait(family):
    script = f"""
import numpy as np
from mpi4py import MPI
from methods.test_low_rank import {family.__name__} as family, solve
problem = family(np.random.default_rng(0))
result, alone = solve(problem, method="lowrank", comm=MPI.COMM_WORLD, threads=1), solve(problem, method="lowrank")
assert result.status == "optimal" and abs(result.primal_objective / alone.primal_objective - 1) < 1e-5
assert {family is not torus} or result.per_rank[0].scm_bytes > 0  # it was preconditioned
"""
    done = mpiexec(2, sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr


def test_a_solver_on_ranks_starts_from_the_factor_that_the_leader_found_alone():
    solver = Solver(torus(np.random.default_rng(0)), method="lowrank", ranks=2, threads=1)
    first, again = solver.solve(), solver.solve()
    assert again.status == "optimal" and again.iterations < first.iterations / 2


@pytest.mark.parametrize("ranks", [1, 3])
def test_sweeps_reach_the_optimum_with_odd_units_and_isolated_nodes(ranks):
    script = """
import numpy as np
from mpi4py import MPI
from methods.test_low_rank import edges, one_block, solve, unit_diagonal
from sdpara_core.methods.lowrank import statement, sweeps
statement.SHARED_FROM = statement.CHEAP_FACTOR = 0
rng, n, steps, step = np.random.default_rng(0), 400, [], sweeps.Sweeps.step
sweeps.Sweeps.step = lambda *arguments: steps.append(1) or step(*arguments)
(i, j), units = edges(rng, n - 10, 8), 10 ** rng.uniform(-2, 2, n)
problem = one_block(-3 * units**2, n, (0, i, j, rng.normal(size=len(i)) / units[i] / units[j]), unit_diagonal(n, -3.0))
result, other = solve(problem, method="lowrank", comm=MPI.COMM_WORLD, threads=1), solve(problem, method="ipm")
assert len(steps) > 5 and result.status == "optimal"
assert abs(result.primal_objective / other.primal_objective - 1) < 1e-6
"""
    done = mpiexec(ranks, sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr


def test_a_band_goes_to_cliques_without_a_trial():
    n, rng = 15_000, np.random.default_rng(0)
    bands = [(0, np.arange(n - k), np.arange(k, n), rng.normal(size=n - k)) for k in range(1, 6)]
    result = solve(one_block(np.ones(n), n, *bands, unit_diagonal(n)))
    assert [(each.method, each.outcome) for each in result.attempts] == [("ipm", "optimal")]


def test_a_trial_that_crawls_hands_over():
    from dataclasses import replace

    from sdpara_core.methods.settings import DEFAULTS
    from sdpara_core.problem import program_of
    from sdpara_core.solver import solve_program

    crawling = replace(DEFAULTS.lowrank, least_order=10, fullest=1.0, per_entry=0.0, most_products=1)
    settings = replace(DEFAULTS, lowrank=crawling, planner=replace(DEFAULTS.planner, least_rival=0.0))
    result = solve_program(program_of(max_cut(np.random.default_rng(0))), {}, settings)
    assert [(each.method, each.outcome) for each in result.attempts] == [("lowrank", "paused"), ("ipm", "optimal")]


def test_limits_callbacks_checkpoints_and_warm_starts(tmp_path):
    problem, seen, path = max_cut(np.random.default_rng(0), 1500), [], tmp_path / "state"
    whole = solve(problem, callback=seen.append)
    assert (whole.method, len(seen)) == ("lowrank", whole.iterations + 1)
    assert solve(problem, method="lowrank", time_limit=0).status == "time_limit"
    assert solve(problem, method="lowrank", max_iters=whole.iterations - 5, checkpoint=path).status == "iteration_limit"
    with pytest.raises(InputError, match="written by the low-rank method"):
        solve(problem, method="ipm", checkpoint=path)
    resumed = solve(problem, checkpoint=path)
    assert (resumed.status, resumed.primal_objective) == ("optimal", pytest.approx(whole.primal_objective, rel=1e-6))
    assert resumed.attempts[0].iterations < whole.iterations / 2
    solver = Solver(problem)
    solver.solve()
    solver.update(c=np.linspace(1, 1.001, problem.m))
    again = solver.solve()
    assert again.status == "optimal" and again.iterations < whole.iterations / 2


@pytest.mark.parametrize("hermitian", [False, True])
def test_a_cvxpy_model_gets_its_own_variables_and_duals(hermitian):
    rng, t = np.random.default_rng(0), cp.Variable()
    C = 1e4 * gaussian(rng, (12, 12), hermitian)
    X = cp.Variable((12, 12), hermitian=True) if hermitian else cp.Variable((12, 12), symmetric=True)
    real = cp.real if hermitian else lambda expression: expression
    constraints = [X >> 0, real(cp.diag(X)) == 2, real(X[0, 1]) >= t, t >= 0.5, real(X[2, 3]) <= 5]
    problem = cp.Problem(cp.Maximize(real(cp.trace((C + C.conj().T) @ X)) - t + 7), constraints)
    value = problem.solve(solver="SDPARA", method="ipm")
    expected = [X.value, t.value, *(each.dual_value / 1e4 for each in constraints)]
    assert problem.solve(solver="SDPARA", method="lowrank") == pytest.approx(value, rel=1e-6)
    assert (problem.status, problem.solver_stats.extra_stats.method) == ("optimal", "lowrank")
    for ours, theirs in zip([X.value, t.value, *(each.dual_value / 1e4 for each in constraints)], expected):
        assert ours == pytest.approx(theirs, abs=2e-3)


def test_a_picos_model_and_a_model_that_it_cannot_take():
    problem, X = picos.Problem(), picos.SymmetricVariable("X", 3)
    problem.minimize = X[0, 1] + X[1, 2] + X[0, 2]
    problem.add_list_of_constraints([X >> 0, picos.maindiag(X) == 1])
    solution = problem.solve(solver="sdpara", sdpara_params={"method": "lowrank"})
    assert (solution.claimedStatus, problem.value) == ("optimal", pytest.approx(-1.5))
    with pytest.raises((cp.SolverError, InputError), match="plain matrix variable"):
        cp.Problem(cp.Minimize(t := cp.Variable()), [t * np.eye(2) >> 1]).solve(solver="SDPARA", method="lowrank")


@pytest.mark.parametrize("method", ["ipm", "lowrank"])
def test_the_command_line_writes_factors(method, tmp_path):
    write(theta(np.random.default_rng(0)), tmp_path / "theta.dat-s")
    done = sdpara("solve", tmp_path / "theta.dat-s", "--method", method, "--json", "--solution", tmp_path / "out.npz")
    saved = np.load(tmp_path / "out.npz")
    assert sorted(saved) == ["R0", "x"]
    assert (saved["R0"].sum(axis=0) ** 2).sum() == pytest.approx(json.loads(done.stdout)["dual_objective"], rel=1e-5)
    assert solve(read(tmp_path / "theta.dat-s")).primal_objective == pytest.approx(saved["x"][0], rel=1e-5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ((1, 0, 1.0, np.ones(3)), "1 is not the number of a 'psd' or 'hermitian' block"),
        ((0, 0, 1.0, np.ones(4)), r"vectors must have the 3 rows of block 0, not the shape \(4, 1\)"),
        ((0, 4, 1.0, np.ones(3)), "matrix 4 is not a whole number from 0 to 3"),
        ((0, [0, 1], 1.0, np.ones(3)), "a number for each of the 1 columns"),
        ((0, 0, np.nan, np.ones(3)), "weight must hold finite real numbers"),
        ((0, 0, 1.0, 1j * np.ones(3)), "block 0 is not 'hermitian'"),
        ((0, 0, 1.0), r"it must be \(block, matrix, weight, vectors\)"),
    ],
)
def test_bad_terms_are_named(term, message):
    with pytest.raises(InputError, match=rf"low_rank\[0\]: .*{message}"):
        one_block(np.ones(3), 3, unit_diagonal(3), kinds=["psd"], low_rank=[term])


def test_rounds_with_a_margin_do_not_move_the_optimum(monkeypatch):
    margins, margin = [], Factoriser._margin
    monkeypatch.setattr(Factoriser, "_margin", lambda *given: margins.append(margin(*given)) or margins[-1])
    rng, n = np.random.default_rng(0), 120
    result = solve(retrieval(np.random.default_rng(0), n), method="lowrank")
    _, z = gaussian(rng, (n, 6 * n), True), gaussian(rng, n, True)
    assert result.status == "optimal" and any(margins)
    assert result.Y[0] == pytest.approx(np.outer(z, z.conj()), abs=1e-4)


@pytest.mark.parametrize("resumes", [False, True])
def test_a_problem_that_would_go_to_this_method_still_gets_proved_bounds(resumes, public, tmp_path):
    problem, path = read(public("sdplib/mcp500-2")), tmp_path / "saved"
    factored = solve(problem)
    if resumes:
        solve(problem, method="lowrank", max_iters=3, checkpoint=path)
    lower, upper = solve(problem, rigorous=True, checkpoint=path).bounds
    assert factored.method == "lowrank" and lower < upper
    assert (lower, upper) == pytest.approx((factored.primal_objective,) * 2, rel=1e-6)
