"""The judge of an answer whose Y is RR', and whose X is Σ x_k F_k - F_0. It makes nothing of a block's size.

Such a Y is in its cone and such an X has no residual, so three errors are left: the equations, the gap, and the least
eigenvalue of X. For the last, `definite` gives a bound. They are DIMACS errors, or in a model's own units:

    each equation    over its constant and the size of its terms, which counts up to 1 beyond the constant
    the slack        over the diagonal, or each row's largest cost
    the objective    |X•Y| + |x'r|, over its value
"""

from functools import cached_property

import numpy as np

from ..cholesky.sparse_matrix import Pattern
from ..data.arrays import F64, sums
from ..data.program import Point
from ..operators.one_block import OneBlock
from ..result import CONCLUSIVE, Status
from ..runtime.parallel.threads import Threads
from .definite import Certifier, Slack
from .dimacs import ROUNDING, Grade, Residuals, graded, norm, worst_in_unit
from .judge import INACCURATE_UP_TO

BELOW_EPS = 0.95  # the bound that is tested, which leaves room for rounding
TINY_COSTS = 20.0  # the slack's unit is at most this many times the largest cost, or tiny costs would let any x pass
LADDER, ROUGH_STEPS = 3.0, 1000  # for a point that is not optimal, the ratio of the bounds tried, and Lanczos's steps


def slack_units(data: OneBlock) -> F64:
    """Return for each row the size next to which the slack's violation is measured."""
    peaks = data.cost_peaks
    if not peaks.any():
        return np.ones(data.n)
    if data.program.tolerance.in_own_units:
        return np.where(peaks > 0, peaks, peaks[peaks > 0].min())
    return np.full(data.n, min(1 + peaks.max(), TINY_COSTS * peaks.max()))


class FactoredJudge:
    """A point has the rows of R in place of Y, and no X."""

    def __init__(self, data: OneBlock, pattern: Pattern, eps: float, threads: Threads) -> None:
        self.data, self.eps, self.threads, self.pattern = data, eps, threads, pattern
        self.best: Point | None = None
        self.error, self.status = np.inf, Status.STALLED
        self.grade = Grade(np.nan, np.nan, (np.inf,) * 6, np.inf)

    @property
    def settled(self) -> bool:
        return self.status in CONCLUSIVE

    @cached_property
    def certifier(self) -> Certifier:
        return Certifier(self.pattern, len(self.data.term_matrix) > 0, self.threads)

    def _in_own_units(self, R: F64, residual: F64, gaps: tuple[float, float], value: float) -> float:
        data, lengths = self.data, np.linalg.norm(R, axis=1)
        terms = sums(data.matrix, np.abs(data.value) * lengths[data.row] * lengths[data.col], data.m + 1)[1:]
        sizes = np.abs(data.c) + np.minimum(terms, np.maximum(np.abs(data.c), 1.0))
        equations = float(np.abs(residual / np.where(sizes > 0, sizes, 1.0)).max(initial=0.0))
        return max(equations, (abs(gaps[0]) + abs(gaps[1])) / abs(value + data.program.constant))

    def _basis(self, R: F64, scale: F64) -> F64:
        """Return the factor's range, without its faint directions. In a Hermitian block, i R belongs to it too."""
        layout, turned = self.data.program.layout, np.zeros_like(R)
        for block in self.data.program.complex_blocks:
            rows = slice(*layout.first_row[block : block + 2])
            real, imaginary = np.split(R[rows], 2)
            turned[rows] = np.vstack([-imaginary, real])
        Q = (np.hstack([R, turned]) if turned.any() else R) / scale[:, None]
        for _ in range(2):
            weights, W = np.linalg.eigh(Q.T @ Q)
            Q = Q @ (W / np.sqrt(np.abs(weights)))[:, weights > 1e-4 * weights.max(initial=0.0)]
        return Q

    def offer(self, point: Point, is_last: bool) -> float:
        """Keep a point if it is optimal, or if it `is_last` and the best. Return a lower bound on its error."""
        data, x, R = self.data, point.x, point.Y.reshape(self.data.n, -1)
        if not (np.isfinite(x).all() and np.isfinite(R).all()):
            return np.inf
        products, (matrix, factors) = data.products(R, self.threads), data.slack(x)
        residual, primal, dual = products[1:] - data.c, float(data.c @ x), float(products[0])
        complementarity, noise = float(x @ products[1:] - dual), ROUNDING * float(np.abs(x) @ np.abs(products[1:]))
        residuals = Residuals(
            norm(residual), 0.0, norm(matrix.diagonal()[data.free]), 0.0, primal - dual, complementarity
        )
        sizes = 1 + float(np.abs(data.c).max(initial=0.0)), 1 + float(data.cost_peaks.max())
        units = slack_units(data)
        if data.program.tolerance.in_own_units:
            error = self._in_own_units(R, residual, (abs(complementarity) + noise, float(x @ residual)), dual)
            units = np.maximum(units, np.abs(matrix.diagonal()))
        else:
            gap = max(abs(primal - dual), abs(complementarity)) + noise
            figures = graded(sizes, primal, dual, residuals._replace(gap=gap))
            error = max(figures.worst, worst_in_unit(data.program, figures))
        if error > self.eps and not is_last:
            return error

        scale = 1 / np.sqrt(units)
        matrix.data *= np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
        S, bound = Slack(matrix, data.vectors * scale[:, None], factors), BELOW_EPS * self.eps
        Q = self._basis(R, scale) if self.certifier.wants_basis(S, bound, R.shape[1]) else R[:, :0]
        while not self.certifier.holds(S, bound, Q, ROUGH_STEPS if is_last else np.inf) and bound < np.inf:
            if not is_last:
                return LADDER * self.eps
            bound *= LADDER
        if (error := max(error, bound)) < self.error or self.best is None:
            figures = graded(sizes, primal, dual, residuals._replace(x_violation=bound * units.max()))
            self.best, self.error, self.grade = point, error, figures._replace(worst=error)
            short = Status.INACCURATE if error <= INACCURATE_UP_TO else Status.STALLED
            self.status = Status.OPTIMAL if error <= self.eps else short
        return error
