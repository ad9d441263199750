"""Proved bounds, on planted problems whose optimum is an exact fraction."""

import math
import warnings
from fractions import Fraction

import cvxpy as cp
import numpy as np
import picos
import pytest
from entropies import state
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import cvxpy_sdpara.picos  # noqa: F401
from sdpara_core import Problem, read, solve
from sdpara_core.cones.entropy.spectral import LogDet
from sdpara_core.data.layout import Kind, Layout
from sdpara_core.precise.array import Vector
from sdpara_core.precise.workers import Workers
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.verdict.enclosure import least_eigenvalue
from sdpara_core.verdict.membership import Membership


def planted(seed, fault=None):
    """Return a problem with rational data and every kind of block, and its optimum."""
    rng = np.random.default_rng(seed)
    n, m = int(rng.integers(2, 6)), int(rng.integers(3, 7))

    def numbers(*shape):
        return rng.integers(-9, 10, shape).astype(object) * Fraction(1, int(rng.choice([1, 3, 7, 10])))

    def symmetric():
        return (A := numbers(n, n)) + A.T

    v, rank = numbers(n) + Fraction(1, 11), rng.integers(1, n)
    Q = np.eye(n, dtype=int) - 2 * np.outer(v, v) / (v @ v)
    X = [Q[:, :rank] @ Q[:, :rank].T, np.array([0, 2, 0]), np.array([5, 3, 4]), np.array([0])]
    Y = [Q[:, rank:] @ Q[:, rank:].T, np.array([1, 0, 3]), np.array([5, -3, -4]), numbers(1)]
    F = [[symmetric(), numbers(3), numbers(3), numbers(1)] for _ in range(m)]
    if fault == "no dual interior":  # F_k•Y = 0 for a PSD F_k
        F[0] = [X[0], 0 * X[1], 0 * X[2], 0 * X[3]]
    if fault == "no primal interior":  # two rows hold each other at zero
        for blocks in F:
            blocks[1][2] = -blocks[1][0]
    if fault == "dependent":
        F[0] = [a + b / 3 for a, b in zip(F[1], F[2])]
    units = [Fraction(10) ** int(power) for power in rng.integers(-6, 7, m + 1)]
    F = [[block * unit for block in blocks] for blocks, unit in zip(F, units)]
    x = numbers(m) / np.array(units[:m], object)
    constant = [sum(x[k] * F[k][b] for k in range(m)) - X[b] for b in range(4)]
    c = np.array([units[m] * sum((a * b).sum() for a, b in zip(blocks, Y)) for blocks in F], object)
    return Problem(c, [constant, *F], kinds=["psd", "diagonal", "soc", "zero"]), c @ x


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([None, "no dual interior", "no primal interior", "dependent"]),
    st.sampled_from([{}, {"eps": 1e-3}, {"max_iters": 3}, {"eps": 1e-20}, {"method": "admm", "max_iters": 30}]),
)
def test_a_bound_is_never_wrong(seed, fault, options):
    problem, optimum = planted(seed, fault)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lower, upper = solve(problem, rigorous=True, **options).bounds
    assert lower <= optimum <= upper
    assert any("could not be proved" in str(each.message) for each in caught) == math.isinf(upper - lower)
    assert fault != "no dual interior" or lower == -math.inf
    assert fault != "no primal interior" or upper == math.inf


def test_planted_problems_get_finite_bounds():
    """With so few variables, about half of them have only one feasible x."""
    with warnings.catch_warnings(action="ignore"):
        bounds = np.array([solve(planted(seed)[0], rigorous=True).bounds for seed in range(20)])
    assert np.isfinite(bounds[:, 0]).all() and np.isfinite(bounds[:, 1]).sum() >= 7


def trace_one(C):
    return Problem([1], [[C], [np.eye(len(C))]])


