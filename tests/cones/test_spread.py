"""Blocks that are spread over real ranks. Each check runs in every rank of one job."""

import sys
from contextlib import contextmanager
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from oracle import Dense, interior, planted, planted_ray
from processes import mpiexec

import cvxpy_sdpara  # noqa: F401
from sdpara_core import solve
from sdpara_core.cones.base import Centring
from sdpara_core.cones.spread import spread_cone, steps
from sdpara_core.cones.spread.factor import InverseFactor
from sdpara_core.cones.spread.sparse import SparseSlab
from sdpara_core.data.layout import Kind
from sdpara_core.driver import course, workspace
from sdpara_core.planning import holdings, pieces
from sdpara_core.runtime.parallel.mpi import MpiTeam
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur import distribution


@contextmanager
def dividing_everything(every_block=False):
    """Treat small problems as large ones. Yields the assignments and workspaces of this rank."""
    made = []

    def recorded(assignment, *rest):
        made.append((assignment, workspace.Workspace(assignment, *rest)))
        return made[-1][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "WORTH_DIVIDING", 1.0)
        patch.setattr(holdings, "SPREAD_CALLS", -1.0 if every_block else holdings.SPREAD_CALLS)
        patch.setattr(distribution, "SMALLEST_STRIPE", 1)
        patch.setattr(course, "Workspace", recorded)
        yield made


def symmetric(rng, pattern):
    A = rng.standard_normal(pattern.shape) * pattern
    return A + A.T


def max_step(A, dA):
    return 1 / max(0.1, np.linalg.eigvals(-np.linalg.solve(A, dA)).real.max())


def a_spread_matrix_answers_as_numpy(comm, folder):
    rng, team = np.random.default_rng(0), MpiTeam(comm)
    cases = [(comm.size, 1.0, None), (70, 1.0, None), (301, 1.0, None), (110, 0.02, False), (260, 0.002, True)]
    for n, density, has_factor in [*cases, (400, 0.006, True)]:
        pattern = rng.random((n, n)) < density
        pattern |= pattern.T | np.eye(n, dtype=bool)
        X, dX, dY = (symmetric(rng, where) for where in (pattern, pattern, np.ones((n, n))))
        Y = interior(rng, "psd", n)
        X += (1 - np.linalg.eigvalsh(X)[0]) * np.eye(n)
        cuts = np.array([0, *np.sort(rng.permutation(np.arange(1, n))[: comm.size - 1]), n])
        rows = slice(*cuts[comm.rank : comm.rank + 2])

        def own(A, rows=rows):
            return A[rows].ravel()

        with Threads(1 + n % 2) as threads:
            cone = spread_cone(Kind.PSD, cuts, np.flatnonzero(own(pattern)), team, threads)
            assert (cone.sparse_X and cone.sparse_X.has_factor) is has_factor
            left, extra, out = np.full((3, len(own(X))), np.nan)
            dent = np.diag(np.arange(n) == n - 1) * 1e4
            assert cone.linearise(own(X - dent), own(Y), left, own(Y)) == (False, True)
            assert cone.linearise(own(X), own(Y - dent), left, own(Y)) == (True, False)
            assert cone.linearise(own(X), own(Y), left, own(Y)) == (True, True)
            np.testing.assert_allclose(left, own(inverse := np.linalg.inv(X)), atol=1e-11)
            cone.second_order(own(dX), own(dY), extra)
            np.testing.assert_allclose(extra, own(dY @ dX), atol=1e-10)
            for second, moves in ((None, True), (extra, True), (extra, False), (None, False)):
                product = (moves * Y @ dX + (second is not None) * dY @ dX) @ inverse
                expected = 0.3 * inverse - 0.7 * Y - (product + product.T) / 2
                cone.respond(own(moves * dX), Centring(0.3, 0.7, second, moves), out, sampled=False)
                np.testing.assert_allclose(out, own(expected), atol=1e-9)
                out[:] = np.nan
                cone.respond(own(moves * dX), Centring(0.3, 0.7, second, moves), out, sampled=True)
                assert team.total(out[own(pattern)] @ dX[rows][pattern[rows]]) == pytest.approx(np.sum(expected * dX))
            expected = pytest.approx((max_step(X, dX), max_step(Y, dY)), rel=5e-3)
            assert cone.max_steps(own(dX), own(dY), 10.0, rough=False) == expected
            for single_from in (0, n + 1):
                with pytest.MonkeyPatch.context() as patch:
                    patch.setattr(steps, "SHARED_FROM", 0)
                    patch.setattr(steps, "SINGLE_FROM", single_from)
                    assert cone.max_steps(own(dX), own(dY), 10.0, rough=False) == expected


def every_cone_beside_spread_ones(comm, folder):
    blocks = (("psd", 14), ("soc", 30), ("diagonal", 9), ("psd", 6), ("zero", 3), ("exp", 3), ("soc", 2))
    dense = planted(3, 40, blocks)
    alone = solve(dense.problem())
    for cholesky in ("strips", "scalapack", "mumps"):
        with dividing_everything(every_block=True) as made:
            dense.assert_solved(result := solve(dense.problem(), comm=comm, cholesky=cholesky))
        assert made[0][1].model.layout.slabs >= 2
        assert result.iterations <= alone.iterations + 2
    for status in ("primal_infeasible", "dual_infeasible"):
        with dividing_everything(every_block=True) as made:
            dense = planted_ray(1, status)
            dense.assert_ray(solve(dense.problem(), comm=comm), status)
        assert made[0][1].model.layout.slabs


