"""A program in packed vectors:  min x'Px / 2 + c'x + ‖Sx - s‖² / 2  subject to  Ax - b in the cone.

The rows of S are the soft equalities, which are part of the objective here. Each scalar row of A is weighted, since
ADMM converges fastest when they have like norms and the equalities weigh more. So X is `weights` times the program's X,
and Y is the program's Y over `weights`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...cones.packing import Packing
from ...data.arrays import F64, Mask, balanced_cuts
from ...data.layout import Kind
from ...data.program import Program
from ...runtime.parallel.pool import spans
from ...runtime.parallel.threads import Threads
from ...runtime.rates import WORD
from . import vector_kernels


class Objective(NamedTuple):
    c: F64
    P: sparse.csr_array
    S: sparse.csr_array
    s: F64
    constant: float

    @property
    def is_quadratic(self) -> bool:
        return self.P.nnz + self.S.nnz > 0

    def at(self, x: F64) -> tuple[float, F64]:
        """Return the value without the constant, and the gradient."""
        if not self.is_quadratic:
            return float(self.c @ x), self.c
        slope, miss = self.P @ x, self.S @ x - self.s
        return float((self.c + slope / 2) @ x + miss @ miss / 2), self.c + slope + self.S.T @ miss


class Constraints(NamedTuple):
    packing: Packing
    A: sparse.csr_array
    b: F64
    weights: F64

    def of_blocks(self, blocks: slice) -> "Constraints":
        packing = self.packing
        if blocks == slice(0, packing.layout.count):
            return self
        rows = slice(packing.starts[blocks.start], packing.starts[blocks.stop])
        own = Packing(packing.layout.take(blocks), packing.hermitian[blocks])
        return Constraints(own, self.A[rows], self.b[rows], self.weights[rows])


def constraints_of(program: Program, hermitian: Mask, equality_weight: float) -> Constraints:
    packing = Packing(program.layout, hermitian)
    A, b = packing.data(program)
    kind = np.repeat(program.layout.kinds, np.diff(packing.starts))
    scalar = np.flatnonzero((kind == Kind.ZERO) | (kind == Kind.DIAGONAL))
    norms, weights = np.sqrt(A[scalar].power(2).sum(axis=1)), np.ones(len(b))
    weights[scalar] = np.where(kind[scalar] == Kind.ZERO, equality_weight, 1.0) / np.maximum(norms, 1.0)
    # With a light t and a heavy v, the projection onto a spectral cone is nearly the proximal step of its function.
    t, root = packing.starts[:-1][program.layout.is_entropy], program.layout.sizes[program.layout.is_entropy] ** 0.25
    weights[t], weights[t + 1] = 1 / root, root * np.where(A.indptr[t + 2] > A.indptr[t + 1], 1.0, equality_weight)
    A.data *= np.repeat(weights, np.diff(A.indptr))
    return Constraints(packing, A, weights * b, weights)


def objective_of(program: Program) -> Objective:
    m, (row, col, value) = program.m, program.quadratic
    P = sparse.csr_array((value, (row, col)), (m, m))
    if program.softness is None:
        return Objective(program.c, P, sparse.csr_array((0, m)), np.zeros(0), program.constant)
    soft = program.softness > 0
    own = soft[program.rows[0]]
    matrix, global_row, value = program.entries.matrix[own], program.rows[0][own], program.entries.value[own]
    rows = sparse.csr_array(
        (value / np.sqrt(program.softness[global_row]), ((np.cumsum(soft) - 1)[global_row], matrix)),
        (soft.sum(), m + 1),
    )
    return Objective(program.c, P, rows[:, 1:], rows[:, [0]].toarray().ravel(), program.constant)


class Product:
    """Multiplies by a sparse matrix, on all threads."""

    def __init__(self, A: sparse.sparray, threads: Threads) -> None:
        A, self.threads = sparse.csr_array(A), threads
        self.matrix = vector_kernels.Matrix(A.indptr.astype(np.int64), A.indices.astype(np.int32, copy=False), A.data)
        self.zeros = np.zeros(A.shape[0])
        parts = threads.parts(WORD * (A.nnz + 2 * A.shape[0]), per_thread=2)
        self.tasks = spans(balanced_cuts(np.diff(A.indptr) + 2, parts).tolist())

    def __call__(self, x: F64) -> F64:
        return self.plus(x, 0.0, self.zeros, 0.0, self.zeros, np.empty(len(self.zeros)))

    def plus(self, x: F64, a: float, u: F64, b: float, v: F64, out: F64) -> F64:
        self.threads.run(vector_kernels.add_product, *self.tasks, self.matrix, x, a, u, b, v, out)
        return out

    def of_reflection(self, X: F64, z: F64, constant: F64) -> F64:
        out = np.empty(len(constant))
        self.threads.run(vector_kernels.reflected_product, *self.tasks, self.matrix, X, z, constant, out)
        return out