@pytest.mark.parametrize(("options", "width"), [({}, 1e-6), ({"eps": 1e-30}, 1e-15), ({"ranks": 2}, 1e-6)], ids=str)
def test_bounds_are_tight_where_there_is_an_interior(options, width):
    lower, upper = solve(trace_one([["0.1", "0.3"], ["0.3", "0.9"]]), rigorous=True, **options).bounds
    assert 1 - width < lower < 1 < upper < 1 + width


def test_a_duality_gap_leaves_both_bounds_infinite():
    """The primal optimum is 0 and the dual's is -1, and any rounding of the data closes that gap."""
    unit = np.eye(3)
    F = [
        [-np.diag([0, 0, 1])],
        [np.outer(unit[0], unit[1]) + np.outer(unit[1], unit[0]) + np.diag([0, 0, 1])],
        [np.diag(unit[1])],
    ]
    with pytest.warns(UserWarning, match="strictly inside"):
        assert solve(Problem([1, 0], F), rigorous=True).bounds == (-math.inf, math.inf)


def test_what_has_no_proof_says_why():
    with pytest.warns(UserWarning, match="'exp' cones"):
        assert solve(Problem([1], [[[-1, -1, 0]], [[0, 0, 1]]], kinds=["exp"]), rigorous=True).bounds[1] == math.inf
    with pytest.warns(UserWarning, match="no solution"):
        assert solve(Problem([1], [[[1, 1]], [[1, -1]]]), rigorous=True).bounds == (-math.inf, math.inf)


@pytest.mark.parametrize("power", [3, 10, 14, 15, 16, 25, 45])
def test_membership_tells_a_point_just_inside_from_one_just_outside(power):
    layout, step = Layout(np.array([0, 1, 2]), np.array([2, 3, 1])), Fraction(1, 10**power)
    with Threads(1) as threads:
        membership = Membership(layout, Workers(12, threads))
        boundary = np.array([Fraction(1, 9), Fraction(1, 3), Fraction(1, 3), 1, 5, 3, 4, 0], object) * Fraction(1)
        inwards = np.array([1, 0, 0, 1, 1, 0, 0, 1])
        inside = boundary + step * inwards
        assert membership.holds(Vector.of_fractions(inside, 12), float(step) / 3)
        assert not membership.holds(Vector.of_fractions(inside, 12), float(step))
        for places in ([0, 3], [4], [7]):
            for depth in (1, 2):
                outside = inside.copy()
                outside[places] -= depth * step
                assert not membership.holds(Vector.of_fractions(outside, 12))


@pytest.mark.parametrize("least", [1.0, 1e-8, 1e-17, -1e-8])
def test_the_least_eigenvalue_is_bounded_from_below(least):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((30, 30)))[0]
    G = Q * np.linspace(least, 2, 30) @ Q.T
    bound = least_eigenvalue(sparse.csr_array((G + G.T) / 2), 0.0)
    assert least / 10 < bound < least if least > 1e-10 else bound == 0


def models():
    X, S, x = cp.Variable((3, 3)), cp.Variable((3, 3), PSD=True), cp.Variable(2)
    H, t = cp.Variable((2, 2), hermitian=True), cp.Variable(pos=True)
    yield (
        cp.Problem(cp.Maximize(5 - cp.sum(S) + 3 * S[0, 1]), [cp.trace(S) == 1, S[2, 2] >= 1 / 4, S[2, :2] == 0]),
        41 / 8 - 3 / 4,
        {},
    )
    yield cp.Problem(cp.Minimize(cp.sum(X) - cp.trace(X)), [X == X.T, X >> 0, cp.diag(X) == 1]), -3, {}
    yield cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 4]) + 2), [cp.norm(x) <= 1]), 18, {}
    yield cp.Problem(cp.Minimize(cp.quad_form(x, np.array([[2, 1], [1, 2]]))), [cp.sum(x) >= 2]), 6, {}
    yield cp.Problem(cp.Maximize(1e9 * cp.imag(H[0, 1])), [H >> 0, cp.real(cp.trace(H)) == 2**-40]), 1e9 * 2**-41, {}
    yield cp.Problem(cp.Maximize(t**2), [t <= 3]), 9, {"gp": True}


