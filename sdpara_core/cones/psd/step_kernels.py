"""Finds the longest step α for which a PSD block X + α dX stays positive semidefinite.

With X = LL', that is α = -1 / λ_min(L⁻¹ dX L⁻ᵀ). Small blocks try Cholesky factorizations. Large ones estimate λ_min by
the Lanczos method (Toh 2002), so the caller must check the step that it takes.
"""

import math
from typing import NamedTuple

from ...data.arrays import F32, F64, I64
from ...runtime.native import device, kernel
from ...runtime.native.dense import cholesky, copy, dot
from ...runtime.native.routines import LOWER, NO, TRANS, VECTORS, as_single, gemv, stev, symv, trsv
from .block_kernels import LANCZOS_FROM, Blocks, Group
from .sparse_kernels import Lines, congruence

RUNG = 1.0 - 1.0 / 1024  # small blocks search the steps cap * RUNG^k, so the answer is the same in any order
LOWEST_RUNG = 1 << 15
MAX_LANCZOS = 48
BOUND, BASIS = MAX_LANCZOS * (MAX_LANCZOS + 7), MAX_LANCZOS * (MAX_LANCZOS + 8)  # places in its work space
TRY_CHOLESKY_UP_TO = 256
SINGLE_FROM, SINGLE_SPREAD = 700, 1e3  # the order, and the largest pivot over the least
SINGLE_RANGE = 1e9  # of a pivot


class Ray(NamedTuple):
    """A + step dA, for steps up to `cap`. Lanczos finds the step to the relative `tolerance`."""

    A: F64
    dA: F64
    factors: F64
    sparse: I64  # by block: whether the factor is sparse instead
    reciprocal: F64  # of the sparse factor's diagonal
    cap: float
    tolerance: float


@device
def _inside(A: F64, dA: F64, n: int, step: float, work: F64) -> bool:
    for i in range(n * n):
        work[i] = A[i] + step * dA[i]
    return cholesky(work, n, n)


@device
def _search(A: F64, dA: F64, n: int, cap: float, outside: int, work: F64) -> int:
    """Return the least k above `outside` for which A + cap RUNG^k dA is positive definite, by bisection."""
    stride = 16
    while outside < LOWEST_RUNG and not _inside(A, dA, n, cap * math.pow(RUNG, float(outside + stride)), work):
        outside += stride
        stride *= 4
    inside = outside + stride
    while inside - outside > 1:
        middle = (inside + outside) // 2
        if _inside(A, dA, n, cap * math.pow(RUNG, float(middle)), work):
            inside = middle
        else:
            outside = middle
    return inside


@device
def _halved(L: F64, dA: F64, n: int, buffer: F32) -> bool:
    """Copy L and dA in single precision, if L's condition allows it, and return whether it does.

    Lanczos on a large block is bound by memory traffic, which this halves.
    """
    least = most = L[0]
    for i in range(n):
        least, most = min(least, L[i * (n + 1)]), max(most, L[i * (n + 1)])
    if not (most < SINGLE_SPREAD * least and 1 / SINGLE_RANGE < least < SINGLE_RANGE):
        return False
    for i in range(n):
        factor, change = buffer[i * n :], buffer[(n + i) * n :]
        for j in range(i, n):
            factor[j], change[j] = L[i * n + j], dA[i * n + j]
    return True


@device
def _dense_congruence(L: F64, dA: F64, n: int, v: F64, out: F64) -> None:
    trsv(LOWER, TRANS, NO, n, L, n, v, 1)
    symv(LOWER, n, -1.0, dA, n, v, 1, 0.0, out, 1)
    trsv(LOWER, NO, NO, n, L, n, out, 1)


@device
def _start_lanczos(n: int, work: F64) -> None:
    first, seed = work[BASIS:], 12345
    for i in range(n):
        seed = (seed * 1103515245 + 12345) % 2147483648
        first[i] = seed / 2147483648 - 0.45
    length = math.sqrt(dot(first, first, n))
    for i in range(n):
        first[i] /= length
    work[BOUND] = 0.0


