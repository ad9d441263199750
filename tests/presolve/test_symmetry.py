"""Symmetry is found from the data, and changes no answer."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import cvxpy_sdpara  # noqa: F401
from sdpara_core import Problem, solve


def random_group(rng, n, signed):
    """Return the matrices of a small group of signed permutations, with one or two generators."""
    while True:
        generators = []
        for _ in range(rng.integers(1, 3)):
            length = rng.integers(2, 5)
            cycles = rng.permutation(n)[: length * rng.integers(1, n // length + 1)].reshape(-1, length)
            image = np.arange(n)
            image[cycles] = np.roll(cycles, 1, axis=1)
            generators.append(np.eye(n)[image] * (rng.choice([-1, 1], n) if signed else 1))
        group = {(np.eye(n) + 0.0).tobytes(): np.eye(n)}
        for _ in range(12):
            products = [a @ b + 0.0 for a in group.values() for b in generators]
            known = len(group)
            group |= {each.tobytes(): each for each in products}
            if len(group) == known:
                return list(group.values())
            if len(group) > 48:
                break


def planted_group(seed, rescale):
    """Return a problem that a group maps to itself, and the number of its orbits of variables.

    Each F_k has a PSD block, a scalar bound of its own, and a part in a second-order cone and in an equality.
    """
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 9)
    group, orbits = random_group(rng, n, signed=rng.random() < 0.5), rng.integers(1, 4)

    def symmetric():
        M = rng.standard_normal((n, n))
        return M + M.T

    def averaged(M):
        return sum(g @ M @ g.T for g in group) / len(group)

    seeds = [symmetric() for _ in range(orbits)]
    matrices = [g @ M @ g.T for M in seeds for g in group]
    m = len(matrices)
    c, weights = (np.repeat(rng.standard_normal(orbits), len(group)) for _ in range(2))
    F = [[-np.eye(n) - np.round(0.02 * averaged(symmetric()), 6), -np.ones(m), -3 * np.eye(m + 1)[0], [0.0]]]
    F += [[M, np.eye(m)[k], np.eye(m + 1)[k + 1], [weights[k] * (orbits > 1)]] for k, M in enumerate(matrices)]

    # Shuffle the variables and the rows, and give each its own unit.
    def units(count):
        return 10 ** rng.uniform(-1.5, 1.5, count) if rescale else np.ones(count)

    T, scalars, variables, order = np.eye(n)[rng.permutation(n)] * units(n), units(m), units(m), rng.permutation(m)
    shuffle = rng.permutation(m)
    F = [[T @ f[0] @ T.T, (scalars * f[1])[shuffle], f[2], np.array(f[3])] for f in F]
    F = [F[0], *([variables[k] * block for block in F[1 + k]] for k in order)]
    return Problem((c * variables)[order], F, ["psd", "diagonal", "soc", "zero"]), F, orbits


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_a_planted_group_is_found_and_changes_no_answer(seed, rescale):
    problem, F, orbits = planted_group(seed, rescale)
    on, off = (solve(problem, symmetry=choice) for choice in ("on", "off"))
    assert on.status == off.status == "optimal" and on.m <= orbits
    assert on.primal_objective == pytest.approx(off.primal_objective, rel=1e-6, abs=1e-6)
    products = np.array([sum(np.vdot(a, b) for a, b in zip(f, on.Y)) for f in F])
    assert products == pytest.approx([off.dual_objective, *problem.c], rel=1e-5, abs=1e-5)
    assert np.linalg.eigvalsh(on.Y[0])[0] > -1e-8 and on.Y[1].min() >= 0
    assert on.Y[2] == pytest.approx(off.Y[2], abs=2e-3 * np.abs(off.Y[2]).max() + 1e-4)


def theta_of_cycle(n):
    X = cp.Variable((n, n), PSD=True)
    edges = X[np.arange(n), np.roll(np.arange(n), 1)] == 0
    return cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, edges])


@pytest.mark.parametrize("method", ["ipm", "admm"])
def test_the_lovasz_number_of_an_odd_cycle_becomes_a_linear_program(method, capsys):
    problem, n = theta_of_cycle(101), 101
    problem.solve(solver="SDPARA", verbose=True, method=method)
    assert problem.value == pytest.approx(n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n)), rel=1e-6)
    assert "largest PSD block goes from order 101 to 1" in capsys.readouterr().out
    assert np.ptp(problem.constraints[1].dual_value) < 1e-9


@pytest.mark.parametrize("noise", [1e-15, 1e-13, 1e-10, 1e-7, 1e-4])
def test_data_that_are_nearly_symmetric_get_their_own_answer(noise):
    """The optimum is the least of the costs, which differ only by the noise."""
    rng, n = np.random.default_rng(0), 12
    costs = 1 + noise * rng.random(n)
    X = cp.Variable((n, n), PSD=True)
    problem = cp.Problem(cp.Minimize(costs @ cp.diag(X)), [cp.trace(X) == 1])
    problem.solve(solver="SDPARA", symmetry="on", eps=1e-9)
    assert problem.status == "optimal" and problem.value == pytest.approx(costs.min(), rel=2e-9)


def test_real_data_in_a_hermitian_variable_lose_their_imaginary_part():
    rng, n = np.random.default_rng(1), 6
    C = rng.standard_normal((n, n))
    X = cp.Variable((n, n), hermitian=True)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace((C + C.T) @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])
    problem.solve(solver="SDPARA", symmetry="on", form="primal")
    assert problem.value == pytest.approx(np.linalg.eigvalsh(C + C.T)[0], rel=1e-6)
    assert problem.solver_stats.extra_stats.m <= n * (n + 1) // 2 and not X.value.imag.any()


@pytest.mark.parametrize(
    "units",
    [[[[0, 1], [-1, 0]]], [np.kron([[0, 1], [-1, 0]], np.eye(2)), np.kron([[1, 0], [0, -1]], [[0, 1], [-1, 0]])]],
)
def test_repeated_blocks_of_complex_and_quaternion_type_are_split(units, capsys):
    rng, size = np.random.default_rng(2), len(units[0])
    units = [np.array(each) for each in units]
    units += [a @ b for a, b in itertools.combinations(units, 2)]

    def matrix():
        parts = rng.standard_normal((len(units) + 1, 3, 3))
        M = sum(np.kron(part, unit) for part, unit in zip(parts, [np.eye(size), *units]))
        return np.kron([[2, 1], [1, 2]], M + M.T)

    problem = Problem(rng.standard_normal(4), [[-np.eye(6 * size)], *([matrix()] for _ in range(4))])
    on, off = solve(problem, symmetry="on", verbose=True), solve(problem, symmetry="off")
    assert on.status == "optimal" and on.primal_objective == pytest.approx(off.primal_objective, rel=1e-6)
    assert f"goes from order {6 * size} to {3 * size}" in capsys.readouterr().out


def test_permuted_exponential_cones_and_a_quadratic_objective_are_merged():
    x = cp.Variable(8)
    problem = cp.Problem(
        cp.Minimize(cp.sum(cp.exp(x)) + cp.sum_squares(x - np.roll(np.eye(8), 1, 0) @ x)), [cp.sum(x) == 8]
    )
    problem.solve(solver="SDPARA", symmetry="on", form="primal")
    assert problem.value == pytest.approx(8 * np.e, rel=1e-6) and problem.solver_stats.extra_stats.m <= 3


def test_rays_come_back_in_the_users_own_terms():
    X = cp.Variable((5, 5), PSD=True)
    clash = cp.Problem(cp.Minimize(0), [cp.diag(X) == 1, cp.sum(X) <= -1])
    clash.solve(solver="SDPARA", symmetry="on")
    endless = cp.Problem(cp.Maximize(cp.sum(X)), [cp.diag(X) >= 1])
    endless.solve(solver="SDPARA", symmetry="on")
    assert (clash.status, endless.status) == ("infeasible", "unbounded")


def test_a_checkpoint_without_symmetry_resumes_with_it(tmp_path):
    problem, path = planted_group(3, False)[0], tmp_path / "saved"
    whole = solve(problem, symmetry="off")
    solve(problem, symmetry="off", max_iters=4, checkpoint=path)
    solve(problem, symmetry="on", max_iters=1, checkpoint=path)
    resumed = solve(problem, symmetry="on", checkpoint=path)
    assert resumed.status == "optimal" and resumed.iterations <= whole.iterations + 2


def test_equal_plants_under_one_matrix_variable_are_found_through_rounding():
    """The exponential's small elements differ in their leading digits, and the products in their last."""
    rng, ring = np.random.default_rng(0), np.roll(np.eye(8), 1, 0)
    plant, coupling = rng.standard_normal((2, 3, 3)) / [[[4]], [[20]]]
    A = linalg.expm(np.kron(np.eye(8), plant - np.eye(3)) + np.kron(ring + ring.T, coupling))
    P = cp.Variable((24, 24), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.trace(P)), [P - A.T @ P @ A >> np.eye(24)])
    value = problem.solve(solver="SDPARA", symmetry="on")
    assert value == pytest.approx(np.trace(linalg.solve_discrete_lyapunov(A.T, np.eye(24))), rel=1e-6)
    assert problem.solver_stats.extra_stats.m <= 30
