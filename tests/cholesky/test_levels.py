"""The top of the tree, factored in levels on real ranks. Each check runs in every rank of one job."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import chain
from processes import mpiexec
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sdpara_core import Problem
from sdpara_core.cholesky import separators as top
from sdpara_core.cholesky.subtrees import Subtrees
from sdpara_core.methods.ipm.distribution import Distribution
from sdpara_core.methods.ipm.plan import Analysis, in_order, workload_of
from sdpara_core.methods.settings import PlanSettings, Settings
from sdpara_core.options import Options
from sdpara_core.problem import program_of
from sdpara_core.runtime.parallel.mpi import MpiTeam
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur import levels
from sdpara_core.schur.elements import Elements
from sdpara_core.schur.mapping import TreeSettings
from sdpara_core.solver import solve_program


@given(seed=st.integers(0, 1000), ranks=st.integers(2, 20))
def test_a_vertex_follows_its_children_on_their_rank_or_in_a_later_level(seed, ranks):
    rng = np.random.default_rng(seed)
    parent, path = np.full(40, -1), []
    for vertex in reversed(range(40)):  # a random forest in postorder
        path = path[: rng.integers(len(path) // 2, len(path) + 1)]
        parent[vertex], path = path[-1] if path else -1, [*path, vertex]
    cost = rng.random(40)
    level, owner, seconds = levels.level_top(parent, np.arange(40), cost, np.full(40, 10**4), np.zeros(40, int), ranks)
    child = np.flatnonzero(parent >= 0)
    later, same = level[parent[child]] > level[child], level[parent[child]] == level[child]
    assert (later | same & (owner[parent[child]] == owner[child])).all()
    busiest = sum(np.bincount(owner[level == s], cost[level == s]).max() for s in np.unique(level))
    assert busiest <= seconds + 1e-12 <= cost.sum() + 2e-12


def inequalities(shape, rng):
    """Return the rows of A x >= 0, each of which joins some neighbours."""
    if shape == "band":
        return sparse.diags_array(list(rng.standard_normal((40, 3000))), offsets=range(40), shape=(3000, 3000))
    side = sparse.diags_array([rng.standard_normal(50) for _ in range(2)], offsets=range(2), shape=(50, 50))
    grid = sparse.kron(side, side)
    return grid if shape == "grid" else sparse.block_diag([grid, grid, sparse.eye_array(3)])


def the_factor_solves_like_scipy(comm, settings):
    """Return the number of levels, and whether there was a root, for each shape."""
    rng, team, seen = np.random.default_rng(0), MpiTeam(comm), []
    for shape in ("band", "grid", "forest"):
        A = inequalities(shape, rng)
        A = sparse.vstack([A, sparse.eye_array(m := A.shape[1])]).tocoo()
        entries = (A.col + 1, 0 * A.row, A.row, A.row, A.data)
        program = program_of(Problem.from_entries(np.ones(m), [-A.shape[0]], *entries))
        plan = Analysis(program, comm.size, settings=settings).plan(Options(cholesky="supernodal"), ["mumps"])
        own = Distribution(in_order(program, plan).reduced, plan).subproblem(comm.rank)
        variables, rhs = plan.constraints[own.subdomain.variables], rng.standard_normal(m)
        expected = spsolve((A.T @ A).tocsc(), rhs)[variables]
        seen.append((own.subdomain.fronts.levels, own.subdomain.root_order > 0))
        with Threads(1) as threads:
            back_end = Subtrees(own.subdomain, False, team, threads)
            elements = Elements(workload_of(own.program, own.long_from), back_end.storage, False, threads)
            elements.load(*np.ones((2, own.program.layout.length)))
            for precision in (np.float32, np.float64):
                back_end.single = precision == np.float32
                for dent in (1e6, 0.0):

                    def fill(batch, values):
                        elements.compute(batch, values, back_end.single)  # noqa: B023
                        values.view(precision)[elements.diagonal[-1]] -= dent * team.leads  # noqa: B023

                    assert back_end.factor(fill) == (not dent)
                assert np.abs(back_end.solve(rhs[variables]) - expected).max() < 1e3 * np.finfo(precision).eps
    return seen


def solves_and_faults(comm, settings):
    dense, add_columns = chain(links=30), top.add_columns
    arguments = (dense.program(), {"comm": comm, "cholesky": "supernodal"}, Settings(plan=settings))
    top.add_columns = lambda *given: 1 / 0
    with pytest.raises((RuntimeError, ZeroDivisionError), match="division by zero"):
        solve_program(*arguments)
    top.add_columns = add_columns
    dense.assert_solved(solve_program(*arguments))


def test_levels_on_ranks():
    finished = mpiexec(8, sys.executable, "-m", "mpi4py", __file__)
    assert finished.returncode == 0 and finished.stdout.count("passed") == 8, finished.stderr


if __name__ == "__main__":
    from mpi4py import MPI

    many_levels = TreeSettings(largest_subtrees=(0.25,), level_seconds=0.0, hand_over=0.0)  # even in a small top
    with_a_root = replace(many_levels, root_seconds=lambda order, ranks: 1e-9 if order < 500 else 1.0)
    for tree, fewest, wanted in ((many_levels, 3, False), (with_a_root, 1, True)):
        seen = the_factor_solves_like_scipy(MPI.COMM_WORLD, PlanSettings(tree=tree))
        assert any(count >= fewest and root == wanted for count, root in seen)
        solves_and_faults(MPI.COMM_WORLD, PlanSettings(tree=tree))
    print("passed")
