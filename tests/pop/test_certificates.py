"""Bounds and statuses against brute force and known answers."""

import itertools
import math
import shutil
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import ROOT
from scipy import optimize

from sdpara_core import InputError, pop
from sdpara_core.pop.algebra.polynomial import floor_of, terms_of


def random_problem(seed):
    """Two variables u of size 1, which the user sees as x = offset + unit u. Return it with its minimum on a grid."""
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-3, 4, 2)
    offset = unit * rng.standard_normal(2) * rng.choice([0, 1, 30])
    weights = 10 ** rng.uniform(-5, 5, 3)
    kind, degree = rng.choice(["box", "ball", "half", "free"]), rng.choice([2, 3, 4])
    powers = [(i, j) for i in range(5) for j in range(5) if i + j <= min(degree, 4 if kind in ("box", "ball") else 3)]
    f, g = rng.standard_normal(len(powers)), rng.standard_normal(6)

    def model(u, v):
        objective = sum(c * u**i * v**j for c, (i, j) in zip(f, powers))
        rules = {"box": [1 - u, u + 1, 1 - v, v + 1], "ball": [1 - u * u - v * v], "half": [u + v], "free": []}[kind]
        if kind in ("half", "free"):
            objective = objective + u**4 + v**4 + (u * v) ** 2
        if kind != "free":
            rules.append(g[0] + g[1] * u + g[2] * v + g[3] * u * v + g[4] * u * u + g[5] * v * v)
        return weights[0] * objective, [weight * rule for weight, rule in zip(itertools.cycle(weights[1:]), rules)]

    axis = np.linspace(-1, 1, 601) * (1 if kind in ("box", "ball") else 5)
    values, rules = model(*np.meshgrid(axis, axis))
    least = np.where(np.all([rule >= 0 for rule in rules], axis=0), values, np.inf).min()
    return (lambda x: model(*((x - offset) / unit))), least, weights


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([None, 3]))
def test_against_brute_force_at_any_scale_and_offset(seed, order):
    model, least, weights = random_problem(seed)
    objective, rules = model(pop.variables(2))
    found = pop.minimize(objective, [rule >= 0 for rule in rules], order, threads=1)
    assert found.bound <= least + 1e-9 * weights[0]
    assert found.status != "infeasible" or least == np.inf
    if found.certified:
        value, slacks = model(found.x)
        assert min(slacks, default=0) >= -1e-7 * weights[1:].max()
        assert value <= found.bound + 2e-5 * max(abs(value), 100 * weights[0])


@pytest.mark.parametrize("order", [None, "auto"])
def test_problems_that_are_far_from_scaled(order):
    x, y = pop.variables(2)
    (t,) = pop.variables(1)

    def wells(t):
        return t**2 * (t / 1000 - 1) ** 2 - t / 10

    for problem, least in (
        ((x + y, [x * y >= 1, x >= 0, y >= 0, x <= 1e4, y <= 1e4]), 2.0),
        ((wells(t),), optimize.minimize_scalar(wells, (999, 1001)).fun),
        ((x**4 + y**4, [x + y >= 1000]), 1.25e11),
        ((-(x**2) - x * y - 2 * y**2, [x >= -1, x <= 2, y >= 0, y <= 3]), -28.0),
    ):
        found = pop.minimize(*problem, order=order)
        assert -np.inf < found.bound <= least + 1e-9 * abs(least)
        assert found.value == pytest.approx(least, rel=1e-6)
        assert found.certified or order is None


def test_without_a_local_search_a_far_well_is_still_not_missed():
    x = pop.variables(200)
    found = pop.minimize(sum(t**2 * (t / 1000 - 1) ** 2 - t / 10 for t in x))
    assert found.bound <= -200 * 100.002


def test_infeasibility_that_intervals_cannot_see():
    x, y = pop.variables(2)
    assert pop.minimize(x, [(x - y) ** 2 + (x + y - 1e3) ** 2 <= 1, x - y >= 1.1], "auto").status == "infeasible"
    found = pop.maximize(x, [x * y >= 1, x + y == 1])
    assert (found.status, found.bound, found.x) == ("infeasible", -np.inf, None)