@pytest.mark.parametrize(("problem", "optimum", "options"), models())
def test_a_model_is_bounded_in_its_own_sense(problem, optimum, options):
    problem.solve(solver="SDPARA", rigorous=True, **options)
    lower, upper = problem.solver_stats.extra_stats.bounds
    assert lower <= optimum <= upper and upper - lower < 1e-5 * abs(optimum)


def test_so_is_one_in_picos():
    problem, X = picos.Problem(), picos.SymmetricVariable("X", 2)
    problem.set_objective("max", 3 + X[0, 1])
    problem.require(X >> 0, picos.trace(X) == 4)
    solution = problem.solve(solver="sdpara", sdpara_params={"rigorous": True})
    lower, upper = solution.info["sdpara_result"].bounds
    assert 5 - 1e-6 < lower <= 5 <= upper < 5 + 1e-6


BIG = 2**60


@pytest.mark.parametrize(
    ("constants", "optimum"),
    [
        ([BIG + 3, -float(BIG)], 3),
        (np.array([BIG + 3, -BIG]), 3),
        (sparse.coo_array(np.diag([BIG + 3, -BIG])), 3),
        ([np.int64(BIG + 3), Fraction(-BIG)], 3),
        (np.array([1, -1], np.longdouble) + [2.0**-60, 0], Fraction(1, BIG) * (np.finfo(np.longdouble).nmant > 60)),
    ],
)
def test_no_way_in_rounds_the_data(constants, optimum):
    units = [np.diag(row) if sparse.issparse(constants) else row for row in np.eye(2)]
    lower, upper = solve(Problem([1, 1], [[constants], units[:1], units[1:]]), rigorous=True, eps=1e-40).bounds
    assert lower <= optimum <= upper and upper - lower < 1e-10


def test_every_digit_of_a_file_counts(tmp_path):
    number = "1." + "0" * 70 + "7"
    (tmp_path / "p.dat-s").write_text(f"2\n1\n-2\n1 1\n0 1 1 1 {number}\n0 1 2 2 -1\n1 1 1 1 1\n2 1 2 2 1\n")
    lower, upper = solve(read(tmp_path / "p.dat-s"), rigorous=True, eps=1e-90).bounds
    assert 0 < lower <= Fraction(number) - 1 <= upper


def test_bounds_have_the_models_sense_when_the_steps_are_taken_by_hand():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(3 - x), [x >= -1])
    data, chain, inverse = problem.get_problem_data("SDPARA")
    problem.unpack_results(chain.solve_via_data(problem, data, solver_opts={"rigorous": True}), chain, inverse)
    lower, upper = problem.solver_stats.extra_stats.bounds
    assert 4 - 1e-5 < lower <= 4 <= upper < 4 + 1e-5


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("dual", [False, True])
def test_a_log_det_cone_is_proved_only_inside_its_boundary(hermitian, dual):
    function, M = LogDet(3, hermitian), state(np.random.default_rng(0), 3, hermitian)
    layout = Layout(np.array([Kind.ENTROPY]), np.array([function.size]), None, None, np.array([function]))
    membership, boundary = Membership(layout, Workers(6, Threads(1))), -2 * (np.linalg.slogdet(M / 2)[1] + 3 * dual)

    def holds(excess, radius):
        scalars = [2.0, boundary + excess] if dual else [boundary + excess, 2.0]
        return membership.holds(Vector.of_doubles(np.append(scalars, function.triangles[1].packed(M)), 6), radius, dual)

    assert holds(1e-8, 0.0) and holds(1e-3, 1e-9)
    assert not holds(-1e-13, 0.0) and not holds(1e-3, 5e-4)
