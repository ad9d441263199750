"""Stacks of symmetric or Hermitian matrices, their packed vectors, and the derivatives of the matrix logarithm.

A packed vector lists the upper triangle column by column. Off the diagonal an element is times √2, and a complex one
is its real and then its imaginary part. So the inner product of two vectors is the trace of the matrices' product.

With M = U diag(λ) Uᴴ, the derivative of log M along Δ is U (log¹ ∘ UᴴΔU) Uᴴ, where log¹ holds the divided differences
(log λ_i - log λ_j) / (λ_i - λ_j). That is the formula of Daleckii and Krein.
"""

from functools import cache, cached_property

import numpy as np

from ...data.arrays import F64, I64

Stack = np.ndarray  # of matrices, real or complex, on the last two axes
CLOSE = 1e-5  # eigenvalues that differ by less than this share have a derivative in place of a divided difference
TINY = 1e-150


class Triangle:
    """The packed coordinates of one order."""

    def __init__(self, n: int, hermitian: bool) -> None:
        self.n, self.hermitian, parts = n, hermitian, 1 + hermitian
        col, row = np.tril_indices(n)
        counts = np.where(row == col, 1, parts)
        self.row, self.col = np.repeat(row, counts), np.repeat(col, counts)
        self.length = len(self.row)
        self.imaginary = np.append(False, (np.diff(self.row) == 0) & (np.diff(self.col) == 0))
        self.diagonal: I64 = np.flatnonzero(self.row == self.col)
        self.weights = np.where(self.row == self.col, 1.0, np.sqrt(2))
        self.upper = parts * (self.row * n + self.col) + self.imaginary
        lower = parts * (self.col * n + self.row) + self.imaginary
        self.source, self.factor = np.zeros(parts * n * n, np.int64), np.zeros(parts * n * n)
        self.source[self.upper] = self.source[lower] = np.arange(self.length)
        self.factor[self.upper], self.factor[lower] = 1 / self.weights, (1 - 2 * self.imaginary) / self.weights

    def unpacked(self, vectors: F64) -> Stack:
        numbers = vectors.take(self.source, axis=-1)
        numbers *= self.factor
        return (numbers.view(complex) if self.hermitian else numbers).reshape(*vectors.shape[:-1], self.n, self.n)

    def packed(self, matrices: Stack) -> F64:
        numbers = np.ascontiguousarray(matrices, complex if self.hermitian else float).view(float)
        vectors = numbers.reshape(*matrices.shape[:-2], len(self.source)).take(self.upper, axis=-1)
        vectors *= self.weights
        return vectors


triangle = cache(Triangle)


def adjoint(M: Stack) -> Stack:
    return M.mT.conj() if M.dtype.kind == "c" else M.mT


def diagonals(M: Stack) -> Stack:
    """Return a view of the diagonals."""
    return np.einsum("...ii->...i", M)


class Eigen:
    """The eigendecompositions of a stack. Other stacks may have more matrices on any axis where this has one."""

    def __init__(self, matrices: Stack) -> None:
        if is_scalar := matrices.shape[-1] == 1:
            self.values, self.U = matrices[..., 0].real, np.ones_like(matrices)
        else:
            self.values, self.U = np.linalg.eigh(matrices)
        self.Uh, self.is_scalar = np.ascontiguousarray(adjoint(self.U)), is_scalar

    def rotated(self, M: Stack) -> Stack:
        """Return UᴴMU."""
        return M if self.is_scalar else self.Uh @ M @ self.U

    def restored(self, M: Stack) -> Stack:
        return M if self.is_scalar else self.U @ M @ self.Uh

    def with_values(self, values: F64) -> Stack:
        return (self.U * values[..., None, :]) @ self.Uh

    @cached_property
    def positive(self) -> F64:
        """The eigenvalues, with the size of their rounding in place of those that are not positive."""
        return np.where(self.values > 0, self.values, 1e-17 * np.abs(self.values[..., -1:]) + TINY)

    @cached_property
    def logs(self) -> F64:
        return np.log(self.positive)

    @property
    def trace_of_x_log_x(self) -> F64:
        return np.asarray((self.positive * self.logs).sum(axis=-1))

    @cached_property
    def log_slopes(self) -> F64:
        a, b = self.positive[..., :, None], self.positive[..., None, :]
        low = np.minimum(a, b)
        excess = np.maximum(np.abs(a - b) / low, TINY)
        return np.asarray(np.log1p(excess) / (excess * low))

    def log_curvatures(self) -> F64:
        """Return the second divided differences log²(λ_i, λ_k, λ_j), with the axes j, i and k last."""
        a, b, slopes = self.positive[..., :, None], self.positive[..., None, :], self.log_slopes
        is_close = np.abs(a - b) < CLOSE * np.maximum(a, b)
        gaps = np.where(is_close, np.inf, a - b)
        doubled = np.where(is_close, -4.5 / (2 * a + b) ** 2, (1 / a - slopes) / gaps)  # log²(λ_i, λ_i, λ_k)
        curvatures = slopes[..., :, None, :] - slopes[..., None, :, :]
        curvatures /= gaps[..., None]
        *lead, j, i = np.nonzero(is_close)
        curvatures[(*lead, j, i)] = (doubled[(*lead, i)] + doubled[(*lead, j)]) / 2
        return np.asarray(curvatures)
