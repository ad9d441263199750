"""Small random models whose answers are planted, and ways to restate them that keep those answers."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from oracle import complementary, interior, random_block
from scipy import optimize

WAYS = (
    "variable units",
    "row units",
    "units inside cones",
    "objective units",
    "far origin",
    "objective constant",
    "huge box",
    "huge ball",
    "named residuals",
    "repeated rows",
    "noise rows",
    "maximized",
    "squares in a constraint",
)
OUTCOMES = ("optimal", "infeasible", "unbounded")


@dataclass
class Planted:
    """min |Rx|² / 2 + c'x subject to G_b x + h_b in cone b, with PSD blocks as whole matrices."""

    c: np.ndarray
    R: np.ndarray
    blocks: list
    status: str
    value: float


def planted_model(seed, status):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    kinds = [*rng.choice(["diagonal", "soc", "psd"], rng.integers(1, 4)), *["zero"] * int(rng.integers(2))]
    sizes = [2 if kind == "zero" else int(rng.integers(3, 6)) for kind in kinds]
    G = [np.stack([random_block(rng, *block).ravel() for _ in range(n)], 1) for block in zip(kinds, sizes)]
    R, x = rng.standard_normal((rng.choice([0, 2, n + 3]), n)), rng.standard_normal(n)
    X, Y = ([interior(rng, *block, dual).ravel() for block in zip(kinds, sizes)] for dual in (False, True))
    if status == "optimal":
        X, Y = zip(*([part.ravel() for part in complementary(rng, *block)] for block in zip(kinds, sizes)))
        c = sum(g.T @ y for g, y in zip(G, Y)) - R.T @ R @ x
        h, value = [s - g @ x for g, s in zip(G, X)], (R @ x) @ (R @ x) / 2 + c @ x
    elif status == "infeasible":  # G'Y = 0 and h'Y < 0
        leak, length = sum(g.T @ y for g, y in zip(G, Y)), sum(y @ y for y in Y)
        G = [g - np.outer(y, leak) / length for g, y in zip(G, Y)]
        c, h, value = rng.standard_normal(n), [-0.3 * y - g @ x for g, y in zip(G, Y)], np.inf
    else:  # G d is inside the cones, R d = 0 and c'd < 0
        d = rng.standard_normal(n)
        G = [g + np.outer(s - g @ d, d) / (d @ d) for g, s in zip(G, X)]
        R -= np.outer(R @ d, d) / (d @ d)
        c, h, value = -d, [s - g @ x for g, s in zip(G, X)], -np.inf
    return Planted(c, R, list(zip(kinds, sizes, G, h)), status, value)


def _membership(kind, n, e, ways, rng):
    def units(way, decades, *shape):
        return 10.0 ** rng.uniform(-decades, decades, shape) if way in ways else np.ones(shape)

    if "named residuals" in ways:
        yield (named := cp.Variable(e.size)) == e
        e = named
    if kind == "psd":
        d = units("units inside cones", 3, n) * units("row units", 2)
        yield cp.multiply(np.outer(d, d), cp.reshape(e, (n, n), order="C")) >> 0
    elif kind == "soc":
        e, boost = units("row units", 4) * e, units("units inside cones", 2)
        u, v = boost * (e[0] + e[1]), (e[0] - e[1]) / boost
        yield cp.SOC(u + v, cp.hstack([u - v, 2 * e[2:]]))
    else:
        rows = cp.multiply(units("row units", 5, n), e)
        for each in (rows, 0.1 * rows, rng.random((2, n)) @ e) if "repeated rows" in ways else (rows,):
            yield each == 0 if kind == "zero" else each >= 0


def restated(model, ways, seed):
    """Return a cvxpy problem, the planted x as an expression, and the map from its value to the planted one."""
    rng, n = np.random.default_rng(seed), len(model.c)
    z = cp.Variable(n)
    unit = 10.0 ** rng.uniform(-5, 5, n) if "variable units" in ways else np.ones(n)
    x = cp.multiply(unit, z) - (1e5 * rng.standard_normal(n) if "far origin" in ways else 0)
    rules = [rule for kind, size, G, h in model.blocks for rule in _membership(kind, size, G @ x + h, ways, rng)]
    if model.status != "unbounded":
        rules += [x <= 1e9, x >= -1e8] * ("huge box" in ways) + [cp.norm(x) <= 1e10] * ("huge ball" in ways)
    if "noise rows" in ways and not {"row units", "units inside cones"} & set(ways):
        rules.append((1e-17 * rng.standard_normal(n) * unit) @ z == 0)
    squares = cp.sum_squares(model.R @ x) if len(model.R) else 0.0
    if "squares in a constraint" in ways and len(model.R):
        rules.append(squares <= (squares := cp.Variable()))
    factor = 10.0 ** rng.uniform(-24, 24) if "objective units" in ways else 1.0
    constant = 0.5 - model.value if "objective constant" in ways and model.status == "optimal" else 0.0
    cost = factor * (squares / 2 + model.c @ x + constant)
    sense = -1 if "maximized" in ways else 1
    problem = cp.Problem((cp.Minimize if sense > 0 else cp.Maximize)(sense * cost), rules)
    return problem, x, lambda value: sense * value / factor - constant


def homogeneous_quadratic(seed, size):
    """Return min |Rx|² subject to a'x = size and x >= 0, and its value from non-negative least squares."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 30))
    R, a, x = 1 + rng.standard_normal((2 * n, n)), rng.uniform(0.5, 2, n), cp.Variable(n)
    y = optimize.nnls(np.vstack([R, a]), np.eye(2 * n + 1)[-1])[0]
    cost = cp.quad_form(x, cp.psd_wrap(R.T @ R)) if seed % 2 else cp.sum_squares(R @ x)
    return cp.Problem(cp.Minimize(cost), [a @ x == size, x >= 0]), (size * np.linalg.norm(R @ y) / (a @ y)) ** 2


def large_active_bound(seed, size):
    """Return a model whose only scale is a bound that x = 0 meets, and its value from the Cauchy-Schwarz inequality."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 9))
    a, x = rng.uniform(0.5, 2, n), cp.Variable(n)
    goal, rule, value = [
        (cp.Maximize(a @ x), cp.sum_squares(x) <= size, np.sqrt(a @ a * size)),
        (cp.Maximize(a @ x), cp.norm(x) <= size, np.sqrt(a @ a) * size),
        (cp.Maximize(a @ cp.sqrt(x)), cp.sum(x) <= size, np.sqrt(a @ a * size)),
        (cp.Minimize(a @ cp.inv_pos(x)), cp.sum(x) <= size, np.sqrt(a).sum() ** 2 / size),
        (cp.Maximize(cp.geo_mean(cp.hstack([x[0], x[-1]]))), x <= size, size),
        (
            cp.Maximize(a @ x),
            cp.bmat([[size * np.eye(n), x[:, None]], [x[None], np.eye(1)]]) >> 0,
            np.sqrt(a @ a * size),
        ),
    ][seed % 6]
    return cp.Problem(goal, [rule]), value