def no_rank_sees_all_of_a_single_block(comm, folder):
    n, rng = 64, np.random.default_rng(1)
    vectors = rng.standard_normal((30, n))
    low_rank = [[np.outer(a, a)] for a in vectors]
    measured = Dense(np.sum(vectors**2, axis=1), [[-np.eye(n)], *low_rank], ["psd"])
    for dense in (planted(4, 50, (("psd", n),), 0.02), planted(5, 50, (("psd", 24),)), measured):
        alone = solve(dense.problem(), chordal="off")
        for cholesky in ("strips", "scalapack"):
            with dividing_everything() as made:
                dense.assert_solved(result := solve(dense.problem(), comm=comm, cholesky=cholesky, chordal="off"))
            assert result.iterations <= alone.iterations + 2
            (given, space), whole = made[0], dense.program()
            parcels = space.newton.scm.elements
            assert max(space.model.layout.length, len(parcels.sides[0].values)) < 0.7 * whole.layout.length
            assert len(given.program.entries.value) < 0.8 * len(whole.entries.value)
            assert len(given.own_matrices.entries.value) < 0.7 * len(whole.entries.value)
            assert len(parcels.room.values) < 0.5 * comm.allreduce(sum(map(len, parcels.words)))


def no_rank_gets_all_of_a_cone_of_the_inequalities_or_of_a_quadratic(comm, folder):
    rng, x, long = np.random.default_rng(2), cp.Variable(40), cp.Variable(700)
    A, b, P = rng.standard_normal((400, 40)), rng.standard_normal(400), np.cov(rng.standard_normal((40, 90)))
    blurred = long[2:] + 2 * long[1:-1] + long[:-2] - rng.standard_normal(698)
    models = [
        (cp.Minimize(cp.norm(A @ x - b)), [x[:3] >= 0.1], ("strips", "scalapack")),
        (cp.Minimize(cp.sum(x)), [A @ x <= 1], ("strips",)),
        (cp.Minimize(cp.quad_form(x, P) + b[:40] @ x), [x >= -0.1], ("strips", "scalapack", "mumps")),
        (cp.Minimize(cp.norm(blurred)), [long[::9] >= 0, cp.sum(long) == 5], ("supernodal", "mumps")),
    ]
    for objective, rules, back_ends in models:
        model = cp.Problem(objective, rules)
        expected = model.solve(solver="CLARABEL")
        for cholesky in back_ends:
            with dividing_everything() as made:
                for team in ({}, {"comm": comm}):
                    value = model.solve(solver="SDPARA", cholesky=cholesky, form="primal", **team)
                    assert (model.status, value) == ("optimal", pytest.approx(expected, rel=1e-6, abs=1e-7))
            whole, given = made[0][0].program, made[-1][0]
            for part in (given.program, *([given.excerpt.program] if given.excerpt else [])):
                assert len(part.entries.value) < 0.7 * len(whole.entries.value)
                assert len(part.quadratic.value) <= 0.8 * len(whole.quadratic.value)


def checkpoints_cross_between_slabs_and_whole_blocks(comm, folder):
    dense = planted(6, 30, (("diagonal", 7), ("psd", 12), ("soc", 9), ("psd", 2)))
    whole = solve(dense.problem())
    for number, (first, second) in enumerate([({"comm": comm}, {}), ({}, {"comm": comm})]):
        saved = folder / f"{number}-{comm.rank}"
        with dividing_everything(every_block=True):
            assert solve(dense.problem(), max_iters=4, checkpoint=saved, **first).status == "iteration_limit"
            dense.assert_solved(result := solve(dense.problem(), checkpoint=saved, **second))
        assert abs(result.iterations - whole.iterations) <= 1


def a_failure_inside_a_spread_block_reaches_all(comm, folder):
    ring = cp.Variable((140, 140), PSD=True)
    cut = cp.Problem(cp.Minimize(cp.sum(cp.diag(ring, 1))), [cp.diag(ring) == 1])
    for kind, method in ((InverseFactor, "factor"), (SparseSlab, "non_zeros")):
        with dividing_everything(), pytest.MonkeyPatch.context() as patch:
            if comm.rank == 1:
                patch.setattr(kind, method, lambda *given: 1 / 0)
            with pytest.raises(Exception, match="rank 1 failed: ZeroDivisionError"):
                cut.solve(solver="SDPARA", comm=comm, chordal="off")
    with dividing_everything():
        assert cut.solve(solver="SDPARA", comm=comm, chordal="off") == pytest.approx(-139)


CHECKS = [
    a_spread_matrix_answers_as_numpy,
    every_cone_beside_spread_ones,
    no_rank_sees_all_of_a_single_block,
    no_rank_gets_all_of_a_cone_of_the_inequalities_or_of_a_quadratic,
    checkpoints_cross_between_slabs_and_whole_blocks,
    a_failure_inside_a_spread_block_reaches_all,
]


@pytest.mark.parametrize("ranks", [2, 3])
def test_spread_blocks(ranks, tmp_path):
    finished = mpiexec(ranks, sys.executable, "-m", "mpi4py", __file__, tmp_path)
    assert finished.returncode == 0 and finished.stdout.count("passed") == len(CHECKS), finished.stderr


if __name__ == "__main__":
    from mpi4py import MPI

    for check in CHECKS:
        check(MPI.COMM_WORLD, Path(sys.argv[1]))
        if MPI.COMM_WORLD.rank == 0:
            print(check.__name__, "passed", flush=True)
