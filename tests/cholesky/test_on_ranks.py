"""The back ends that divide the SCM, on real ranks. Each check runs in every rank of one job."""

import sys
from pathlib import Path

import numpy as np
import pytest
from oracle import chain, planted, planted_ray, solve_with
from processes import mpiexec

from sdpara_core import Problem, pop, solve
from sdpara_core.cholesky.strips import Strips
from sdpara_core.methods.ipm import workspace
from sdpara_core.methods.ipm.plan import Analysis
from sdpara_core.methods.ipm.workspace import PathFollower
from sdpara_core.methods.settings import PlanSettings, Settings
from sdpara_core.options import Options
from sdpara_core.problem import problem_of, program_of
from sdpara_core.runtime.parallel.mpi import MpiTeam
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur import distribution
from sdpara_core.solver import solve_program


def strips_solve_like_numpy(comm, folder):
    for m in (1, 7, 333):
        rng = np.random.default_rng(m)
        B, rhs = np.atleast_2d(np.cov(rng.standard_normal((m, 3 * m)))), rng.standard_normal(m)
        with Threads(1) as threads:
            back_end = Strips(m, MpiTeam(comm), threads)
            for precision in (np.float32, np.float64):
                back_end.single = precision == np.float32
                for sign in (-1, 1):
                    own = (B + (sign - 1) * 9 * np.diag(np.arange(m) == m // 2))[back_end.storage.columns].ravel()
                    fill = lambda batch, values: np.copyto(values.view(precision)[: len(own)], own)  # noqa: B023, E731
                    assert back_end.factor(fill) == (sign > 0)
                error = 1000 * float(np.finfo(precision).eps)
                assert back_end.solve(rhs) == pytest.approx(np.linalg.solve(B, rhs), abs=error)


def every_back_end_in_either_precision(comm, folder):
    with_equalities = planted(1, 80, (("psd", 4), ("zero", 1), ("diagonal", 3), ("soc", 3)) * 16, reach=6)
    for single_from in (np.inf, 0):
        for cholesky in ("supernodal", "mumps", "strips", "scalapack"):
            for dense, threads in ((chain(links=20), 1), (with_equalities, 2 if comm.size == 2 else 1)):
                options = {"comm": comm, "cholesky": cholesky, "threads": threads}
                dense.assert_solved(solve_with(dense.problem(), options, single_from=single_from, single_pays=0.0))

    # Each element of X is a variable, so X ends at zero. ScaLAPACK gets this SCM in several batches.
    rng, (i, j) = np.random.default_rng(0), np.triu_indices(n := 62)
    C, Y, k = rng.standard_normal(len(i)), np.cov(rng.standard_normal((n, 3 * n))), np.arange(len(i))
    entries = (np.append(0 * k, k + 1), np.tile(0 * k, 2), np.tile(i, 2), np.tile(j, 2), np.append(C, np.ones(len(k))))
    assert len(distribution.batched_columns(len(k), comm.rank, comm.size, 1)[0].batches) > 2
    problem = Problem.from_entries(Y[i, j] * (1 + (i != j)), [n], *entries)
    assert solve(problem, comm=comm, cholesky="scalapack", threads=1).x == pytest.approx(C, abs=1e-5)


def a_top_in_mumps(comm, folder):
    dense, settings = chain(links=20), PlanSettings(mumps_margin=0.0)
    assert Analysis(dense.program(), comm.size, settings=settings).plan(Options(cholesky="supernodal")).top_in_mumps
    dense.assert_solved(
        solve_program(dense.program(), {"comm": comm, "cholesky": "supernodal"}, Settings(plan=settings))
    )


def rays(comm, folder):
    for status in ("primal_infeasible", "dual_infeasible"):
        dense = planted_ray(1, status)
        dense.assert_ray(solve(dense.problem(), comm=comm, cholesky="supernodal"), status)


def models_with_quadratic_and_long_terms(comm, folder):
    import cvxpy as cp

    import cvxpy_sdpara  # noqa: F401

    signal, x = np.random.default_rng(0).standard_normal(600), cp.Variable(600)
    smooth = cp.sum_squares(x - signal) + 3 * cp.sum_squares(cp.diff(x))
    for rules in ([x >= -0.2], [x >= -0.2, cp.sum(x) == 9], [cp.norm(x) <= 2, x[::7] == x[1::7]]):
        model = cp.Problem(cp.Minimize(smooth + cp.norm1(x) / 9), rules)
        expected = model.solve(solver="CLARABEL")
        assert model.solve(solver="SDPARA", comm=comm, cholesky="supernodal") == pytest.approx(expected, rel=1e-6)
        assert model.status == "optimal"


def a_rank_gets_only_its_share_and_converges_as_one_process(comm, folder):
    problem, seen = pop.relax(*pop.family("BroydenTri", 300)[:3]).problem, []
    workspace.PathFollower = lambda given, *rest: seen.append(given.part) or PathFollower(given, *rest)
    alone, shared = solve(problem), solve(problem, comm=comm)
    workspace.PathFollower = PathFollower
    sizes = np.array([(p.m, len(p.entries.value), p.layout.length) for p in (seen[0].program, seen[-1].program)])
    assert (sizes[1] < 1.5 / comm.size * sizes[0]).all()
    assert (shared.status, shared.cholesky) == ("optimal", "supernodal")
    assert shared.iterations <= alone.iterations + 2


def a_rank_gets_only_the_blocks_that_its_columns_meet(comm, folder):
    objective, _, order = pop.family("BroydenTri", 300)[:3]
    chained = program_of(pop.relax(objective, [], order).problem)
    m, count = chained.m, chained.layout.count
    budget = (np.arange(m + 1), np.full(m + 1, count), *np.zeros((2, m + 1), int), np.append(-9.0, -np.ones(m)))
    entries = map(np.concatenate, zip(chained.entries, budget))
    tied = Problem.from_entries(chained.c, [*chained.layout.sizes, 1], *entries)
    for problem, cholesky in ((problem_of(chained), "mumps"), (tied, "mumps"), (tied, "supernodal")):
        seen = []
        workspace.PathFollower = lambda given, *rest, seen=seen: seen.append(given.part) or PathFollower(given, *rest)
        alone = solve(problem, cholesky=cholesky)
        whole, shared = seen[0], solve(problem, comm=comm, cholesky=cholesky)
        workspace.PathFollower = PathFollower
        for part in (seen[-1].program, seen[-1].ghost.program):
            assert len(part.entries.value) < 0.7 * len(whole.program.entries.value)
            assert part.layout.length < 0.7 * whole.program.layout.length
        assert len(seen[-1].panels.rows) < 0.7 * len(whole.panels.rows)
        assert shared.status == alone.status == "optimal"
        assert shared.primal_objective == pytest.approx(alone.primal_objective, rel=1e-6)


def dense_columns_meet_every_kind_of_block(comm, folder):
    import cvxpy as cp

    import cvxpy_sdpara  # noqa: F401

    dense = planted(2, 60, (("psd", 5), ("zero", 1), ("diagonal", 3), ("soc", 4), ("exp", 3)) * 12)
    one_block = planted(3, 40, [("psd", 14)])
    rng, x = np.random.default_rng(0), cp.Variable(50)
    rules = [rng.standard_normal((90, 50)) @ x <= 1, cp.norm(x) <= 3, cp.sum(cp.exp(x)) <= 70]
    model = cp.Problem(cp.Minimize(cp.quad_form(x, np.eye(50) + 0.5) + rng.standard_normal(50) @ x), rules)
    expected = model.solve(solver="CLARABEL")
    for cholesky in ("strips", "scalapack"):
        for each in (dense, one_block):
            each.assert_solved(solve(each.problem(), comm=comm, cholesky=cholesky))
        assert model.solve(solver="SDPARA", comm=comm, cholesky=cholesky) == pytest.approx(expected, rel=1e-6)


def checkpoints_cross_between_teams(comm, folder):
    dense = chain(links=20)
    whole = solve(dense.problem())
    for number, (first, second) in enumerate([({"comm": comm}, {}), ({}, {"comm": comm})]):
        options, seen = {"cholesky": "supernodal", "checkpoint": folder / f"{number}-{comm.rank}"}, []
        assert solve(dense.problem(), max_iters=5, **options, **first).status == "iteration_limit"
        result = solve(dense.problem(), callback=seen.append, **options, **second)
        dense.assert_solved(result)
        assert comm.rank or seen[0].iteration == 5
        assert abs(result.iterations - whole.iterations) <= 1


def a_failure_between_strips_reaches_all(comm, folder):
    update = Strips._update
    if comm.rank == 1:
        Strips._update = lambda *given: 1 / 0
    with pytest.raises(RuntimeError, match="rank 1 failed: ZeroDivisionError"):
        solve(chain().problem(), comm=comm, cholesky="strips")
    Strips._update = update


CHECKS = [
    strips_solve_like_numpy,
    every_back_end_in_either_precision,
    a_top_in_mumps,
    rays,
    models_with_quadratic_and_long_terms,
    a_rank_gets_only_its_share_and_converges_as_one_process,
    a_rank_gets_only_the_blocks_that_its_columns_meet,
    dense_columns_meet_every_kind_of_block,
    checkpoints_cross_between_teams,
    a_failure_between_strips_reaches_all,
]


@pytest.mark.parametrize("ranks", [2, 3])
def test_divided_back_ends(ranks, tmp_path):
    finished = mpiexec(ranks, sys.executable, "-m", "mpi4py", __file__, tmp_path)
    assert finished.returncode == 0 and finished.stdout.count("passed") == len(CHECKS), finished.stderr


if __name__ == "__main__":
    from mpi4py import MPI

    for check in CHECKS:
        check(MPI.COMM_WORLD, Path(sys.argv[1]))
        if MPI.COMM_WORLD.rank == 0:
            print(check.__name__, "passed", flush=True)


def test_ranks_with_unequal_threads_and_processors():
    finished = mpiexec(4, sys.executable, Path(__file__).with_name("unequal_ranks.py"))
    assert finished.stdout.count("passed") == 4, finished.stderr[-3000:]
