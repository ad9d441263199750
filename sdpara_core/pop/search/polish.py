"""Local minimization from a nearby point: an augmented Lagrangian, with damped Newton steps on sparse derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ...data.arrays import F64
from ..algebra.statement import Statement
from ..algebra.system import System
from ..algebra.terms import normalised

FIRST_PENALTY, LAST_PENALTY = 1e3, 1e11
OUTER_STEPS, NEWTON_STEPS = 20, 60
NEARLY_FEASIBLE, FEASIBLE_ENOUGH, DIVERGED = 1e-2, 1e-11, 1e9
COARSEST, FINEST = 1e-5, 1e-12  # the steps that end a descent


class Polisher:
    """A local solver. Polynomial 0 of its system is the objective, and the others are the constraints."""

    def __init__(self, statement: Statement, out_of_time: Callable[[], bool]) -> None:
        objective = normalised(statement.objective | {(): 0.0})
        self.system = System([objective, *statement.inequalities, *statement.equalities], statement.count)
        self.one_sided = np.arange(self.system.rows - 1) < len(statement.inequalities)
        self.out_of_time = out_of_time

    def _merit(self, x: F64, multipliers: F64, penalty: float) -> tuple[float, F64]:
        """Return the augmented Lagrangian, and the multipliers that x suggests."""
        values = self.system.values(x)
        shortfall = np.where(self.one_sided, np.minimum(values[1:], multipliers / penalty), values[1:])
        merit = values[0] + shortfall @ (penalty / 2 * shortfall - multipliers)
        slack = self.one_sided & (shortfall < values[1:])
        return float(merit), np.where(slack, 0.0, multipliers - penalty * shortfall)

    def _descend(self, x: F64, multipliers: F64, penalty: float, shortest: float) -> tuple[F64, F64]:
        merit, suggested = self._merit(x, multipliers, penalty)
        damping = 1e-8
        for _ in range(NEWTON_STEPS):
            weights = np.append(1.0, -suggested)
            jacobian = self.system.jacobian(x)
            active = jacobian[1 + np.flatnonzero(~self.one_sided | (suggested > 0))]
            gradient = weights @ jacobian
            hessian = self.system.hessian(x, weights) + penalty * active.T @ active
            while damping < 1e14:
                step = _newton_step(hessian, damping, gradient)
                trial, trial_suggested = self._merit(x + step, multipliers, penalty)
                if gradient @ step <= 0 and trial <= merit + 1e-15 * abs(merit):
                    break
                damping *= 10
            else:
                break
            x = x + step
            merit = trial
            suggested = trial_suggested
            damping = max(damping / 10, 1e-14)
            if not shortest * (1 + np.abs(x).max()) < np.abs(step).max() < DIVERGED or self.out_of_time():
                break
        return x, suggested

    def polish(self, start: F64, is_hopeless: Callable[[F64], bool]) -> F64 | None:
        """Return a local minimizer near a point, or None if it becomes clear that it would be no improvement."""
        x = start
        multipliers = np.zeros(len(self.one_sided))
        penalty = FIRST_PENALTY
        violation = np.inf
        for _ in range(OUTER_STEPS if len(x) else 0):
            previous = multipliers
            shortest = min(max(1e-3 * violation, FINEST), COARSEST)
            x, multipliers = self._descend(x, multipliers, penalty, shortest)
            error = np.abs(multipliers - previous).max(initial=0.0) / penalty
            if error < NEARLY_FEASIBLE and is_hopeless(x):
                return None
            if (
                (error <= FEASIBLE_ENOUGH and shortest == FINEST)
                or not np.abs(x).max() < DIVERGED
                or self.out_of_time()
            ):
                break
            if penalty == LAST_PENALTY and error > violation / 2:
                break
            if error > violation / 10:
                penalty = min(10 * penalty, LAST_PENALTY)
            violation = error
        return x


def _newton_step(hessian: Any, damping: float, gradient: F64) -> F64:
    """Return the step, or NaN unless the damped Hessian is positive definite, as a saddle would attract it."""
    if isinstance(hessian, np.ndarray):
        _, step, info = lapack.dposv(hessian + damping * np.eye(len(gradient)), -gradient)
        return np.full(len(gradient), np.nan) if info else np.asarray(step)
    matrix = sparse.csc_array(hessian + damping * sparse.eye_array(len(gradient)))
    try:
        factor = splu(matrix, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return np.full(len(gradient), np.nan)
    return -factor.solve(gradient) if factor.U.diagonal().min() > 0 else np.full(len(gradient), np.nan)
