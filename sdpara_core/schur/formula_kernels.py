"""The paper's formulas, for one F_i. Each leaves (X⁻¹ F_i Y)•F_j in the sums, for the pieces from `piece` to `end`."""

from ..data.arrays import F64
from ..runtime.native import device, vectorised
from ..runtime.native.dense import clear, dot
from ..runtime.native.routines import NO, TRANS, gemm
from .submatrix_kernels import Pieces, Scratch


@device
def formula_1(pieces: Pieces, piece: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """U = X⁻¹ F_i Y by one matrix product, then U•F_j."""
    FY, start, row, col, value = scratch.matrices, pieces.start, pieces.row, pieces.col, pieces.value
    U = FY[2 * rank * n :]
    gemm(NO, TRANS, n, n, rank, 1.0, FY, n, FY[rank * n :], n, 0.0, U, n)
    for j in range(piece, end):
        total = 0.0
        for e in range(start[j], start[j + 1]):
            total += value[e] * (U[row[e] * n + col[e]] + U[col[e] * n + row[e]])
        scratch.sums[j - piece] = total


@vectorised
def _cross(a: F64, b: F64, width: int) -> float:
    total = 0.0
    for t in range(width):
        total += a[t] * b[width + t] + a[width + t] * b[t]
    return total


@device
def formula_2(pieces: Pieces, piece: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """Only those elements of X⁻¹ (F_i Y) that some F_j needs, each as an inner product."""
    width = (rank + 3) // 4 * 4
    by_line = scratch.matrices[2 * rank * n :]
    for a in range(n):
        line = by_line[2 * width * a :]
        for t in range(rank):
            line[t], line[width + t] = scratch.matrices[t * n + a], scratch.matrices[(rank + t) * n + a]
        for t in range(rank, width):
            line[t] = line[width + t] = 0.0
    for j in range(piece, end):
        total = 0.0
        for e in range(pieces.start[j], pieces.start[j + 1]):
            upper, lower = by_line[2 * width * pieces.row[e] :], by_line[2 * width * pieces.col[e] :]
            total += pieces.value[e] * _cross(upper, lower, width)
        scratch.sums[j - piece] = total


@device
def against_factors(pieces: Pieces, piece: int, end: int, n: int, rank: int, scratch: Scratch) -> None:
    """(Σ q'p)•(Σ u v') = ΣΣ (q·u)(p·v), for the F_j that have factors."""
    P, Q = scratch.matrices, scratch.matrices[rank * n :]
    for j in range(piece, end):
        for pair in range(pieces.factor_rank[j]):
            u = pieces.factors[pieces.factor_start[j] + 2 * pair * n :]
            for t in range(rank):
                scratch.sums[j - piece] += dot(Q[t * n :], u, n) * dot(P[t * n :], u[n:], n)


@device
def formula_3(pieces: Pieces, piece: int, end: int, n: int, X_inverse: F64, Y: F64, sums: F64) -> None:
    """Every non-zero of F_i against every non-zero of F_j."""
    start, row, col, value = pieces.start, pieces.row, pieces.col, pieces.value
    clear(sums, end - piece)
    for entry in range(pieces.start[piece], pieces.start[piece + 1]):
        p, q, scale = pieces.row[entry] * n, pieces.col[entry] * n, pieces.value[entry]
        Xp, Xq, Yp, Yq = X_inverse[p:], X_inverse[q:], Y[p:], Y[q:]
        for j in range(piece, end):
            total = 0.0
            for e in range(start[j], start[j + 1]):
                a, b = row[e], col[e]
                total += value[e] * (Xp[a] * Yq[b] + Xp[b] * Yq[a] + Xq[a] * Yp[b] + Xq[b] * Yp[a])
            sums[j - piece] += scale * total
