"""The projection onto the PSD cone and its derivative, for real and for Hermitian blocks.

With Z = Q diag(λ) Q*, the projection is Π(Z) = Q diag(max(λ, 0)) Q*. Its derivative in the direction D is

    Π'(Z) D = Q (Ω ∘ Q*DQ) Q*,    Ω_ij = (max(λ_i, 0) - max(λ_j, 0)) / (λ_i - λ_j)

(Sun and Sun 2002). Ω is 1 between positive eigenvalues and 0 between the others. So both take only products with the
eigenvectors of the smaller side of the spectrum, using Π(Z) = Z + Π(-Z) if that is the negative one.

Blocks are packed as in `packing`. Matrices here are column-major, with `parts` reals in an element: 1, or 2 if complex.
"""

import math
from typing import NamedTuple

from ..data.arrays import F32, F64, I64
from ..runtime.native import device, kernel
from ..runtime.native.routines import (
    ADJOINT,
    LEFT,
    NO,
    UPPER,
    VECTORS,
    as_single,
    complex_gemm,
    gemm,
    heevd,
    hemm,
    her2k,
    herk,
    syevd,
    symm,
    syr2k,
    syrk,
)

BATCH = "projections"
ROOT_2 = math.sqrt(2.0)
LARGEST_ORDER = 32_750  # above it, the length of LAPACK's workspace does not fit in 32 bits


class Blocks(NamedTuple):
    order: I64
    parts: I64
    start: I64  # in a packed vector
    first_value: I64
    first_vector: I64
    # What the last projection found, for the derivative.
    values: F64  # ascending
    vectors: F32


class Scratch(NamedTuple):
    reals: F64  # of the length `scratch_length`
    integers: I64


def scratch_length(n: int, parts: int) -> int:
    return (2 + 4 * parts) * n * n + 160 * n + 64


@device
def _unpack(packed: F64, minus: F64, share: float, n: int, parts: int, matrix: F32 | F64) -> None:
    """Write the upper triangle of `packed` less a share of `minus`."""
    at = 0
    for j in range(n):
        column, count = matrix[parts * n * j :], parts * j
        source, other = packed[at:], minus[at:]
        for i in range(count):
            column[i] = (source[i] - share * other[i]) * (1 / ROOT_2)
        column[count + parts - 1] = 0.0
        column[count] = source[count] - share * other[count]
        at += count + 1


@device
def _add_packed(matrix: F32 | F64, sign: float, n: int, parts: int, packed: F64) -> None:
    at = 0
    for j in range(n):
        column, count, target = matrix[parts * n * j :], parts * j, packed[at:]
        for i in range(count):
            target[i] += sign * ROOT_2 * column[i]
        target[count] += sign * column[count]
        at += count + 1


@device
def _smaller_side(values: F64, n: int) -> tuple[int, int, bool]:
    """Find the sign that fewer eigenvalues have. Return the first of those, their number, and whether they are
    positive.
    """
    negative = 0
    while negative < n and values[negative] <= 0.0:
        negative += 1
    if 2 * negative >= n:
        return negative, n - negative, True
    return 0, negative, False


@device
def _project(blocks: Blocks, block: int, z: F64, out: F64, space: F64, integers: I64) -> int:
    """Project one block, in the precision of the buffer `space`. Return LAPACK's status, which is zero on success."""
    n, parts = blocks.order[block], blocks.parts[block]
    size = parts * n * n
    Q, w, work = space, space[size:], space[size + n :]
    _unpack(z, z, 0.0, n, parts, Q)
    if parts == 1:
        failed = syevd(VECTORS, UPPER, n, Q, n, w, work, 2 * n * n + 70 * n + 1, integers, 5 * n + 3, 0)
    else:
        length, real_length = n * n + 70 * n, 2 * n * n + 5 * n + 1
        failed = heevd(
            VECTORS, UPPER, n, Q, n, w, work, length, work[2 * length :], real_length, integers, 5 * n + 3, 0
        )
    values, vectors = blocks.values[blocks.first_value[block] :], blocks.vectors[blocks.first_vector[block] :]
    for i in range(n):
        values[i] = w[i]
    for i in range(size):
        vectors[i] = Q[i]
    first, count, positive = _smaller_side(values, n)
    for i in range(blocks.start[block + 1] - blocks.start[block]):
        out[i] = 0.0 if positive else z[i]
    for j in range(first, first + count):
        root, column = math.sqrt(abs(values[j])), Q[parts * n * j :]
        for i in range(parts * n):
            column[i] *= root
    if count:
        if parts == 1:
            syrk(UPPER, NO, n, count, 1.0, Q[n * first :], n, 0.0, work, n)
        else:
            herk(UPPER, NO, n, count, 1.0, Q[2 * n * first :], n, 0.0, work, n)
        _add_packed(work, 1.0, n, parts, out)
    return failed


