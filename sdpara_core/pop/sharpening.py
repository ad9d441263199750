"""Removes the residuals of a relaxation's Y, which nothing can pay for where a variable has no bound.

Gauss-Newton steps Y → (I + W/2) Y (I + W/2), for W = Σ w_k F_k, keep Y in its cone. Their equations are an SCM with
X⁻¹ = I. They converge once the eigenvalues that tend to zero are gone, so ever lower ranks are tried.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..cholesky.system import SchurSystem
from ..data.arrays import F64, Mask, sums
from ..data.layout import Kind, Layout
from ..data.program import Point, Program
from ..driver.assignment import Prepared
from ..driver.workspace import Workspace
from ..ipm.termination import Goal
from ..options import Options
from ..planning.footprint import check_plan_fits
from ..planning.plan import Analysis, in_order
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads

EXACT = 1e-13  # a residual, over the size of its terms
VANISHED = 1e-14  # a diagonal element, over Y's largest
NEGLIGIBLE = (1e-11, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 5e-2)  # eigenvalues, likewise
DAMPING = 0.1  # of the largest residual
ROUNDS, STEPS, FRUITLESS_STEPS = 6, 40, 3
LENGTHS = (1.0, 2.0, 0.3)  # a line that must vanish does so at twice Newton's step


def _on_lines(layout: Layout, Y: F64, kept: Mask) -> F64:
    block, row, col = layout.locate(np.arange(layout.length))
    return Y * (kept[layout.first_line[block] + row] & kept[layout.first_line[block] + col])


def _with_stacks(layout: Layout, flat: F64, stacks: Iterator[F64]) -> F64:
    for (n, alike), stack in zip(layout.matrices_by_order, stacks):
        flat[layout.starts[alike, None] + np.arange(n * n)] = (stack + stack.transpose(0, 2, 1)).reshape(-1, n * n) / 2
    return flat


class _Descent:
    def __init__(self, program: Program, scm: SchurSystem, slack: F64, critical: Mask, size: float) -> None:
        self.program, self.layout, self.scm = program, program.layout, scm
        self.slack, self.critical, self.size = slack, critical, size
        self.is_free = self.layout.line_kind == Kind.ZERO

    def residual(self, Y: F64) -> F64:
        return self.program.c - self.program.products(Y)[1:]

    def error(self, Y: F64) -> float:
        return float(np.linalg.norm(self.residual(Y)))

    def is_exact(self, Y: F64) -> bool:
        """The terms are as large as Y's diagonal allows, so the test holds in any units."""
        program, (row, col) = self.program, self.program.lines
        root = np.sqrt(np.abs(Y[self.layout.diagonal]))
        terms = sums(program.entries.matrix, np.abs(program.entries.value) * root[row] * root[col], program.m + 1)
        return bool((np.abs(self.residual(Y)) <= EXACT * terms[1:])[self.critical].all())

    def _moved(self, Y: F64, W: F64) -> F64:
        layout = self.layout
        moved = Y * (1 + W / 2) ** 2
        free = layout.diagonal[self.is_free]
        moved[free] = Y[free] + self.size * W[free]
        factors = (np.eye(stack.shape[1]) + stack / 2 for stack in layout.stacks(W))
        return _with_stacks(layout, moved, (T @ stack @ T for T, stack in zip(factors, layout.stacks(Y))))

    def _step(self, Y: F64) -> F64:
        layout = self.layout
        kept = np.abs(Y[layout.diagonal]) >= VANISHED * self.size
        Y = _on_lines(layout, Y, kept)
        residual = self.residual(Y)
        left, right = np.zeros(layout.length), Y.copy()
        left[layout.diagonal] = kept
        right[layout.diagonal] = kept * np.where(
            self.is_free, self.size, Y[layout.diagonal] + DAMPING * np.abs(residual).max()
        )
        self.scm.restart(single=False)
        self.scm.load(left, right, lambda: 0 * residual)
        if not self.scm.factor():
            return Y
        W = _on_lines(layout, self.program.combination(0.0, self.scm.solve(residual)), kept)
        return min((self._moved(Y, length * W) for length in LENGTHS), key=self.error)

    def descended(self, Y: F64) -> F64:
        least, fruitless = np.inf, 0
        for _ in range(STEPS):
            error = self.error(Y)
            least, fruitless = (error, 0) if error < least / 2 else (least, fruitless + 1)
            if fruitless > FRUITLESS_STEPS or self.is_exact(Y):
                break
            Y = self._step(Y)
        return Y

    def truncations(self, Y: F64) -> Iterator[F64]:
        layout = self.layout
        spectra = [np.linalg.eigh(stack) for stack in layout.stacks(Y)]
        scalars = np.abs(Y[layout.diagonal[layout.line_is_scalar]])
        values = np.concatenate([scalars, *(each[0] for each in spectra)], axis=None)
        by_rank = {int((values >= share * self.size).sum()): share * self.size for share in NEGLIGIBLE[::-1]}
        for least in sorted(by_rank.values()):
            stacks = (V * (w * (w >= least))[:, None] @ V.transpose(0, 2, 1) for w, V in spectra)
            lower = _with_stacks(layout, Y.copy(), stacks)
            kept = (np.abs(lower[layout.diagonal]) >= least) | (self.slack[layout.diagonal] > 0)
            yield _on_lines(layout, lower, kept) + self.slack

    def exact(self, Y: F64, out_of_time: Callable[[], bool]) -> F64 | None:
        """Each round starts from the last one's best, in which it is clearer which eigenvalues vanish."""
        for _ in range(ROUNDS):
            ends = []
            for lower in self.truncations(Y):
                if out_of_time():
                    return None
                ends.append(self.descended(lower))
                if self.is_exact(ends[-1]):
                    return ends[-1]
            best = min(ends, key=self.error)
            if not self.error(best) < self.error(Y) / 2:
                break
            Y = best
        return None


def sharpened(
    program: Program, Y: F64, slack: F64, critical: Mask, memory_limit: int | None, out_of_time: Callable[[], bool]
) -> F64 | None:
    """Return a Y in the cone, near Y + slack, with F_k•Y = c_k to rounding for the `critical` k; or None."""
    plan = Analysis(program, 1, low_rank=False).plan(Options())
    check_plan_fits(program, program, plan, memory_limit, 1, lambda ranks: plan)
    order = in_order(program, plan)
    goal = Goal(0.0, np.ones(program.m), np.ones(program.layout.lines), 1.0, None, 1.0, False)
    x, slack, Y = order.forward(Point(np.zeros(program.m), slack, Y))
    with np.errstate(all="ignore"), Threads(1) as threads:
        scm = Workspace(Prepared(order.reduced, plan, goal).assignment(0), Team(), threads, Clock()).newton.scm
        descent = _Descent(order.reduced, scm, slack, critical[order.constraints], float(np.abs(Y).max()))
        end = descent.exact(Y, out_of_time)
    return None if end is None else order.undo(Point(x, slack, end), ray=True).Y
