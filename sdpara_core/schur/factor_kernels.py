"""Finds whether a dense block of some F_k has a low rank, by Gaussian elimination with complete pivoting."""

from ..data.arrays import F64, I64
from ..runtime.native import device, kernel
from ..runtime.native.dense import axpy, clear

BATCH = "data of low rank"
RESIDUE = 3e-14  # of the largest entry


@device
def _largest(F: F64, length: int) -> int:
    best, size = 0, 0.0
    for place in range(length):
        if abs(F[place]) > size:
            best, size = place, abs(F[place])
    return best


@device
def _factor(F: F64, s: int, most: int, n: int, touched: I64, out: F64, work: F64) -> int:
    """Write the matrix as a sum of outer products u v'. Return their number, or zero if too many would be needed."""
    pivot = _largest(F, s * s)
    negligible = RESIDUE * abs(F[pivot])
    for rank in range(most):
        i, j = pivot // s, pivot % s
        u, v = out[2 * rank * n :], out[(2 * rank + 1) * n :]
        clear(u, 2 * n)
        for a in range(s):
            u[touched[a]] = F[a * s + j] / F[pivot]
            v[touched[a]] = work[a] = F[i * s + a]
        for a in range(s):
            axpy(-u[touched[a]], work, F[a * s :], s)
        pivot = _largest(F, s * s)
        if abs(F[pivot]) <= negligible:
            return rank + 1
    return 0


@kernel
def find_factors(
    count: int,
    first: I64,
    last: I64,
    order: I64,
    row: I64,
    col: I64,
    value: F64,
    rank: I64,
    out: F64,
    rows: I64,
    work: F64,
) -> None:
    """Try to write each submatrix as Σ u v', with at most rank[i] terms.

    Submatrix i has the entries from first[i] to last[i], and the order order[i]. The pairs u, v go one after another
    into `out`. Afterwards rank[i] is their number, or zero on failure. `rows` is scratch of twice the largest order,
    filled with -1.
    """
    for run in range(count):
        n, s = order[run], 0
        slot, touched = rows, rows[n:]
        for e in range(first[run], last[run]):
            for global_row in (row[e], col[e]):
                if slot[global_row] < 0:
                    slot[global_row], touched[s] = s, global_row
                    s += 1
        if s * s > 4 * (last[run] - first[run]):  # too sparse
            rank[run] = 0
        else:
            clear(work, s * s)
            for e in range(first[run], last[run]):
                work[slot[row[e]] * s + slot[col[e]]] = work[slot[col[e]] * s + slot[row[e]]] = value[e]
            rank[run] = _factor(work, s, rank[run], n, touched, out, work[s * s :])
            out = out[2 * rank[run] * n :]
        for a in range(s):
            slot[touched[a]] = touched[a] = -1
