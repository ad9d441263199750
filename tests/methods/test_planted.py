import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import CURVED, Dense, chain, disguised, planted, planted_ray, solve_with

from sdpara_core import InputError, Problem, solve
from sdpara_core.methods.ipm.method import InteriorPoint
from sdpara_core.methods.ipm.variant import Variant

SEEDS = st.integers(0, 10**6)
BLOCKS = st.lists(st.tuples(st.sampled_from(["psd", "soc", "diagonal"]), st.integers(2, 5)), min_size=1, max_size=4)


@given(SEEDS, BLOCKS, st.integers(1, 10), st.booleans(), st.sampled_from(["dense", "sparse"]))
def test_planted_optimum(seed, blocks, m, equalities, scm):
    dense = planted(seed, m, blocks + [("zero", 2)] * equalities)
    dense.assert_solved(solve(dense.problem(), scm=scm))


@given(SEEDS, st.sampled_from(["dense", "sparse"]))
def test_disguise_does_not_change_the_optimum(seed, scm):
    dense = disguised(planted(seed), seed)
    result = solve(dense.problem(), scm=scm)
    dense.assert_solved(result)
    assert result.primal_objective == pytest.approx(dense.optimum, rel=1e-4)


@given(SEEDS, st.sampled_from(["primal_infeasible", "dual_infeasible"]), st.booleans())
def test_planted_ray(seed, status, disguise):
    dense = planted_ray(seed, status)
    dense = disguised(dense, seed) if disguise else dense
    dense.assert_ray(solve(dense.problem()), status)


@given(SEEDS, st.integers(3, 12), st.sampled_from(["dense", "sparse"]), st.booleans())
def test_planted_optimum_in_exponential_and_power_cones(seed, m, scm, disguise):
    dense = planted(seed, m, CURVED)
    dense = disguised(dense, seed) if disguise else dense
    dense.assert_solved(solve(dense.problem(), scm=scm))


@given(SEEDS, st.sampled_from(["primal_infeasible", "dual_infeasible"]))
def test_planted_ray_in_exponential_and_power_cones(seed, status):
    dense = planted_ray(seed, status, blocks=CURVED)
    dense.assert_ray(solve(dense.problem()), status)


def test_exponential_and_power_cones_resume_and_run_on_ranks(tmp_path):
    dense, path = planted(0, 60, CURVED * 8, reach=9), tmp_path / "saved"
    assert solve(dense.problem(), checkpoint=path, max_iters=5).status == "iteration_limit"
    with pytest.raises(InputError, match="another problem"):
        solve(Problem(dense.c, dense.F, dense.kinds, exponents=[0.5] * 16), checkpoint=path)
    resumed = solve(dense.problem(), checkpoint=path, ranks=2, scm="sparse")
    dense.assert_solved(resumed)
    assert resumed.iterations <= solve(dense.problem()).iterations + 2
    dense.assert_solved(solve(dense.problem(), ranks=3, scm="dense"))


@pytest.mark.parametrize(
    ("size", "exponents", "cause"), [(4, [0.5], "size is 3, not 4"), (3, [], "a number for each"), (3, [1], "between")]
)
def test_a_power_cone_is_checked(size, exponents, cause):
    with pytest.raises(InputError, match=cause):
        Problem([1], [[None], [np.ones(size)]], ["pow"], exponents=exponents)


@pytest.mark.parametrize("start_scale", [1.0, 1e2, 1e4, 1e6])
@pytest.mark.parametrize(("embedded", "balanced"), [(True, True), (False, True), (False, False)])
def test_each_variant_of_the_method_converges_alone(embedded, balanced, start_scale, monkeypatch):
    dense, variant = chain(links=4), Variant(embedded, balanced, start_scale)
    usual = InteriorPoint.first_attempt
    monkeypatch.setattr(InteriorPoint, "first_attempt", lambda *given: usual(*given)._replace(variant=variant))
    dense.assert_solved(solve_with(dense.problem(), remedies=False))


