import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from sdpara_core import InputError, MemoryLimitError, pop
from sdpara_core.graphs.chordal import chordal_cliques


def test_operators_mix_with_numpy():
    x, A, target = pop.variables(3), np.arange(9.0).reshape(3, 3), np.array([1.0, -2, 0.5])
    s = pop.minimize(np.sum((x - target) ** 2), [np.float64(-5) <= x[0], np.full(3, 9) >= x, A @ x <= 99])
    assert s.certified and s.x == pytest.approx(target, abs=1e-6)
    for build in (
        lambda v: np.int64(2) * v[0] - v[1] / 4 + (1 - v[2]) ** 3 - (-v[0]) ** 0,
        lambda v: v @ A @ v + v.sum() + np.prod(v),
        lambda v: v[0] * target + A @ v - target * v[::-1] ** np.arange(3),
        lambda v: sum(k * v[k % 3] ** (k % 20) for k in range(300)) / 1e6,
    ):
        assert s.evaluate(build(x)) == pytest.approx(build(s.x))


def test_long_sums_and_shared_parts():
    x = pop.variables(30_000)
    f = sum(v**2 for v in x)
    for _ in range(60):
        f = f + f
    assert set(f._expanded().values()) == {2.0**60} and len(f._expanded()) == 30_000


def test_sympy():
    a, b = sympy.symbols("x2 x10")
    s = pop.minimize(a + 2 * b, [sympy.Eq(a**2 + b**2, 5), b <= sympy.Rational(1, 2)])
    assert s.certified and s.x == pytest.approx([-1, -2], abs=1e-6) and s.evaluate(a * b) == pytest.approx(2)
    with pytest.raises(InputError, match="sin"):
        pop.minimize(sympy.sin(a))


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda x: x[0] ** -1, "power"),
        (lambda x: x[0] / x[1], "dividing"),
        (lambda x: 0 <= x[0] <= 1, "two constraints"),
        (lambda x: x[0] > 0, "strict"),
        (lambda x: pop.minimize(x[0] * np.nan), "NaN"),
        (lambda x: pop.minimize(x), "one polynomial"),
        (lambda x: pop.minimize(x[0], [x[0]]), "constraint 0"),
        (lambda x: pop.minimize(x[0] ** 4, order=1), "order 1 is too low"),
    ],
)
def test_bad_input(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt(pop.variables(2))


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=30))
def test_cliques_are_maximal_cover_the_edges_and_count_each_vertex_once(edges):
    tree = chordal_cliques(12, edges)
    assert all(set(edge) <= set(tree.cliques[tree.containing(edge)]) for edge in edges)
    assert not any(set(a) <= set(b) for a, b in itertools.permutations(tree.cliques, 2))
    assert sum(map(len, tree.cliques)) - sum(tree.shared) == 12


@pytest.mark.parametrize(
    ("name", "n", "m", "sizes"), [("BroydenBand", 30, 19_931, [120] * 24), ("ChainedSingular", 500, 9_974, [10] * 498)]
)
def test_sizes_equal_the_papers(name, n, m, sizes):
    problem = pop.relax(*pop.family(name, n)[:3]).problem
    assert (problem.m, problem.sizes) == (m, sizes)


@pytest.mark.parametrize(
    ("name", "n"),
    [("Rosenbrock", 1000), ("ChainedWood", 1000), ("BroydenTri", 1000), ("ChainedSingular", 40), ("BroydenBand", 5)],
)
def test_families_are_certified(name, n):
    objective, constraints, order, minimum = pop.family(name, n)
    s = pop.minimize(objective, constraints, order)
    assert s.certified and abs(s.value - minimum) < 1e-6 and abs(s.bound - minimum) < 1e-3


