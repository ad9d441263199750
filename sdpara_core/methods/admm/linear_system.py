"""Solves (A'A + H / σ) x = r, where H = P + S'S is the objective's Hessian and σ is the penalty.

A row of A joins only its own variables, so this matrix is far sparser than an SCM. Often its short rows give a matrix M
of tiny diagonal blocks. The long rows are then brought in by the formula in `cholesky.woodbury`, and stay sparse. Any
other matrix is treated as the SCM of a linear program, and gets that one's Cholesky factor. Without H the matrix does
not depend on σ, and is factored once.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...cholesky.woodbury import Woodbury, factored_capacitance
from ...data.arrays import F64, I64, offsets
from ...data.entries import Entries
from ...data.layout import Kind, Layout
from ...data.program import Program, Quadratic
from ...options import Options
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ...schur.cost import PASS
from ..ipm.distribution import Distribution
from ..ipm.plan import Analysis, in_order
from ..ipm.schur_system import schur_system
from .data import Objective, Product

SHORT_ROWS = (16, 3, 1)  # the most entries of a row that goes into M; the first that gives tiny blocks is taken
TINY_BLOCK, MOST_LONG_ROWS = 32, 4000
SINGULAR = 1e-8  # the least eigenvalue of a block of M, relative to its largest
DENSE_FROM = 0.05  # of the long rows' elements


class LinearSystem(ABC):
    """A solver for the system above, on rank 0. Its constructor only plans the factorization, and allocates little."""

    cholesky: str
    nbytes: int
    solve_operations: float
    penalty = 0.0  # for which it was last factored

    @abstractmethod
    def factor(self, penalty: float, threads: Threads, clock: Clock) -> None: ...

    @abstractmethod
    def solve(self, rhs: F64) -> F64: ...


def _stacks(M: sparse.csr_array, block: I64) -> list[tuple[I64, F64]]:
    """Return the diagonal blocks of each order: their variables, and their matrices."""
    entries, sizes = M.tocoo(), np.bincount(block)
    order, first = np.argsort(block, kind="stable"), offsets(sizes)
    position = np.empty(len(block), np.int64)
    position[order] = np.arange(len(block)) - first[block[order]]
    stacks = []
    for n in np.unique(sizes).tolist():
        alike = sizes == n
        own = alike[block[entries.row]]
        row, col = entries.row[own], entries.col[own]
        stack = np.zeros((alike.sum(), n, n))
        stack[(np.cumsum(alike) - 1)[block[row]], position[row], position[col]] = entries.data[own]
        stacks.append((order[first[:-1][alike, None] + np.arange(n)], stack))
    return stacks


def _inverse(M: sparse.csr_array, block: I64) -> sparse.csr_array:
    parts = []
    for variables, stack in _stacks(M, block):
        inverse = 1 / stack if stack.shape[1] == 1 else np.linalg.inv(stack)
        row, col = np.broadcast_arrays(variables[:, :, None], variables[:, None, :])
        parts.append((inverse.ravel(), row.ravel(), col.ravel()))
    value, row, col = map(np.concatenate, zip(*parts))
    return sparse.csr_array((value, (row, col)), M.shape)


class TinyBlocks(LinearSystem):
    cholesky = "lapack"

    def __init__(self, A: sparse.csr_array, objective: Objective, longest: int) -> None:
        is_long, is_long_in_S = np.diff(A.indptr) > longest, np.diff(objective.S.indptr) > longest
        self.long_rows = sparse.vstack([A[is_long], objective.S[is_long_in_S]], format="csr")
        self.from_objective = np.repeat([False, True], [is_long.sum(), is_long_in_S.sum()])
        count = len(self.from_objective)
        self.applies = count <= MOST_LONG_ROWS and A.shape[1] > 0
        if not self.applies:
            return
        short, short_in_S = A[~is_long], objective.S[~is_long_in_S]
        self.gram, self.hessian = short.T @ short, objective.P + short_in_S.T @ short_in_S
        self.block = connected_components(abs(self.gram) + abs(self.hessian), directed=False)[1]
        sizes = np.bincount(self.block)
        self.applies = sizes.max() <= TINY_BLOCK and self._is_definite()
        self.nbytes = 12 * int(sizes @ sizes + 2 * self.long_rows.nnz) + 16 * count**2
        self.solve_operations = PASS * (2 * (sizes @ sizes + self.long_rows.nnz) + count**2 / 2)

    def _is_definite(self) -> bool:
        for _, stack in _stacks(sparse.csr_array(self.gram + self.hessian), self.block):
            values = stack[:, 0] if stack.shape[1] == 1 else np.linalg.eigvalsh(stack)
            if not (values[:, 0] > SINGULAR * np.maximum(values[:, -1], 1.0)).all():
                return False
        return True

    def factor(self, penalty: float, threads: Threads, clock: Clock) -> None:
        self.penalty = penalty
        with clock.timing("cholesky"):
            inverse, U = _inverse(sparse.csr_array(self.gram + self.hessian / penalty), self.block), self.long_rows
            solved = inverse @ U.T
            self.by_inverse, self.formula = Product(inverse, threads), None
            if not U.shape[0]:
                return
            is_dense = U.nnz > DENSE_FROM * U.shape[0] * U.shape[1]
            capacitance = U.toarray() @ solved.toarray() if is_dense else (U @ solved).toarray()
            capacitance[np.diag_indices_from(capacitance)] += np.where(self.from_objective, penalty, 1.0)
            self.formula = Woodbury(Product(U, threads), factored_capacitance(capacitance)[0], Product(solved, threads))

    def solve(self, rhs: F64) -> F64:
        x = self.by_inverse(rhs)
        return self.formula.corrected(x) if self.formula else x


class Factored(LinearSystem):
    def __init__(self, A: sparse.csr_array, objective: Objective) -> None:
        rows, P = sparse.vstack([A, objective.S], format="csc").tocoo(), objective.P.tocoo()
        row, col = rows.row.astype(np.int64), rows.col.astype(np.int64)
        entries = Entries(col + 1, 0 * row, row, row, rows.data)
        layout = Layout(np.array([Kind.DIAGONAL]), np.array([max(rows.shape[0], 1)]))
        program = Program(
            objective.c, layout, entries, Quadratic(P.row.astype(np.int64), P.col.astype(np.int64), P.data)
        )
        self.from_constraints, self.squares, self.curvature = (
            np.arange(layout.rows) < A.shape[0],
            rows.power(2),
            P.diagonal(),
        )
        self.plan = plan = Analysis(program, ranks=1).plan(Options())
        self.program, self.cholesky = in_order(program, plan).reduced, plan.cholesky
        low_rank = 2 * plan.long_terms * program.m * (plan.scm == "sparse")
        self.nbytes = 8 * int(plan.panels.widths @ plan.panels.heights + low_rank) + 200 * rows.nnz
        self.solve_operations = PASS * (5 * plan.factor_nonzeros + low_rank + 50 * program.m + 3e4)

    def factor(self, penalty: float, threads: Threads, clock: Clock) -> None:
        if not self.penalty:
            self.system = schur_system(Distribution(self.program, self.plan).subproblem(0), Team(), threads, clock)
        self.penalty, weights = penalty, np.where(self.from_constraints, penalty, 1.0)

        def diagonal() -> F64:
            return np.asarray((weights[: self.squares.shape[0]] @ self.squares + self.curvature)[self.plan.constraints])

        self.system.load(np.ones(len(weights)), weights, diagonal)
        self.system.factor()

    def solve(self, rhs: F64) -> F64:
        x = np.empty(len(rhs))
        x[self.plan.constraints] = self.system.solve(self.penalty * rhs[self.plan.constraints])
        return x


def linear_system(A: sparse.csr_array, objective: Objective) -> LinearSystem:
    lengths = np.concatenate([np.diff(A.indptr), np.diff(objective.S.indptr)])
    limits = {int((lengths > longest).sum()): longest for longest in SHORT_ROWS}  # equal splits are tried once
    candidates = (TinyBlocks(A, objective, longest) for longest in limits.values())
    return next((each for each in candidates if each.applies), None) or Factored(A, objective)
