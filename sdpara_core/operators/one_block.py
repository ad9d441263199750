"""A program of PSD, diagonal and zero blocks as one matrix, whose Y is RR'. Nothing here has the size of that matrix.

Each block has its own rows of R. A scalar is the square of one row, and a free one the difference of two such squares.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..data.arrays import F64, I64, balanced_cuts, maxima, offsets, sums
from ..data.layout import Kind
from ..data.program import Program
from ..graphs.lists import stable_order
from ..runtime.parallel.pool import ByTask, spans
from ..runtime.parallel.threads import Threads
from ..runtime.rates import WORD
from . import factor_kernels


class Products:
    """Computes F_k•(RV' + VR') / 2 for some entries, on all threads."""

    def __init__(self, matrix: I64, row: I64, col: I64, value: F64, count: int, threads: Threads) -> None:
        order, start = stable_order(matrix), offsets(np.bincount(matrix, minlength=count))
        first, second = (index[order].astype(np.int32) for index in (row, col))
        self.entries = factor_kernels.ByMatrix(start, first, second, (value * (1 + (row != col)))[order])
        cuts = balanced_cuts(np.diff(start) + 1, threads.parts(10 * WORD * len(row), per_thread=2))
        self.tasks, self.threads = (*spans(cuts.tolist()), ByTask(list(np.empty((len(cuts) - 1, 16))))), threads

    def __call__(self, R: F64, V: F64) -> F64:
        out = np.empty(len(self.entries.start) - 1)
        self.threads.run(factor_kernels.sampled, *self.tasks, self.entries, R.shape[1], R, V, out)
        return out


class OneBlock:
    """Column j of `vectors` adds term_weight[j] v v' to F number term_matrix[j]."""

    def __init__(self, program: Program) -> None:
        layout, (matrix, _, _, _, value), (row, col) = program.layout, program.entries, program.rows
        self.program, self.free = program, np.flatnonzero(layout.row_kind == Kind.ZERO)
        self.n, self.m, self.c = layout.rows + len(self.free), program.m, program.c
        if len(self.free):
            own = np.flatnonzero(layout.row_kind[row] == Kind.ZERO)
            twin = layout.rows + np.searchsorted(self.free, row[own])
            matrix, value = np.append(matrix, matrix[own]), np.append(value, -value[own])
            row, col = np.append(row, twin), np.append(col, twin)
        self.matrix, self.row, self.col, self.value = matrix, row, col, value
        terms = program.low_rank
        self.term_matrix: I64 = np.concatenate([matrix[:0], *(term.matrix for term in terms)])
        self.term_weight: F64 = np.concatenate([value[:0], *(term.weight for term in terms)])
        margins = [(at := layout.first_row[term.block], self.n - at - len(term.vectors)) for term in terms]
        padded = (np.pad(term.vectors, (margin, (0, 0))) for term, margin in zip(terms, margins))
        self.vectors: F64 = np.hstack([np.zeros((self.n, 0)), *padded])

    @staticmethod
    def takes(program: Program) -> bool:
        is_plain = np.isin(program.layout.kinds, (Kind.PSD, Kind.DIAGONAL, Kind.ZERO)).all()
        return bool(is_plain and program.layout.widths.any() and not len(program.quadratic.value))

    def products(self, R: F64, threads: Threads) -> F64:
        """Return F_k•RR' for k from 0 to m."""
        in_terms = self.term_weight * ((self.vectors.T @ R) ** 2).sum(axis=1)
        in_entries = Products(self.matrix, self.row, self.col, self.value, self.m + 1, threads)(R, R)
        return in_entries + sums(self.term_matrix, in_terms, self.m + 1)

    def slack(self, x: F64) -> tuple[Any, F64]:
        """Return Σ x_k F_k - F_0, as a sparse matrix and the factors on the outer products of `vectors`."""
        weights = np.append(-1.0, x)
        halved = self.value * weights[self.matrix] / (1 + (self.row == self.col))
        upper = sparse.csr_array((halved, (self.row.astype(np.int32), self.col.astype(np.int32))), (self.n, self.n))
        return upper + upper.T, self.term_weight * weights[self.term_matrix]

    @cached_property
    def cost_peaks(self) -> F64:
        """The largest element in each row of F_0, where the diagonal stands for a term of low rank."""
        own, terms = self.matrix == 0, self.term_matrix == 0
        peaks = np.maximum(*(maxima(index[own], np.abs(self.value[own]), self.n) for index in (self.row, self.col)))
        return np.maximum(peaks, np.abs(self.vectors[:, terms] ** 2 @ self.term_weight[terms]))

    @cached_property
    def graph(self) -> Any:
        """The pattern off the diagonal, in both triangles."""
        off = self.row != self.col
        upper = sparse.csr_array(
            (np.ones(off.sum(), bool), (self.row[off].astype(np.int32), self.col[off].astype(np.int32))),
            (self.n, self.n),
        )
        return upper + upper.T
