"""The formulas of Fujisawa, Kojima and Nakata (1997) for (X⁻¹ F_i Y)•F_j, for one F_i and all later F_j in its block.

    F1    forms U = X⁻¹ F_i Y, and reads it at the entries of each F_j.
    F2    forms only the factors of U, and computes each element of U that an F_j needs.
    F3    forms nothing, and sums (F_i)_ab (F_j)_cd (X⁻¹)_ca Y_bd over pairs of entries.

Each leaves its results in the sums, for the submatrices from `submatrix` to `end`.
"""

from ..data.arrays import F64
from ..runtime.native import device, vectorised
from ..runtime.native.dense import clear, dot
from ..runtime.native.routines import NO, TRANS, gemm
from .submatrix_kernels import Scratch, Submatrices


@device
def formula_1(submatrices: Submatrices, submatrix: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """U = X⁻¹ F_i Y by one matrix product, then U•F_j."""
    FY, start, row, col, value = (
        scratch.matrices,
        submatrices.start,
        submatrices.row,
        submatrices.col,
        submatrices.value,
    )
    U = FY[2 * rank * n :]
    gemm(NO, TRANS, n, n, rank, 1.0, FY, n, FY[rank * n :], n, 0.0, U, n)
    for j in range(submatrix, end):
        total = 0.0
        for e in range(start[j], start[j + 1]):
            total += value[e] * (U[row[e] * n + col[e]] + U[col[e] * n + row[e]])
        scratch.sums[j - submatrix] = total


@vectorised
def _cross(a: F64, b: F64, width: int) -> float:
    total = 0.0
    for t in range(width):
        total += a[t] * b[width + t] + a[width + t] * b[t]
    return total


@device
def formula_2(submatrices: Submatrices, submatrix: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """Only those elements of X⁻¹ (F_i Y) that some F_j needs, each as an inner product."""
    width = (rank + 3) // 4 * 4
    by_row = scratch.matrices[2 * rank * n :]
    for a in range(n):
        row = by_row[2 * width * a :]
        for t in range(rank):
            row[t], row[width + t] = scratch.matrices[t * n + a], scratch.matrices[(rank + t) * n + a]
        for t in range(rank, width):
            row[t] = row[width + t] = 0.0
    for j in range(submatrix, end):
        total = 0.0
        for e in range(submatrices.start[j], submatrices.start[j + 1]):
            upper, lower = by_row[2 * width * submatrices.row[e] :], by_row[2 * width * submatrices.col[e] :]
            total += submatrices.value[e] * _cross(upper, lower, width)
        scratch.sums[j - submatrix] = total


@device
def against_factors(submatrices: Submatrices, submatrix: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """Compute U•F_j for the F_j that are stored as factors: (Σ q'p)•(Σ u v') = ΣΣ (q·u)(p·v)."""
    P, Q = scratch.matrices, scratch.matrices[rank * n :]
    for j in range(submatrix, end):
        for pair in range(submatrices.factor_rank[j]):
            u = submatrices.factors[submatrices.factor_start[j] + 2 * pair * n :]
            for t in range(rank):
                scratch.sums[j - submatrix] += dot(Q[t * n :], u, n) * dot(P[t * n :], u[n:], n)


@device
def formula_3(submatrices: Submatrices, submatrix: int, end: int, n: int, X_inverse: F64, Y: F64, sums: F64) -> None:
    """Every non-zero of F_i against every non-zero of F_j."""
    start, row, col, value = submatrices.start, submatrices.row, submatrices.col, submatrices.value
    clear(sums, end - submatrix)
    for entry in range(submatrices.start[submatrix], submatrices.start[submatrix + 1]):
        p, q, scale = submatrices.row[entry] * n, submatrices.col[entry] * n, submatrices.value[entry]
        Xp, Xq, Yp, Yq = X_inverse[p:], X_inverse[q:], Y[p:], Y[q:]
        for j in range(submatrix, end):
            total = 0.0
            for e in range(start[j], start[j + 1]):
                a, b = row[e], col[e]
                total += value[e] * (Xp[a] * Yq[b] + Xp[b] * Yq[a] + Xq[a] * Yp[b] + Xq[b] * Yp[a])
            sums[j - submatrix] += scale * total