@kernel
def project(first: int, last: int, blocks: Blocks, z: F64, out: F64, single: int, scratch: Scratch) -> int:
    """Project the blocks from `first` to `last`. Return in how many of them LAPACK failed."""
    failures = 0
    for block in range(first, last):
        at = blocks.start[block]
        if single:
            failures += _project(blocks, block, z[at:], out[at:], as_single(scratch.reals), scratch.integers) != 0
        else:
            failures += _project(blocks, block, z[at:], out[at:], scratch.reals, scratch.integers) != 0
    return failures


@device
def _weigh(G: F32, values: F64, n: int, parts: int, first: int, count: int) -> None:
    """Multiply by Ω, which is halved within the smaller side because that part is added twice."""
    for j in range(count):
        own, column = values[first + j], G[parts * n * j :]
        for i in range(n):
            weight = 0.5 if first <= i < first + count else own / (own - values[i])
            for part in range(parts):
                column[parts * i + part] *= weight


@device
def _add_derivative(blocks: Blocks, block: int, z: F64, centre: F64, out: F64, space: F32) -> None:
    n, parts = blocks.order[block], blocks.parts[block]
    values, Q = blocks.values[blocks.first_value[block] :], blocks.vectors[blocks.first_vector[block] :]
    first, count, positive = _smaller_side(values, n)
    if not positive:
        for i in range(blocks.start[block + 1] - blocks.start[block]):
            out[i] += z[i] - centre[i]
    if not count:
        return
    size = parts * n * n
    one, zero, D, T, G, side = (
        space,
        space[2:],
        space[16:],
        space[16 + size :],
        space[16 + 2 * size :],
        Q[parts * n * first :],
    )
    one[0], one[1], zero[0], zero[1] = 1.0, 0.0, 0.0, 0.0
    _unpack(z, centre, 1.0, n, parts, D)
    if parts == 1:
        symm(LEFT, UPPER, n, count, one, D, n, side, n, zero, T, n)
        gemm(ADJOINT, NO, n, count, n, one, Q, n, T, n, zero, G, n)
        _weigh(G, values, n, 1, first, count)
        gemm(NO, NO, n, count, n, one, Q, n, G, n, zero, T, n)
        syr2k(UPPER, NO, n, count, one, T, n, side, n, zero, D, n)
    else:
        hemm(LEFT, UPPER, n, count, one, D, n, side, n, zero, T, n)
        complex_gemm(ADJOINT, NO, n, count, n, one, Q, n, T, n, zero, G, n)
        _weigh(G, values, n, 2, first, count)
        complex_gemm(NO, NO, n, count, n, one, Q, n, G, n, zero, T, n)
        her2k(UPPER, NO, n, count, one, T, n, side, n, zero, D, n)
    _add_packed(D, 1.0 if positive else -1.0, n, parts, out)


@kernel
def extrapolate(
    first: int, last: int, blocks: Blocks, z: F64, centre: F64, projected: F64, out: F64, scratch: Scratch
) -> None:
    """Write Π(centre) + Π'(centre) (z - centre). The second term is small, so single precision is enough for it."""
    for block in range(first, last):
        at = blocks.start[block]
        for i in range(at, blocks.start[block + 1]):
            out[i] = projected[i]
        _add_derivative(blocks, block, z[at:], centre[at:], out[at:], as_single(scratch.reals))