def unit(n, i, j):
    matrix = np.zeros((n, n))
    matrix[i, j] = matrix[j, i] = 1.0
    return matrix


EYE, SWAP = np.eye(2), unit(2, 0, 1)
EDGE_CASES = {
    "no constraints": ([], [[-EYE - 0.5 * SWAP]], ["psd"], 0.0),
    "no cone": ([1, 1], [[np.array([1.0, 2])], [EYE[0]], [EYE[1]]], ["zero"], 3.0),
    "no block": ([0], [[], []], [], 0.0),
    "nothing": ([], [[]], [], 0.0),
    "zero objective": ([0], [[SWAP], [EYE]], ["psd"], 0.0),
    "unused variable": ([1, 0], [[SWAP], [EYE], [0 * EYE]], ["psd"], 1.0),
    "1x1 block": ([2], [[np.array([[3.0]])], [np.eye(1)]], ["psd"], 6.0),
    "1-element cone": ([2], [[np.array([3.0])], [np.ones(1)]], ["soc"], 6.0),
    "single point": ([1], [[0 * EYE], [np.diag([1.0, -1]) + SWAP]], ["psd"], 0.0),
    "single point of a cone": ([1], [[-np.array([1.0, 1, 0])], [np.array([0.0, 0, 1])]], ["soc"], None),
}


@pytest.mark.parametrize("scm", ["dense", "sparse"])
@pytest.mark.parametrize("name", EDGE_CASES)
def test_edge_case(name, scm):
    c, F, kinds, optimum = EDGE_CASES[name]
    dense = Dense(np.array(c, float), F, kinds, optimum)
    dense.assert_solved(solve(dense.problem(), scm=scm))


@pytest.mark.parametrize(
    ("c", "F", "kinds", "status"),
    [
        ([], [[SWAP]], ["psd"], "primal_infeasible"),
        ([1], [[], []], [], "dual_infeasible"),
        ([1, 1], [[SWAP], [EYE], [0 * EYE]], ["psd"], "dual_infeasible"),
        ([1], [[np.array([1.0, 2])], [np.ones(2)]], ["zero"], "primal_infeasible"),
        ([1, 2], [[np.ones(1)], [np.ones(1)], [np.ones(1)]], ["zero"], "dual_infeasible"),
        ([1], [[np.array([0, 1e-3])], [EYE[0]]], ["diagonal"], "primal_infeasible"),
    ],
)
def test_infeasible_edge_case(c, F, kinds, status):
    dense = Dense(np.array(c, float), F, kinds)
    dense.assert_ray(solve(dense.problem()), status)


def test_a_large_solution_is_not_taken_for_infeasibility():
    result = solve(Problem([1], [[[[0, -1], [-1, -1e-3]]], [unit(2, 0, 0)]]))
    assert result.status == "optimal"
    assert result.x[0] == pytest.approx(1e3, rel=1e-4)


@pytest.mark.parametrize(
    ("dense", "false_statuses"),
    [
        (Dense(np.zeros(1), [[-SWAP], [unit(2, 0, 0)]], ["psd"]), {"dual_infeasible"}),  # weakly infeasible
        (
            Dense(np.array([1.0, 0]), [[-unit(3, 2, 2)], [unit(3, 0, 1) + unit(3, 2, 2)], [unit(3, 1, 1)]], ["psd"]),
            {"primal_infeasible", "dual_infeasible"},  # a duality gap of 1
        ),
    ],
)
def test_ill_posed_problems_get_a_status_that_is_true(dense, false_statuses):
    result = solve(dense.problem())
    assert result.status not in false_statuses
    if result.status == "optimal":
        dense.assert_solved(result)
    elif result.status == "primal_infeasible":
        dense.assert_ray(result, result.status)
    else:
        assert result.dimacs == pytest.approx(dense.dimacs(result), abs=1e-9)
