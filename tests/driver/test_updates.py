"""Solving again with other numbers gives what a fresh solve gives."""

import copy
import gc
import pickle
import sys
import weakref

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import CURVED, MIXED, planted
from parametric import MODELS, max_cut, parameter
from processes import mpiexec

import cvxpy_sdpara
from sdpara_core import InputError, Problem, Solver, solve


def outcome(problem, **options):
    problem.solve(solver="SDPARA", accept_unknown=True, **options)
    return problem.status, problem.value


def fresh(problem):
    return outcome(cp.Problem(problem.objective, problem.constraints))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@settings(max_examples=60)
@given(st.sampled_from(MODELS), st.integers(0, 10**6), st.sampled_from([{}, {"form": "dual"}, {"method": "admm"}]))
def test_a_sequence_of_updates_gives_the_answers_of_fresh_solves(model, seed, options):
    rng = np.random.default_rng(seed)
    problem = model(rng)
    limit, first = parameter(1e3), {each: each.value for each in problem.parameters()}
    problem = cp.Problem(problem.objective, [*problem.constraints, cp.abs(problem.variables()[0]) <= limit])
    for change in ["none", *rng.choice(["nudge", "nudge", "jump", "zero", "infeasible", "tight", "back"], 6)]:
        each = list(first)[rng.integers(len(first))]
        factors = {"nudge": 1 + 0.02 * rng.random(each.shape), "jump": rng.uniform(0.5, 2, each.shape)}
        factors["zero"] = 1.0 * (rng.random(each.shape) > 0.2) if each.shape else 1.0
        factor = factors.get(change, 1.0)
        each.value = first[each] * ((factor + np.transpose(factor)) / 2 if each.attributes["symmetric"] else factor)
        limit.value = {"infeasible": -1.0, "tight": 1.5, "back": 1e3}.get(change, limit.value)
        (status, value), (expected_status, expected) = outcome(problem, **options), fresh(problem)
        if "inaccurate" not in status + expected_status:
            assert status == expected_status and value == pytest.approx(expected, rel=1e-5, abs=1e-6)
        else:
            assert "method" in options or "inaccurate" in expected_status


@pytest.mark.parametrize("options", [{}, {"method": "admm"}, {"scm": "sparse"}, {"ranks": 2}], ids=str)
@pytest.mark.parametrize("blocks", [MIXED, CURVED], ids=["mixed", "curved"])
def test_a_solver_keeps_its_setup_and_starts_warm(blocks, options, capsys):
    dense = planted(0, 5, blocks)
    solver = Solver(dense.problem(), verbose=True, **options)
    first, dense.optimum = solver.solve(), None
    for part in ("c", "F_0", "F_k"):
        if part == "c":
            solver.update(c=(costs := 1.001 * dense.c))
            dense.c = costs
        else:
            k = 0 if part == "F_0" else 2
            dense.F[k] = [1.001 * block for block in dense.F[k]]
            solver.update(F=[dense.F[k] if j == k else None for j in range(6)])
        capsys.readouterr()
        dense.assert_solved(result := solver.solve())
        log = capsys.readouterr().out
        assert "keeping the set-up of the last solve, and starting" in log and "attempt 2" not in log
        assert result.iterations < first.iterations or options.get("method") == "admm"


def test_ranks_of_the_caller_keep_their_setup():
    code = """
from mpi4py import MPI
from oracle import planted
from sdpara_core import Solver
dense = planted(0, 30, [("psd", 6)] * 4)
for cholesky in "scalapack", "supernodal", "mumps":
    solver = Solver(dense.problem() if MPI.COMM_WORLD.rank == 0 else None, comm=MPI.COMM_WORLD, cholesky=cholesky)
    first = solver.solve()
    solver.update(c=1.001 * dense.c, F=dense.F)
    if second := solver.solve():
        assert second.status == "optimal" and second.iterations < first.iterations
        print(round(second.primal_objective / first.primal_objective, 5))
"""
    finished = mpiexec(2, sys.executable, "-c", code)
    assert finished.stdout.split() == ["1.001"] * 3, finished.stderr[-2000:]


def test_dependent_equalities_that_come_apart_are_noticed():
    x, p = cp.Variable(3), parameter(2.0)
    problem = cp.Problem(cp.Minimize(cp.norm(x)), [cp.sum(x) == 1, 2 * cp.sum(x) == p])
    statuses = [outcome(problem)[0] for p.value in (2.0, 2.1, 2.0)]
    assert statuses == ["optimal", "infeasible", "optimal"]


def test_a_symmetry_is_kept_while_it_holds(capsys):
    X, ring = cp.Variable((9, 9), PSD=True), np.roll(np.eye(9), 1, 0)
    C = parameter(ring + 0.1)
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.diag(X) == 1])
    for C.value, is_kept in ((ring + 0.1, False), (ring + 0.11, True), (ring + 0.1 + 0.01 * np.arange(9), False)):
        capsys.readouterr()
        assert outcome(problem, symmetry="on", verbose=True)[1] == pytest.approx(fresh(problem)[1], rel=1e-6)
        assert ("keeping the set-up" in capsys.readouterr().out) == is_kept


def test_a_far_bound_that_becomes_active_is_noticed():
    x, slope = cp.Variable(2), parameter(1.0)
    problem = cp.Problem(cp.Minimize(slope * x[0] + x[1]), [x >= -1, cp.sum(x) <= 1e9])
    assert [outcome(problem)[1] for slope.value in (1.0, -1.0, 1.0)] == pytest.approx([-2, -1e9, -2])


def test_a_warm_start_does_not_count_against_the_limit():
    rng = np.random.default_rng(0)
    problem = max_cut(rng, 10)
    C = problem.parameters()[0]
    statuses = [outcome(problem, max_iters=11)[0] for C.value in rng.standard_normal((15, 10, 10))]
    assert set(statuses) == {"optimal"}


def test_without_a_warm_start_the_iterations_are_those_of_the_first_solve():
    problem = max_cut(np.random.default_rng(0))
    counts = [outcome(problem, warm_start=warm) and problem.solver_stats.num_iters for warm in (True, False, True)]
    assert counts[0] == counts[1] > counts[2]


def test_a_solved_problem_can_be_copied_and_pickled_and_frees_what_it_kept():
    problem = max_cut(np.random.default_rng(0))
    _, value = outcome(problem)
    assert copy.deepcopy(problem).value == value
    twin = pickle.loads(pickle.dumps(problem))
    cvxpy_sdpara.backward(twin)
    assert outcome(twin)[1] == pytest.approx(value)
    workspace = weakref.ref(problem._solver_cache["SDPARA"].sessions.session.workspace)
    del problem
    gc.collect()
    assert workspace() is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, 2]}, "shape"),
        ({"c": [np.nan]}, "NaN"),
        ({"F": [None]}, "F_0 to F_1"),
        ({"F": [[np.eye(3)], None]}, "does not fit block 0"),
        ({"F": Problem([1], [[np.eye(3)], [np.eye(3)]])}, "same sizes"),
    ],
)
def test_a_bad_update_is_refused_and_changes_nothing(change, message):
    problem = Problem([1], [[np.ones((2, 2))], [np.eye(2)]])
    solver = Solver(problem)
    with pytest.raises(InputError, match=message):
        solver.update(**change)
    assert solver.solve().primal_objective == pytest.approx(2)
    solver.update(c=[3])
    assert solver.solve().primal_objective == pytest.approx(6) and solve(problem).primal_objective == pytest.approx(2)
