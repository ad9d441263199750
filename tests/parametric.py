"""Well-posed models with parameters, for each kind of cone. Each returns the problem with its parameters set."""

import cvxpy as cp
import numpy as np

CVXPY_VERSION = tuple(map(int, cp.__version__.split(".")[:2]))


def parameter(value, **attributes):
    return cp.Parameter(np.shape(value), value=value, **attributes)


def symmetric(rng, n):
    M = rng.standard_normal((n, n))
    return M + M.T


def linear_program(rng, n=4):
    x, A = cp.Variable(n), parameter(rng.standard_normal((4 * n, n)))
    return cp.Problem(
        cp.Minimize(parameter(rng.standard_normal(n)) @ x), [A @ x <= parameter(1 + rng.random(4 * n)), cp.abs(x) <= 9]
    )


def lasso(rng, n=6):
    x, A = cp.Variable(n), parameter(rng.standard_normal((n + 3, n)))
    fit = cp.sum_squares(A @ x - parameter(3 * rng.standard_normal(n + 3)))
    return cp.Problem(cp.Minimize(fit + parameter(1.5, nonneg=True) * cp.norm1(x)))


def weighted_ridge(rng, n=5):
    x = cp.Variable(n)
    objective = parameter(0.7, nonneg=True) * cp.sum_squares(x) + parameter(rng.standard_normal(n)) @ x
    return cp.Problem(cp.Minimize(objective), [x >= -0.3, cp.sum(x) == parameter(0.5)])


def ellipsoid(rng, n=5):
    x = cp.Variable(n)
    rules = [cp.norm(parameter(rng.standard_normal((n + 2, n))) @ x) <= parameter(2.0), x <= 0.4]
    return cp.Problem(cp.Maximize(parameter(rng.standard_normal(n)) @ x), rules)


def max_cut(rng, n=6):
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(
        cp.Minimize(cp.trace(parameter(rng.standard_normal((n, n))) @ X)), [cp.diag(X) == parameter(1 + rng.random(n))]
    )


def nearest_correlation(rng, n=6):
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(
        cp.Minimize(cp.sum_squares(X - parameter(symmetric(rng, n) / 2, symmetric=True))), [cp.diag(X) == 1]
    )


def lyapunov(rng, n=4):
    P, A = cp.Variable((n, n), symmetric=True), parameter(rng.standard_normal((n, n)) / n - 2 * np.eye(n))
    return cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(n)])


def entropy(rng, n=5):
    x = cp.Variable(n)
    objective = cp.sum(cp.entr(x)) + parameter(rng.standard_normal(n)) @ x
    return cp.Problem(cp.Maximize(objective), [cp.sum(x) == 1, parameter(rng.random(n)) @ x <= 0.45])


def utility(rng, n=4):
    x, t = cp.Variable(n), cp.Variable(n)
    rules = [
        cp.PowCone3D(x, np.ones(n), t, np.linspace(0.2, 0.7, n)),
        parameter(1 + rng.random(n)) @ x <= parameter(2.0),
    ]
    return cp.Problem(cp.Maximize(cp.sum(t)), rules)


def covariance(rng, n=3):
    X, M = cp.Variable((n, n), PSD=True), rng.standard_normal((n, 3 * n))
    return cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(parameter(M @ M.T / n) @ X)))


MODELS = [
    linear_program,
    lasso,
    weighted_ridge,
    ellipsoid,
    max_cut,
    nearest_correlation,
    lyapunov,
    entropy,
    utility,
    covariance,
]
