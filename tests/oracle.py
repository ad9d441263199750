"""Problems with known answers, and naive dense checks that share no code with the solver."""

from dataclasses import dataclass, replace

import numpy as np

from sdpara_core import Problem
from sdpara_core.methods.settings import IpmSettings, PlannerSettings, Settings
from sdpara_core.problem import program_of
from sdpara_core.solver import solve_program

MIXED = (("psd", 4), ("soc", 4), ("diagonal", 3), ("psd", 3), ("zero", 2), ("soc", 3))
CURVED = (("exp", 3), ("psd", 3), ("pow", 3), ("diagonal", 2), ("exp", 3), ("zero", 1), ("pow", 3))
ALPHA = 0.3  # of every power cone here
UNITS = {"exp": np.array([-0.827838399, 0.805102002, 1.290927710]), "pow": np.sqrt([1 + ALPHA, 2 - ALPHA, 0])}


@dataclass
class Dense:
    """F[k][b] as plain arrays."""

    c: np.ndarray
    F: list
    kinds: list
    optimum: float | None = None

    def problem(self):
        return Problem(self.c, self.F, self.kinds, exponents=[ALPHA] * self.kinds.count("pow"))

    def program(self):
        return program_of(self.problem())

    def products(self, Y):
        return np.array([inner(blocks, Y) for blocks in self.F])

    def combination(self, x, constant=-1.0):
        return [sum(w * blocks[b] for w, blocks in zip([constant, *x], self.F)) for b in range(len(self.kinds))]

    def violation(self, blocks, dual):
        return max([0.0, *(-least(kind, block, dual) for kind, block in zip(self.kinds, blocks))])

    def dimacs(self, result):
        x, X, Y = result.x, result.X, result.Y
        products, primal = self.products(Y), self.c @ x
        c_size = 1 + np.abs(self.c).max(initial=0)
        f_size = 1 + max((np.abs(block).max() for block in self.F[0]), default=0)
        size = 1 + abs(primal) + abs(products[0])
        residual = [a - b for a, b in zip(self.combination(x), X)]
        return np.array([
            np.linalg.norm(products[1:] - self.c) / c_size, self.violation(Y, True) / c_size,
            np.sqrt(inner(residual, residual)) / f_size, self.violation(X, False) / f_size,
            (primal - products[0]) / size, inner(X, Y) / size,
        ])  # fmt: skip

    def assert_solved(self, result, tolerance=2e-6):
        assert result.status == "optimal"
        assert np.abs(self.dimacs(result)).max() <= 1e-7
        if self.optimum is not None:
            assert abs(result.primal_objective - self.optimum) <= tolerance * (1 + abs(self.optimum))

    def assert_ray(self, result, status):
        assert result.status == status
        sizes = np.array([max((np.abs(block).max() for block in blocks), default=0) for blocks in self.F])
        if status == "primal_infeasible":
            products = self.products(result.Y)
            assert abs(products[0] - 1) < 1e-6
            assert (np.abs(products[1:]) * sizes[0] <= 1e-7 * sizes[1:]).all()
            assert self.violation(result.Y, True) * sizes[0] <= 1e-7
        else:
            unit = max(np.abs(self.c)[sizes[1:] > 0] / sizes[1:][sizes[1:] > 0], default=1)
            assert abs(self.c @ result.x + 1) < 1e-6
            assert self.violation(self.combination(result.x, 0.0), False) * unit <= 1e-7


def inner(U, V):
    return sum(float(np.sum(u * v)) for u, v in zip(U, V))


def is_inside(kind, point, dual):
    x, y, z = point
    if kind == "pow":
        x, y = (x / ALPHA, y / (1 - ALPHA)) if dual else (x, y)
        return min(x, y) > 0 and x**ALPHA * y ** (1 - ALPHA) > abs(z)
    with np.errstate(over="ignore"):
        return x < 0 and -x * np.exp(y / x) < np.e * z if dual else y > 0 and y * np.exp(x / y) < z


def least(kind, block, dual):
    if kind in UNITS:  # how much of the unit element can be taken away
        low, high = -9 * np.abs(block).max(), 9 * np.abs(block).max()
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if is_inside(kind, block - middle * UNITS[kind], dual) else (low, middle)
        return low
    if kind == "psd":
        return np.linalg.eigvalsh(block)[0]
    if kind == "soc":
        return block[0] - np.linalg.norm(block[1:])
    return block.min() if kind == "diagonal" else 0.0 if dual else -np.abs(block).max()


def random_block(rng, kind, n, density=1.0):
    shape = (n, n) if kind == "psd" else (n,)
    block = rng.standard_normal(shape) * (rng.random(shape) < density)
    return block + block.T