def test_several_minimizers():
    x = pop.variables(12)
    wells = pop.minimize(sum((v**2 - 1) ** 2 for v in x) + sum((a + b) ** 2 for a, b in zip(x, x[1:])))
    assert wells.certified and np.abs(wells.x) == pytest.approx(1, abs=1e-6)
    signs = pop.minimize(sum(a * b for a, b in zip(x, x[1:])), [x**2 == 1])
    assert signs.certified and signs.value == pytest.approx(-11)
    circle = pop.minimize((x[0] ** 2 + x[1] ** 2 - 4) ** 2)
    assert circle.certified and np.hypot(*circle.x[:2]) == pytest.approx(2)


def test_each_failure_says_so():
    x = pop.variables(3)
    assert pop.minimize(x[0], [x[0] ** 2 + x[1] ** 2 <= 1, x[0] >= 2]).status == "infeasible"
    for objective in (-(x[0] ** 2), x[0], x[0] ** 3 + x[1] ** 2):
        s = pop.minimize(objective)
        assert (s.status, s.bound, s.certified) == ("unbounded", -np.inf, False)
    triangle = x[0] * x[1] + x[1] * x[2] + x[0] * x[2]
    low, high = (pop.minimize(triangle, [x**2 == 1], order) for order in (1, 2))
    assert (low.status, low.bound, low.value) == ("order_too_low", pytest.approx(-1.5), pytest.approx(-1))
    assert "order" in low.message and high.certified
    with pytest.raises(MemoryLimitError, match=f"m = {math.comb(206, 6) - 1:,}"):
        pop.relax(sum(pop.variables(200) ** 6), dense=True)


def test_bounds_of_any_width():
    x = pop.variables(2)
    far = pop.minimize((x[0] - 1030) ** 4 + (x[1] - x[0]) ** 2, [x >= 1000, x <= 1010])
    assert far.certified and far.x == pytest.approx([1010, 1010], abs=1e-3)
    loose = pop.minimize((x[0] ** 2 - 2) ** 2 + (x[1] - x[0]) ** 2 + x[0], [x >= -1000, x <= 1000])
    assert loose.certified and loose.value == pytest.approx(-1.44419, abs=1e-5)


@settings(max_examples=12)
@given(st.integers(0, 1000))
def test_bound_against_cvxpy_and_local_search(seed):
    rng, powers = np.random.default_rng(seed), [p for p in itertools.product(range(5), repeat=3) if sum(p) <= 4]
    f = dict(zip(powers, rng.standard_normal(len(powers))))
    ball = {(0, 0, 0): 2.0, (2, 0, 0): -1.0, (0, 2, 0): -1.0, (0, 0, 2): -1.0}
    plane = {(1, 0, 0): 1.0, (0, 1, 1): rng.standard_normal(), (0, 0, 0): 0.2}

    def at(terms, v):
        return sum(c * math.prod(v[i] ** p[i] for i in range(3)) for p, c in terms.items())

    y = dict(zip(powers, cp.Variable(len(powers))))

    def moment(terms, *shifts):
        return sum(c * y[tuple(map(sum, zip(p, *shifts)))] for p, c in terms.items())

    def matrix(terms, order):
        basis = [p for p in powers if sum(p) <= order]
        return cp.bmat([[moment(terms, a, b) for a in basis] for b in basis]) >> 0

    zeros = [moment(plane, p) == 0 for p in powers if sum(p) <= 2]
    reference = cp.Problem(
        cp.Minimize(moment(f)), [y[0, 0, 0] == 1, matrix({(0, 0, 0): 1}, 2), matrix(ball, 1), *zeros]
    )
    x = pop.variables(3)
    s = pop.minimize(at(f, x), [at(ball, x) >= 0, at(plane, x) == 0])
    assert s.bound >= reference.solve(solver="CLARABEL") - 1e-5
    rules = [{"type": "ineq", "fun": lambda v: at(ball, v)}, {"type": "eq", "fun": lambda v: at(plane, v)}]
    fits = [
        optimize.minimize(lambda v: at(f, v), start, constraints=rules, tol=1e-11)
        for start in rng.uniform(-1, 1, (10, 3))
    ]
    best = min(fit.fun for fit in fits if fit.success)
    assert s.bound <= best + 1e-7 and (not s.certified or s.value <= best + 1e-6)
