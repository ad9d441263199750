from dataclasses import replace

import numpy as np
import pytest
from oracle import Dense, disguised, inner, planted
from scipy.linalg import block_diag

from sdpara_core import Problem, presolve, solve
from sdpara_core.data.program import Point
from sdpara_core.presolve import Pipeline
from sdpara_core.presolve.facial.dual_side import dual_face
from sdpara_core.presolve.facial.primal_side import primal_face
from sdpara_core.presolve.linear.null_space import dependencies
from sdpara_core.presolve.linear.parallel_rows import parallel_rows
from sdpara_core.presolve.linear.ties import eliminate_ties
from sdpara_core.presolve.scaling.equilibrate import equilibrate
from sdpara_core.presolve.scaling.refocus import balanced_at
from sdpara_core.presolve.solution import Solution
from sdpara_core.problem import problem_of, program_of
from sdpara_core.result import point_of
from sdpara_core.verdict.dimacs import grade


def reduced_and_checked(dense, rules=presolve.BASIC):
    """Solve the reduced problem, and check the undone answer on the original one."""
    pipeline = Pipeline(dense.program())
    if callable(rules):
        pipeline = pipeline.then(*rules(pipeline.original))
    else:
        pipeline.apply(rules)
    assert pipeline.steps
    result = solve(problem_of(pipeline.reduced), eps=1e-8)
    undone = replace(result, _solution=Solution(pipeline.undo(point_of(result)), pipeline.original.layout))
    assert np.abs(dense.dimacs(undone)).max() < 1e-6
    assert dense.optimum is None or dense.c @ undone.x == pytest.approx(dense.optimum, abs=1e-5)
    for back, own in zip(pipeline.forward(point_of(undone)), point_of(result)):
        assert back == pytest.approx(own, abs=1e-6)
    return problem_of(pipeline.reduced)


def test_disconnected_and_scalar_blocks_are_split():
    parts, order = planted(0, 5, [("psd", 3), ("psd", 2), ("diagonal", 2)]), np.random.default_rng(0).permutation(8)
    F = [[block_diag(a, b, np.diag(d), 0)[np.ix_(order, order)]] for a, b, d in parts.F]
    reduced = reduced_and_checked(Dense(parts.c, F, ["psd"], parts.optimum))
    assert sorted(zip(reduced.kinds, reduced.sizes)) == [("diagonal", 2), ("psd", 2), ("psd", 3)]


def test_opposite_inequalities_become_equalities():
    native = planted(1, 6, [("psd", 4), ("zero", 2)])
    F = [[a, np.concatenate([3 * e, -0.7 * e, e[:1]])] for a, e in native.F]
    reduced = reduced_and_checked(Dense(native.c, F, ["psd", "diagonal"], native.optimum))
    assert (reduced.kinds, reduced.sizes) == (["psd", "zero"], [4, 2])


def test_split_variables_become_free():
    native, signs = planted(2, 3, [("psd", 4)]), np.eye(6)
    F = [
        [native.F[0][0], np.zeros(6)],
        *([s * native.F[1 + k % 3][0], signs[k]] for k, s in enumerate([1, 1, 1, -2, -2, -2])),
    ]
    reduced = reduced_and_checked(Dense(np.append(native.c, -2 * native.c), F, ["psd", "diagonal"], native.optimum))
    assert (reduced.m, reduced.kinds) == (3, ["psd"])


def test_dependent_constraints_and_equalities_are_dropped():
    assert reduced_and_checked(disguised(planted(3), 3, decades=1)).m == 8
    native = planted(4, 6, [("psd", 4), ("zero", 2)])
    F = [[a, np.array([e[0], e[1], e[0] - 2 * e[1], 3 * e[1], 0])] for a, e in native.F]
    assert reduced_and_checked(replace(native, F=F)).sizes == [4, 2]


def test_contradicting_dependent_rows_are_the_certificate():
    dense = planted(5, 4, [("psd", 4), ("zero", 2)])
    twice = Dense(
        np.append(dense.c, dense.c[0] + dense.c[1] + 1), [*dense.F, dense.combination([1, 1, 0, 0], 0.0)], dense.kinds
    )
    clash = replace(dense, F=[[a, np.append(e, e.sum() + (k == 0))] for k, (a, e) in enumerate(dense.F)])
    for case, status in ((twice, "dual_infeasible"), (clash, "primal_infeasible")):
        result = solve(case.problem())
        case.assert_ray(result, status)
        assert result.iterations == 0


@pytest.mark.parametrize(
    "forcing", [np.diag([0.0, 2, 0, 1, 0]), -np.ones((5, 5)), block_diag([[2, 1], [1, 1]], np.zeros((3, 3)))]
)
def test_a_semidefinite_constraint_shrinks_its_block(forcing):
    base = planted(6, 3, [("psd", 5)])
    Y = np.eye(5) - forcing @ np.linalg.pinv(forcing)
    F = [*base.F, [np.eye(5)], [forcing]]
    dense = Dense(np.array([*(inner(blocks, [Y]) for blocks in F[1:-1]), 0]), F, ["psd"])
    reduced = reduced_and_checked(dense, dual_face)
    assert (reduced.m, reduced.sizes) == (4, [5 - np.linalg.matrix_rank(forcing)])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("excess", [0.0, -1e-3, 1e-3])