@device
def _advance_lanczos(n: int, k: int, floor: float, tolerance: float, work: F64) -> bool:
    """Take Lanczos step k. The operator times basis vector k - 1 must be in the place of vector k.

    work[BOUND] gets an upper bound on the largest eigenvalue. Return whether that is accurate, or below `floor`.
    """
    diagonal, off, values, spare = work, work[MAX_LANCZOS:], work[2 * MAX_LANCZOS :], work[3 * MAX_LANCZOS :]
    ritz, basis = work[7 * MAX_LANCZOS :], work[BASIS:]
    following = basis[k * n :]
    diagonal[k - 1] = dot(basis[(k - 1) * n :], following, n)
    for _ in range(2):
        gemv(TRANS, n, k, 1.0, basis, n, following, 1, 0.0, spare, 1)
        gemv(NO, n, k, -1.0, basis, n, spare, 1, 1.0, following, 1)
    length = off[k - 1] = math.sqrt(dot(following, following, n))
    if not length < 1e300:
        work[BOUND] = math.inf
        return True
    exhausted = length <= 1e-10 * max(abs(diagonal[k - 1]), floor)
    if exhausted or (k >= 6 and k % 2 == 0):
        copy(diagonal, values, k)
        copy(off, spare, k)
        stev(VECTORS, k, values, spare, ritz, k, spare[MAX_LANCZOS:], 0)
        largest, residual = values[k - 1], abs(length * ritz[k * k - 1])
        work[BOUND] = largest + residual
        if exhausted or residual <= tolerance * largest or largest + 4 * residual < floor:
            return True
    for i in range(n):
        following[i] /= length
    return False


@device
def _lanczos(blocks: Blocks, block: int, ray: Ray, dA: Lines, rows: Lines, columns: Lines, work: F64) -> float:
    """Estimate from above the largest eigenvalue of -L⁻¹ dA L⁻ᵀ."""
    n, start, basis = blocks.size[block], blocks.start[block], work[BASIS:]
    solved = basis[(MAX_LANCZOS + 1) * n :]
    buffer = as_single(solved[n:])
    single = (
        n >= SINGLE_FROM and not ray.sparse[block] and _halved(ray.factors[start:], ray.dA[start:], n, buffer[2 * n :])
    )
    _start_lanczos(n, work)
    for k in range(1, MAX_LANCZOS + 1):
        following = basis[k * n :]
        copy(basis[(k - 1) * n :], solved, n)
        if ray.sparse[block]:
            congruence(dA, rows, columns, ray.reciprocal, blocks.first_row[block], n, solved, following)
        elif single:
            copy(solved, buffer, n)
            _dense_congruence(buffer[2 * n :], buffer[(n + 2) * n :], n, buffer, buffer[n:])
            copy(buffer[n:], following, n)
        else:
            _dense_congruence(ray.factors[start:], ray.dA[start:], n, solved, following)
        if _advance_lanczos(n, k, 1.0 / ray.cap, ray.tolerance, work):
            break
    return float(work[BOUND])


@kernel
def max_step(
    blocks: Blocks,
    group: Group,
    dual: int,
    of_X: Ray,
    of_Y: Ray,
    sparse_dA: Lines,
    rows: Lines,
    columns: Lines,
    work: F64,
) -> float:
    """Return the largest step that keeps the blocks of X, or with `dual` those of Y, positive definite."""
    ray = of_Y if dual else of_X
    A, dA, cap = ray.A, ray.dA, ray.cap
    step = on_rung = cap
    rung = 0
    for item in range(group.size):
        block = group.blocks[item]
        n, start = blocks.size[block], blocks.start[block]
        if n <= LANCZOS_FROM:
            if not _inside(A[start:], dA[start:], n, on_rung, work):
                rung = _search(A[start:], dA[start:], n, cap, rung, work)
                on_rung = cap * math.pow(RUNG, float(rung))
        elif item == 0 or n > TRY_CHOLESKY_UP_TO or not _inside(A[start:], dA[start:], n, step, work):
            step = min(step, 1.0 / max(1.0 / cap, _lanczos(blocks, block, ray, sparse_dA, rows, columns, work)))
    return min(step, on_rung)
