"""Kinds of cvxpy model, beside CLARABEL and SCS at 1e-6. cvxpy's own time is left out.

models.py [NAME...]    moderate sizes
models.py large        sizes at which the SCM is costly or does not fit, beside SCS
models.py growth       the time of a step of ADMM, by the order of the matrix
"""

import json
import sys
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from common import header, row, seconds_of, timed, warm_up
from scipy import sparse

import cvxpy_sdpara  # noqa: F401
from sdpara_core.runtime.memory import peak_bytes

PATIENCE = 15.0  # seconds
LARGE = {"nearest_psd": 400, "sparse_component": 200, "entanglement": 11, "inverse_covariance": 100}
random = np.random.default_rng(0)


def normal(*shape: int) -> np.ndarray:
    return random.standard_normal(shape)


def ring_with_chords(n: int) -> sparse.csr_array:
    """Return the incidence matrix of a graph whose edges join near neighbours on a ring."""
    first = np.tile(np.arange(n), 2)
    second = (first + np.append(np.ones(n, int), random.integers(2, 9, n))) % n
    edge = np.arange(2 * n)
    return sparse.csr_array((np.repeat([1.0, -1.0], 2 * n), (np.append(first, second), np.tile(edge, 2))))


def sparse_cut(n: int = 800) -> cp.Problem:
    B, X = ring_with_chords(n), cp.Variable((n, n), PSD=True)
    return cp.Problem(
        cp.Maximize(cp.sum(cp.multiply(B @ sparse.diags_array(normal(2 * n)) @ B.T, X))), [cp.diag(X) == 1]
    )


def lyapunov(n: int = 50) -> cp.Problem:
    A, P = normal(n, n) / n**0.5 - 1.3 * np.eye(n), cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.lambda_max(P)), [P >> np.eye(n), A.T @ P + P @ A << -0.3 * P])


def nearest_psd(n: int = 80) -> cp.Problem:
    X, G = cp.Variable((n, n), PSD=True), normal(n, n)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - G - G.T)), [cp.diag(X) == 1])


def sparse_component(n: int = 70) -> cp.Problem:
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Maximize(cp.trace(np.cov(normal(n, n)) @ X) - 0.1 * cp.sum(cp.abs(X))), [cp.trace(X) == 1])


def rank_one_measurements(n: int = 100) -> cp.Problem:
    a, X = normal(4 * n, n), cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(X)), [cp.sum(cp.multiply(a @ X, a), axis=1) == (a @ normal(n)) ** 2])


def entanglement(d: int = 5) -> cp.Problem:
    H, rho = normal(d * d, d * d, 2) @ [1, 1j], cp.Variable((d * d, d * d), hermitian=True)
    rules = [rho >> 0, cp.partial_transpose(rho, (d, d), 1) >> 0, cp.real(cp.trace(rho)) == 1]
    return cp.Problem(cp.Minimize(cp.real(cp.trace((H + H.conj().T) @ rho))), rules)


def inverse_covariance(n: int = 35) -> cp.Problem:
    K = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Maximize(cp.log_det(K) - cp.trace(np.cov(normal(n, 2 * n)) @ K) - cp.sum(cp.abs(K)) / 20))


def logistic(samples: int = 10_000) -> cp.Problem:
    A, weights = normal(samples, 50), cp.Variable(50)
    labels = np.sign(A @ normal(50) / 3 + random.logistic(size=samples))
    return cp.Problem(cp.Minimize(cp.sum(cp.logistic(-cp.multiply(labels, A @ weights)))))


def sparse_classifier(samples: int = 2000) -> cp.Problem:
    A, weights = normal(samples, 200), cp.Variable(200)
    labels = np.sign(A @ normal(200) + normal(samples))
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(labels, A @ weights))) + cp.norm1(weights)))


def group_lasso(groups: int = 300) -> cp.Problem:
    A, weights = normal(groups, 4 * groups), cp.Variable((groups, 4))
    residual = A @ cp.vec(weights, order="C") - A[:, :12] @ normal(12)
    return cp.Problem(cp.Minimize(cp.norm(residual) + 1.5 * cp.sum(cp.norm(weights, axis=1))))


def many_small_blocks(steps: int = 300) -> cp.Problem:
    A, S = np.linalg.qr(normal(8, 8))[0], [cp.Variable((8, 8), PSD=True) for _ in range(steps)]
    rules = [new >> 0.9 * A @ old @ A.T + np.diag(random.random(8)) for old, new in zip(S, S[1:])]
    return cp.Problem(cp.Minimize(sum(cp.trace(each) for each in S)), rules)


def no_matrix(n: int = 100) -> cp.Problem:
    U = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.sum_squares(U - np.tri(n) - normal(n, n) / 4) + cp.tv(U)))


MODELS: dict[str, Callable[..., cp.Problem]] = {
    each.__name__: each
    for each in (
        sparse_cut, lyapunov, nearest_psd, sparse_component, rank_one_measurements, entanglement, inverse_covariance,
        logistic, sparse_classifier, group_lasso, many_small_blocks, no_matrix,
    )
}  # fmt: skip


def solve_one(solver: str, name: str, *size: str) -> None:
    MODELS[name](4).solve(solver=solver)  # loads the solver
    problem = MODELS[name](*map(int, size))
    seconds = seconds_of(problem.solve, solver=solver, **{"eps": 1e-6} if solver == "SCS" else {})[0]
    seconds -= problem.compilation_time
    print(json.dumps([problem.status, seconds, peak_bytes(), problem.value, problem.solver_stats.num_iters]))


def cell(solver: str, name: str, *size: int) -> str:
    finished = timed([sys.executable, __file__, solver, name, *size], limit=PATIENCE * (4 if size else 1) + 3)
    if not finished.output:
        return "failed" if finished.completed else "stopped"
    status, seconds, peak = json.loads(finished.output)[:3]
    return f"{seconds:.2f}" + f" ({status})" * (status != "optimal") + f" s, {peak // 10**6} MB" * bool(size)


def growth() -> None:
    header("n", "status", "s", "iterations", "s per iteration", "the same over n³, in ns")
    for n in (150, 400, 800, 1500):
        seen, problem = [], nearest_psd(n)
        problem.solve(solver="SDPARA", callback=seen.append)
        each = (seen[-1].seconds - seen[0].seconds) / seen[-1].iteration
        seconds = f"{problem.solver_stats.solve_time:.1f}"
        row(n, problem.status, seconds, seen[-1].iteration, f"{each:.3f}", f"{1e9 * each / n**3:.1f}")


def main() -> None:
    solvers, words = ("SDPARA", "CLARABEL", "SCS"), sys.argv[1:]
    if words and words[0] in solvers:
        return solve_one(*words)
    warm_up()
    if words == ["growth"]:
        return growth()
    if words == ["large"]:
        header("model", "size", "SDPARA", "SCS")
        for name, size in LARGE.items():
            row(name, size, cell("SDPARA", name, size), cell("SCS", name, size))
        return None
    header("model", *solvers)
    for name in words or MODELS:
        row(name, *(cell(solver, name) for solver in solvers))


if __name__ == "__main__":
    main()
