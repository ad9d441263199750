import sys

import numpy as np
import psutil
import pytest
from oracle import chain, disguised, planted, solve_with
from processes import mpiexec

from sdpara_core import Problem, pop, solve
from sdpara_core.cholesky.lapack import Lapack
from sdpara_core.cholesky.supernodal import Supernodal
from sdpara_core.methods.ipm.plan import Analysis
from sdpara_core.options import Options
from sdpara_core.presolve import presolver as presolver
from sdpara_core.problem import program_of
from sdpara_core.runtime.parallel import tiles
from sdpara_core.runtime.parallel.threads import Threads


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize(("family", "size"), [("BroydenTri", 60), ("BroydenBand", 6)])
def test_supernodal_solves_like_numpy(family, size, count, precision):
    plan = Analysis(program_of(pop.relax(*pop.family(family, size)[:3]).problem), 1).plan(Options(scm="sparse"))
    panels, m, rng = plan.panels, len(plan.constraints), np.random.default_rng(0)
    spans = [
        np.ix_(panels.rows[low:high], range(*panels.first[p : p + 2]))
        for p, (low, high) in enumerate(zip(panels.start, panels.start[1:]))
    ]
    B = np.zeros((m, m))
    for span in spans:
        B[span] = rng.standard_normal(B[span].shape)
    B = np.tril(B) + np.tril(B).T
    B += np.diag(np.abs(B).sum(axis=1))

    def fill(batch, values):
        values.view(precision)[: len(values)] = np.concatenate([B[span].T for span in spans], axis=None)

    with Threads(count) as threads:
        back_end, rhs = Supernodal(panels, plan.panel_parent, threads), rng.standard_normal(m)
        back_end.single = precision == np.float32
        assert back_end.factor(fill)
        expected = np.linalg.solve(B, rhs)
        assert np.abs(back_end.solve(rhs) - expected).max() < 100 * np.finfo(precision).eps * np.abs(expected).max()
        rows = np.outer(np.arange(1.0, 12), rhs)
        back_end.solve_rows(rows)
        assert np.allclose(rows, np.outer(np.arange(1.0, 12), expected), atol=1e3 * np.finfo(precision).eps)
        B[m // 3, m // 3] = -1
        assert not back_end.factor(fill)


def test_dense_factor_takes_memory_for_one_triangle():
    m = 4000

    def fill(batch, values):
        matrix = values.view(np.float32 if back_end.single else np.float64)[: m * m].reshape(m, m)
        for column in range(m):
            matrix[column, column:] = 1.0
            matrix[column, column] += m

    with Threads(1) as threads:
        back_end = Lapack(m, threads)
        for back_end.single in (True, False):
            assert back_end.factor(fill)
            assert back_end.solve(np.ones(m)) == pytest.approx(np.full(m, 0.5 / m), rel=1e-4)
    held = psutil.Process().memory_info().rss
    back_end.values = None
    assert 0.45 < (held - psutil.Process().memory_info().rss) / (8 * m * m) < 0.7


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("cholesky", ["lapack", "supernodal"])
def test_same_optimum(cholesky, threads):
    dense = chain()
    result = solve(dense.problem(), cholesky=cholesky, threads=threads)
    dense.assert_solved(result)
    assert (result.cholesky, result.threads) == (cholesky, threads)


def test_threads_round_alike_on_a_chain_of_small_blocks():
    problem = pop.relax(*pop.family("ChainedSingular", 2000)[:3]).problem
    one, *others = (solve(problem, threads=count, max_iters=6).x for count in (1, 2, 3))
    assert all((x == one).all() for x in others)


def survives_a_singular_scm(cholesky, **options):
    dense = disguised(planted(3), 3, decades=0)
    dense.assert_solved(solve(dense.problem(), cholesky=cholesky, presolve="off", **options))


@pytest.mark.parametrize("cholesky", ["lapack", "supernodal"])
def test_singular_scm_without_presolve(cholesky):
    survives_a_singular_scm(cholesky)


@pytest.mark.parametrize("ranks", [1, 2])
def test_singular_scm_without_presolve_on_mpi_back_ends(ranks):
    code = f"""
import runpy
from mpi4py import MPI
for name in "scalapack", "strips", "mumps", "supernodal":
    runpy.run_path("{__file__}")["survives_a_singular_scm"](name, comm=MPI.COMM_WORLD)
"""
    finished = mpiexec(ranks, sys.executable, "-c", code)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("cholesky", ["lapack", "supernodal"])
def test_single_precision_factor_gives_a_double_precision_answer(cholesky):
    n, rng = 70, np.random.default_rng(0)
    i, j = np.triu_indices(n, 1)
    edge = (i // 7 != j // 7) & (rng.random(len(i)) < 0.7)
    rows, cols = np.triu_indices(n)
    matrix = np.concatenate([0 * rows, np.ones(n), 2 + np.arange(edge.sum())])
    row, col = np.concatenate([rows, range(n), i[edge]]), np.concatenate([cols, range(n), j[edge]])
    theta = Problem.from_entries(np.eye(1 + edge.sum())[0], [n], matrix, 0 * row, row, col, np.ones(len(row)))
    mixed = solve(theta, cholesky=cholesky)
    double = solve_with(theta, {"cholesky": cholesky}, single_from=np.inf)
    assert mixed.status == double.status == "optimal"
    assert mixed.primal_objective == pytest.approx(double.primal_objective, rel=1e-6)


def definite(m):
    G = np.random.default_rng(m).standard_normal((m, m))
    return np.eye(m) + (G + G.T) / (6 * m**0.5)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize(("m", "count"), [(100, 1), (777, 2), (1024, 3), (tiles.SMALL_TILES_UP_TO + 50, 3)])
def test_tiles_factor_like_numpy(m, count, precision):
    B, single = definite(m), precision == np.float32
    values = np.zeros(m * m)
    stored = values.view(precision)[: m * m].reshape(m, m)
    with Threads(count) as threads:
        stored[:] = np.triu(B)
        assert tiles.factor(values, m, threads, single)
        np.testing.assert_allclose(np.triu(stored), np.linalg.cholesky(B).T, atol=100 * np.finfo(precision).eps)
        stored[:] = np.triu(B)
        stored[m // 2, m // 2] = -1
        assert not tiles.factor(values, m, threads, single)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize(("m", "count"), [(100, 1), (777, 2), (1024, 3), (1500, 9)])
def test_tiles_solve_like_numpy(m, count, precision):
    rng = np.random.default_rng(m)
    B, rhs = np.cov(rng.standard_normal((m, 3 * m))), rng.standard_normal(m)

    def fill(batch, values):
        values.view(precision)[: m * m] = np.triu(B).ravel()

    with Threads(count) as threads:
        back_end = Lapack(m, threads)
        back_end.single = precision == np.float32
        assert back_end.factor(fill)
        assert back_end.solve(rhs) == pytest.approx(np.linalg.solve(B, rhs), abs=1000 * float(np.finfo(precision).eps))
        B[m // 2, m // 2] = -1
        assert not back_end.factor(fill)


@pytest.mark.parametrize(("m", "count"), [(5, 1), (96, 2), (97, 2), (313, 3), (tiles.SMALL_TILES_UP_TO + 50, 2)])
def test_tiles_invert_like_numpy(m, count):
    B = definite(m)
    L, inverse = B.flatten(), np.full((m, m), np.nan)
    with Threads(count) as threads:
        assert tiles.factor(L, m, threads)
        tiles.invert(L, m, threads, inverse.ravel())
    np.testing.assert_allclose(inverse, np.linalg.inv(B), atol=1e-12)
    assert (inverse == inverse.T).all()
