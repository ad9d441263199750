"""Local minimization from a nearby point: an augmented Lagrangian, with damped Newton steps on sparse derivatives."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..data.arrays import F64, owners, sums
from .polynomial import Terms
from .statement import Statement, degree

FIRST_PENALTY, LAST_PENALTY = 1e3, 1e11
OUTER_STEPS, NEWTON_STEPS = 25, 60
FEASIBLE_ENOUGH, DIVERGED = 1e-11, 1e12


class System:
    """Several polynomials, evaluated together. Each term is a row of variables, padded with one that is always 1."""

    def __init__(self, polynomials: list[Terms], count: int) -> None:
        self.count = count
        self.rows = len(polynomials)
        self.width = max([1, *map(degree, polynomials)])
        padded = [monomial + (count,) * (self.width - len(monomial)) for terms in polynomials for monomial in terms]
        self.factors = np.array(padded, np.int64).reshape(-1, self.width)
        self.coefficients = np.array([value for terms in polynomials for value in terms.values()], np.float64)
        self.owner = owners(np.array([len(terms) for terms in polynomials], np.int64))

    def _terms_without(self, x: F64, *skipped: int) -> F64:
        return self.coefficients * np.append(x, 1.0)[np.delete(self.factors, skipped, axis=1)].prod(axis=1)

    def values(self, x: F64) -> F64:
        return sums(self.owner, self._terms_without(x), self.rows)

    def jacobian(self, x: F64) -> sparse.csr_array:
        data = np.concatenate([self._terms_without(x, a) for a in range(self.width)])
        places = (np.tile(self.owner, self.width), self.factors.T.ravel())
        return sparse.csr_array((data, places), (self.rows, self.count + 1))[:, :-1]

    def hessian(self, x: F64, weights: F64) -> sparse.csr_array:
        """Return the Hessian of the weighted sum."""
        half = sparse.csr_array((self.count + 1, self.count + 1))
        for a, b in itertools.combinations(range(self.width), 2):
            data = weights[self.owner] * self._terms_without(x, a, b)
            half += sparse.csr_array((data, (self.factors[:, a], self.factors[:, b])), half.shape)
        return (half + half.T)[:-1, :-1]


class Polisher:
    """Polynomial 0 of the system is the objective, and the others are the constraints."""

    def __init__(self, statement: Statement) -> None:
        size = max((abs(value) for monomial, value in statement.objective.items() if monomial), default=1.0)
        objective = {monomial: value / size for monomial, value in statement.objective.items() if monomial}
        self.system = System([objective, *statement.inequalities, *statement.equalities], statement.count)
        self.one_sided = np.arange(self.system.rows - 1) < len(statement.inequalities)

    def violation(self, x: F64) -> float:
        values = self.system.values(x)[1:]
        return float(np.where(self.one_sided, -values, np.abs(values)).max(initial=0.0))

    def _merit(self, x: F64, multipliers: F64, penalty: float) -> tuple[float, F64]:
        """Return the augmented Lagrangian, and the multipliers that x suggests."""
        values = self.system.values(x)
        shortfall = np.where(self.one_sided, np.minimum(values[1:], multipliers / penalty), values[1:])
        merit = values[0] + shortfall @ (penalty / 2 * shortfall - multipliers)
        slack = self.one_sided & (shortfall < values[1:])
        return float(merit), np.where(slack, 0.0, multipliers - penalty * shortfall)

    def _descend(self, x: F64, multipliers: F64, penalty: float) -> tuple[F64, F64]:
        merit, suggested = self._merit(x, multipliers, penalty)
        damping = 1e-10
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
            if not 1e-12 * (1 + np.abs(x).max()) < np.abs(step).max() < DIVERGED:
                break
        return x, suggested

    def polish(self, start: F64) -> F64:
        x = start
        multipliers = np.zeros(len(self.one_sided))
        penalty = FIRST_PENALTY
        violation = np.inf
        for _ in range(OUTER_STEPS if len(x) else 0):
            previous = multipliers
            x, multipliers = self._descend(x, multipliers, penalty)
            error = np.abs(multipliers - previous).max(initial=0.0) / penalty
            if error <= FEASIBLE_ENOUGH or not np.abs(x).max() < DIVERGED:
                break
            if error > violation / 10:
                penalty = min(10 * penalty, LAST_PENALTY)
            violation = error
        return x


def _newton_step(hessian: sparse.csr_array, damping: float, gradient: F64) -> F64:
    """Return NaN unless the damped Hessian is positive definite, as otherwise a saddle would attract the step."""
    matrix = sparse.csc_array(hessian + damping * sparse.eye_array(len(gradient)))
    try:
        factor = splu(matrix, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return np.full(len(gradient), np.nan)
    return -factor.solve(gradient) if factor.U.diagonal().min() > 0 else np.full(len(gradient), np.nan)