def interior(rng, kind, n, dual=False):
    if kind in UNITS:
        return complementary(rng, kind, n)[dual] + 0.3 * UNITS[kind]
    if kind == "psd":
        root = rng.standard_normal((n, n))
        return root @ root.T / n + 0.3 * np.eye(n)
    block = rng.standard_normal(n)
    if kind == "soc":
        block[0] = np.linalg.norm(block[1:]) + 0.5
    return np.abs(block) + 0.2 if kind == "diagonal" else block * (dual or kind == "soc")


def complementary(rng, kind, n):
    if kind in UNITS:
        x, y = rng.uniform(0.3, 1.5, 2)
        if kind == "exp":
            x -= 1
            return np.array([x, y, y * np.exp(x / y)]), np.array([-1, x / y - 1, np.exp(-x / y)])
        z = x**ALPHA * y ** (1 - ALPHA)
        return np.array([x, y, z]), np.array([ALPHA * z / x, (1 - ALPHA) * z / y, -1])
    if kind == "zero":
        return np.zeros(n), rng.standard_normal(n)
    if kind == "soc":
        tail = rng.standard_normal(n - 1)
        return np.append(np.linalg.norm(tail), tail), np.append(np.linalg.norm(tail), -tail)
    values, first = rng.uniform(0.5, 2, n), np.arange(n) < n / 2
    if kind == "diagonal":
        return values * first, values * ~first
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return tuple((Q * part) @ Q.T for part in (values * first, values * ~first))


def planted(seed, m=8, blocks=MIXED, density=1.0, reach=None):
    """A problem built around a complementary pair. With `reach`, each F_k touches that many neighbouring blocks."""
    rng = np.random.default_rng(seed)
    near = lambda k, b: reach is None or 0 <= b - k * (len(blocks) - reach + 1) // m < reach  # noqa: E731
    F = [[random_block(rng, *block, density) * near(k, b) for b, block in enumerate(blocks)] for k in range(m)]
    X, Y = zip(*(complementary(rng, *block) for block in blocks))
    x, c = rng.standard_normal(m), np.array([inner(matrix, Y) for matrix in F])
    F0 = [sum(w * matrix[b] for w, matrix in zip(x, F)) - (X[b] + X[b].T) / 2 for b in range(len(blocks))]
    return Dense(c, [F0, *F], [kind for kind, _ in blocks], float(c @ x))


def chain(seed=0, links=12):
    """Its SCM is banded."""
    return planted(seed, 6 * links, (("psd", 5), ("diagonal", 2), ("soc", 3)) * links, reach=5)


def planted_ray(seed, status, m=6, blocks=MIXED):
    """Infeasible on one side and strictly feasible on the other."""
    rng = np.random.default_rng(seed)
    F = [[random_block(rng, *block) for block in blocks] for _ in range(m + 1)]
    dense = Dense(np.zeros(m), F, [kind for kind, _ in blocks])
    X, Y, other = ([interior(rng, *block, dual) for block in blocks] for dual in (False, True, True))
    if status == "primal_infeasible":
        for k, matrix in enumerate(F):
            F[k] = [f - (inner(matrix, Y) - (k == 0)) / inner(Y, Y) * y for f, y in zip(matrix, Y)]
        return replace(dense, c=dense.products(other)[1:])
    x, c = rng.standard_normal(m), rng.standard_normal(m)
    x[-1], c[-1] = 1.0, -1 - c[:-1] @ x[:-1]
    F[m] = [f + wanted - reached for f, wanted, reached in zip(F[m], X, dense.combination(x, 0.0))]
    F[0] = [f - interior(rng, *block) for f, block in zip(dense.combination(rng.standard_normal(m), 0.0), blocks)]
    return replace(dense, c=c)


def disguised(dense, seed, decades=6):
    """Repeat and combine constraints, permute them and the blocks, and scale rows, blocks and the objective."""
    rng, m, count = np.random.default_rng(seed), len(dense.c), len(dense.kinds)
    mix = np.vstack([np.eye(m), np.eye(m)[rng.integers(m, size=2)], rng.integers(-2, 3, (2, m))])
    scale = lambda size: 10.0 ** rng.uniform(-decades, decades, size)  # noqa: E731
    mix, weight, order, objective = (
        rng.permutation(mix) * scale((m + 4, 1)),
        scale(count),
        rng.permutation(count),
        scale(None),
    )
    F = [dense.F[0], *(dense.combination(row, 0.0) for row in mix)]
    F = [[weight[b] * blocks[b] for b in order] for blocks in F]
    optimum = None if dense.optimum is None else objective * dense.optimum
    return Dense(objective * mix @ dense.c, F, [dense.kinds[b] for b in order], optimum)


def solve_with(problem, options=None, *, remedies=True, **changes):
    """Solve with some settings of the interior-point method changed."""
    settings = Settings(ipm=IpmSettings(**changes), planner=PlannerSettings(least_budget=3.5e10 * remedies))
    return solve_program(program_of(problem), {"budget": 4 * remedies} | (options or {}), settings)