def test_reductions_remove_moments():
    x = pop.variables(6)
    f, box = sum(a * b for a, b in itertools.combinations(x, 2)), [x >= 0, x <= 1]

    def moments(constraints):
        return pop.relax(f, constraints, order=2, dense=True).problem.m

    assert moments(box) == math.comb(10, 4) - 1
    assert moments([*box, x.sum() == 1, x[0] == 2 * x[1]]) == math.comb(8, 4) - 1
    assert moments([x**2 == 1]) == moments([x**2 == x]) == 6 + 15 + 20 + 15
    assert moments([*box, x[0] * x[1] == 0]) == math.comb(10, 4) - 1 - math.comb(8, 2)
    assert pop.relax(x[0] ** 4 + x[1] ** 2 + x[0] * x[1]).problem.m == 8  # from the basis 1, x, y and x²


def test_every_minimizer_is_returned():
    x, y = pop.variables(2)
    found = pop.minimize((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2)  # Himmelblau's
    expected = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    assert np.array(sorted(map(list, found.minimizers))) == pytest.approx(np.array(expected), abs=1e-5)
    assert len(pop.minimize(sum((v**2 - 1) ** 2 for v in pop.variables(5))).minimizers) == 32
    assert len(pop.minimize(x**4 + y**4).minimizers) == 1


def test_max_cut_from_its_plain_statement():
    n, rng = 20, np.random.default_rng(0)
    W = np.triu(rng.random((n, n)) * (rng.random((n, n)) < 0.5), 1)
    signs = 1.0 - 2 * (np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1).astype(np.float32)
    x = pop.variables(n)
    found = pop.maximize((W.sum() - x @ W @ x) / 2, [x**2 == 1], "auto", time_limit=200)
    assert found.certified and found.value == pytest.approx((W.sum() - ((signs @ W) * signs).sum(axis=1).min()) / 2)
    assert len(found.minimizers) == 2


def test_power_flow_from_its_plain_statement():
    lines = {
        (0, 1): 0.02 + 0.06j,
        (0, 2): 0.08 + 0.24j,
        (1, 2): 0.06 + 0.18j,
        (2, 3): 0.01 + 0.03j,
        (1, 3): 0.04 + 0.12j,
    }
    Y = np.zeros((4, 4), complex)
    for ends, impedance in lines.items():
        Y[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / impedance
    e, f, made = pop.variables(4), pop.variables(4), pop.variables(2)
    real, imaginary = Y.real @ e - Y.imag @ f, Y.real @ f + Y.imag @ e
    p, q = e * real + f * imaginary, f * real - e * imaginary
    rules = [p[:2] == made - [0, 0.2], p[2:] == [-0.45, -0.4], q[2:] == [-0.15, -0.05], q[:2] <= 0.6, q[:2] >= -0.6]
    rules += [made >= 0, made <= 1, e**2 + f**2 >= 0.95**2, e**2 + f**2 <= 1.05**2, f[0] == 0, e[0] >= 0]
    found = pop.minimize(made @ [1400, 1500] + (made**2) @ [300, 200], rules, "auto", time_limit=200)
    assert found.certified and found.evaluate(p[2:]) == pytest.approx([-0.45, -0.4], abs=1e-8)


def test_when_time_or_memory_runs_out_the_best_so_far_is_returned():
    rng, x = np.random.default_rng(0), pop.variables(60)
    problem = (x @ rng.standard_normal((60, 60)) @ x, [x >= -1, x <= 1], "auto")
    for limit in ({"time_limit": 2}, {"memory_limit": "165MB"}):
        started = time.perf_counter()
        found = pop.minimize(*problem, **limit)
        assert not found.certified and found.order == 1 and found.bound < found.value < 0
        assert time.perf_counter() - started < 200  # order 2 would take days


def test_a_checkpoint_of_the_first_release_resumes(tmp_path):
    shutil.copy(ROOT / "tests" / "fixtures" / "pop-v1.checkpoint", tmp_path / "saved")
    x, seen = pop.variables(2), []
    rules = [x >= 1, x <= 4, x[0] * x[1] == 3, x @ x <= 30]
    found = pop.minimize(x[0] ** 2 + 2 * x[1], rules, 2, checkpoint=tmp_path / "saved", callback=seen.append)
    assert seen[0].iteration == 3 and found.certified and found.value == pytest.approx(3 * 9 ** (1 / 3))


def expanded(polynomial):
    return -(0 - polynomial)  # it no longer shows its squares


@pytest.mark.parametrize("distance", [30, 300, 1000])
@pytest.mark.parametrize("depth", [1, 100])
def test_a_far_well_along_a_valley_gets_no_false_bound(distance, depth):
    def wells(t):
        return t**2 * (t / distance - 1) ** 2 - depth * t / distance

    x, y = pop.variables(2)
    least = optimize.minimize_scalar(wells, (distance - 1, distance + 1)).fun
    for objective in ((y - x**2) ** 2 + wells(x), (x - y) ** 4 + wells((x + y) / 2)):
        assert pop.minimize(objective).bound <= least + 1e-7 * depth


def test_a_sum_of_squares_with_room_gives_a_proof_without_bounds():
    x, y = pop.variables(2)
    for objective, least in (
        ((x**2 + y - 2) ** 2 + (x + y**2 - 2) ** 2 + (x - 1) ** 2, 0.0),
        (pop.family("BroydenTri", 30).objective, 0.0),
        (pop.family("ChainedWood", 200).objective, 1.0),
    ):
        found = pop.minimize(expanded(objective))
        assert found.certified and least - 1e-4 <= found.bound <= least + 1e-9


def test_minimizers_far_apart_leave_a_true_but_weaker_bound():
    x, y = pop.variables(2)
    found = pop.minimize(expanded((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2))
    assert -1e-2 < found.bound <= 0 and found.value == pytest.approx(0, abs=1e-9)


def test_leading_terms_that_vanish_along_a_line_need_bounds_for_a_proof():
    x, y, z = pop.variables(3)
    goldstein = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    price = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
    for objective, least, box in (
        ((x - y) ** 2 + 1, 1.0, 100),
        ((0.3 * x - y + z) ** 2 + (x + z - 7) ** 4 + (y - 2) ** 2 + y, 1.75, 100),
        (goldstein * price, 3.0, 2),
    ):
        free = pop.minimize(expanded(objective))
        assert free.value == pytest.approx(least) and free.bound <= least + 1e-9
        found = pop.minimize(expanded(objective), [side * v <= box for v in (x, y, z) for side in (1, -1)])
        assert found.certified and least - 1e-4 <= found.bound <= least + 1e-9


def test_points_that_are_feasible_only_far_out_are_not_called_infeasible():
    x, y = pop.variables(2)
    assert pop.minimize(x**2, [(x - y) ** 2 + 1 <= 1e-5 * (x + y)], "auto", time_limit=2).status != "infeasible"
    assert pop.minimize(x, [(x - y) ** 2 + 1 <= 0]).x is None


@given(st.integers(0, 10**6))
def test_the_floor_from_squares_holds_everywhere(seed):
    rng = np.random.default_rng(seed)
    x = pop.variables(2)
    pool = [x[0], x[1] - 1, x[0] ** 2, (x[0] - x[1]) ** 2 + 2]
    for _ in range(6):
        a, b = (pool[k] for k in rng.integers(len(pool), size=2))
        c = rng.standard_normal()
        pool.append([a + b, a - b, a * c, a - c, c - a, a * b, a**2, a**3, a / c][rng.integers(9)])
    for polynomial in pool:
        for point in rng.standard_normal((5, 2)):
            at = dict(zip((next(iter(terms_of(v)))[0] for v in x), point))
            terms = [value * math.prod(at[v] for v in monomial) for monomial, value in terms_of(polynomial).items()]
            assert sum(terms) >= floor_of(polynomial) - 1e-12 * sum(map(abs, terms))


def with_idle_variables(objective, count):
    return objective + sum((pop.variables(count) - 1) ** 2)


def test_bounds_on_some_moments_but_not_on_others():
    x, y = pop.variables(2)
    found = pop.minimize(x * y, [x >= 0, x <= 1, y**2 >= 1, x * y >= -1], "auto", time_limit=20)
    assert found.bound <= -1 + 1e-9 and found.value == pytest.approx(-1)


@pytest.mark.parametrize("idle", [0, 160])
@pytest.mark.parametrize("a", [4096, 1e5 + 0.5])
def test_two_values_that_are_far_apart(a, idle):
    x, y = pop.variables(2)
    rules = [(x - a) * (x - 1.5) == 0, y + a + 3 * (x - a) == 0, 1.5 * (x - a) + 2 * (y + a) ** 2 == 0]
    found = pop.minimize(with_idle_variables(x * y, idle), rules)
    assert found.certified and found.value == pytest.approx(-(a**2))


@pytest.mark.parametrize("idle", [0, 160])
@pytest.mark.parametrize("far", [2.0**10, 2.0**17])
def test_a_far_zero_is_not_certified_away(far, idle):
    (x,) = pop.variables(1)
    found = pop.minimize(with_idle_variables((x + far) ** 2 * ((x + 2) ** 2 + 2**-20) / 16, idle))
    assert found.bound <= 1e-9 and (found.value < 1e-4 or not found.certified)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([0, 0, 3, 160]))
def test_bounded_free_and_idle_variables_around_a_planted_point(seed, idle):
    """Small whole numbers keep the data exact, so the planted point is feasible, and no bound is above its value."""
    rng, x = np.random.default_rng(seed), pop.variables(3)
    point = rng.integers(-3, 4, 3) * 2.0 ** rng.choice([0, 0, 6, 12], 3)

    def random_polynomial(degree):
        terms = [(int(rng.integers(-3, 4)), rng.integers(3, size=rng.integers(1, degree + 1))) for _ in range(3)]
        return [sum(c * math.prod(at[v] for v in monomial) for c, monomial in terms) for at in (x, point)]

    rules = [rule for v in np.flatnonzero(rng.random(3) < 0.5) for rule in (x[v] >= point[v] - 1, x[v] <= point[v] + 2)]
    for polynomial, value in (random_polynomial(2) for _ in range(rng.integers(1, 4))):
        rules.append(polynomial == value if rng.random() < 0.4 else polynomial >= value - rng.integers(2))
    objective, value = random_polynomial(3)
    found = pop.minimize(
        with_idle_variables(objective, idle), rules, rng.choice([None, "auto"]), time_limit=0.3, threads=1
    )
    assert found.status != "infeasible" and found.bound <= value + 1e-6 * (1 + abs(value))


def test_what_is_no_real_commuting_polynomial_is_refused_by_name():
    import sympy

    (a, b), (s, t), x = sympy.symbols("a b", commutative=False), sympy.symbols("s t"), pop.variables(2)
    for problem, cause in (
        (lambda: (a * b + b * a, [sympy.Eq(a * a, 1)]), "a is not commutative"),
        (lambda: (1j * x[0],), "1j is complex"),
        (lambda: (x @ np.array([1, 2j]),), "2j is complex"),
        (lambda: (s**2 + sympy.I * s,), "complex coefficient I"),
        (lambda: (x[0], [np.outer(x, x) >> 0]), "matrix inequality"),
        (lambda: (s, [sympy.Ge(sympy.ImmutableMatrix([[s, 1], [1, t]]), 0, evaluate=False)]), "matrix inequality"),
    ):
        with pytest.raises(InputError, match=cause):
            pop.minimize(*problem())