def test_fixed_elements_that_make_rows_of_y_parallel_merge_them(seed, excess):
    rng, n = np.random.default_rng(seed), 12
    C, v = rng.standard_normal((n, n)), rng.choice([-2.0, -1, 0.5, 3], n)
    pairs = [(k, k) for k in range(n)] + [(0, 1), (1, 2), (0, 2), (2, 3), (7, 9)]
    F = [[(E := np.outer(*np.eye(n)[[i, j]]) * rng.choice([-1, 4])) + E.T] for i, j in pairs]
    c = np.array([inner(blocks, [np.outer(v, v)]) for blocks in F])
    c[-1] *= 1 + excess
    dense = Dense(c, [[C + C.T], *F], ["psd"])
    (face,) = dual_face(dense.program())
    assert face.reduced.layout.sizes.tolist() == [n - 3 - (excess == 0)]
    result = solve(dense.problem())
    if excess > 0:
        assert result.status == "dual_infeasible"
    else:
        assert result.status in ("optimal", "inaccurate") and np.abs(dense.dimacs(result)).max() < 1e-6
        assert result.primal_objective == pytest.approx(solve(dense.problem(), precision=200).primal_objective, 1e-5)


@pytest.mark.parametrize("null", [np.eye(4)[3], np.array([0, 2.0, 0, -1])])
def test_a_zero_diagonal_or_a_singular_minor_shrinks_its_block(null):
    base, basis = planted(8, 4, [("psd", 3)]), np.eye(4)[:3] + np.outer(null[:3], np.eye(4)[3])
    F = [[basis.T @ block @ basis] for (block,) in base.F]
    F.append([np.outer(null, np.eye(4)[0]) + np.outer(np.eye(4)[0], null)])  # its variable must be zero
    reduced = reduced_and_checked(Dense(np.append(base.c, 1e-3), F, ["psd"], base.optimum), primal_face)
    assert reduced.kinds == ["psd", "zero"] and reduced.sizes[0] == 3


@pytest.mark.parametrize("seed", range(5))
def test_ties_remove_their_variables(seed):
    """Five more variables are a chain, a cycle and a constant, so that the planted problem is left."""
    rng, base = np.random.default_rng(seed), planted(seed, 3, [("psd", 4)])
    ties = np.zeros((9, 6))
    for row, (i, j, a, b, f) in enumerate(
        [(1, 4, 2, -1, 1), (4, 5, 1, 3, 0), (2, 6, 1, -1, 0), (6, 7, 1, -2, 0), (7, 2, 2, -1, 0), (8, 0, 4, 0, 2)]
    ):
        ties[[i, j], row] = a, b
        ties[0, row] = f
    F = [[base.F[k][0] if k < 4 else np.zeros((4, 4)), ties[k]] for k in range(9)]
    y = rng.standard_normal(6)
    dense = Dense(np.append(base.c, np.zeros(5)) + ties[1:] @ y, F, ["psd", "zero"], base.optimum + ties[0] @ y)
    pipeline = Pipeline(dense.program())
    assert pipeline.apply([eliminate_ties]) and pipeline.reduced.m == 3 and pipeline.reduced.layout.count == 1
    result = solve(problem_of(replace(pipeline.reduced, constant=0.0)), eps=1e-9)
    figures = grade(pipeline.original, pipeline.undo(point_of(result)))
    assert figures.worst < 1e-7 and figures.primal_objective == pytest.approx(dense.optimum, abs=1e-6)


def test_equilibration_is_undone_exactly():
    dense = disguised(planted(7), 7)
    scaling, point = equilibrate(dense.program()), point_of(solve(dense.problem()))
    assert np.median(np.abs(scaling.reduced.entries.value)) > 1e-4 and np.abs(scaling.reduced.entries.value).max() < 2
    assert all((back == own).all() for back, own in zip(scaling.undo(scaling.forward(point), False), point))
    assert grade(scaling.reduced, scaling.forward(point)).worst < 1e-5


@pytest.mark.parametrize(("count", "redundant"), [(1201, 0), (1200, 1)])
def test_a_long_cycle_of_rows_is_dependent_only_when_it_is_even(count, redundant):
    row = np.repeat(np.random.default_rng(0).permutation(count), 2)
    col = (np.arange(1, 2 * count + 1) // 2) % count
    assert len(dependencies(row, col, np.ones(2 * count), np.ones(count, bool)).redundant) == redundant


@pytest.mark.parametrize("redundant", [0, 1])
def test_a_few_full_rows_beside_many_short_ones_are_dependent_only_when_they_were_made_so(redundant):
    rng = np.random.default_rng(0)
    short, full = np.kron(np.eye(1100), [1.0, -2.0]), rng.standard_normal((5, 2200))
    if redundant:
        full[0] = full[1] + rng.standard_normal(1100) @ short
    A = rng.permutation(np.vstack([short, full]))
    assert len(dependencies(*np.nonzero(A), A[A != 0], np.ones(len(A), bool)).redundant) == redundant


def test_one_cone_is_balanced_at_any_point():
    program = program_of(Problem([1.0], [[np.array([0.0, 1.0])], [np.array([1.0, 0.0])]], ["soc"]))
    for X, Y in np.random.default_rng(0).random((50, 2)):
        scaling = balanced_at(program, Point(np.ones(1), np.array([X, 0.0]), np.array([Y, 0.0])))
        assert np.isfinite(scaling.reduced.entries.value).all()


@pytest.mark.parametrize("seed", range(5))
def test_parallel_rows_are_found_in_any_units(seed):
    rng = np.random.default_rng(seed)
    distinct = rng.normal(size=(30, 12)) * ((rng.random((30, 12)) < 0.5) | (np.arange(12) < 2))
    source = rng.integers(30, size=50)
    A = distinct[source] * (rng.choice([-1, 1], 50) * 10 ** rng.uniform(-9, 9, 50))[:, None]
    leader, factor = parallel_rows(*A.nonzero(), A[A != 0], 50)
    assert leader.tolist() == [source.tolist().index(each) for each in source]
    assert factor[:, None] * A[leader] == pytest.approx(A, rel=1e-12, abs=0)
