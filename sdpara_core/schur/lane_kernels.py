"""The formulas F1, F2 and F3 for several F_i of one block at once, one in each lane of a vector register.

So each F_j is read once for all of them. With X⁻¹ F_i Y = Σ q'p over `depth` pairs of rows, the buffer `rows` is
indexed by [column of the block, which p or q, lane].
"""

from ..data.arrays import F64, I64
from ..runtime.native import device
from ..runtime.native.dense import clear
from ..runtime.native.routines import lanes_of, load_lanes, multiply_add, splat_for, store_lanes
from .submatrix_kernels import Inputs, Scratch, Submatrices, Tiles, gather

TILE = 3


@device
def gather_submatrices(
    submatrices: Submatrices, batch: I64, count: int, n: int, depth: int, inputs: Inputs, scratch: Scratch
) -> F64:
    """Compute the rows p and q of each submatrix in the batch, and return them as `rows`, padded to whole tiles."""
    place, gathered, lanes = (
        submatrices.clique_place[submatrices.clique[batch[0]]],
        scratch.matrices,
        lanes_of(scratch.matrices),
    )
    rows = gathered[(2 * depth * n + lanes - 1) // lanes * lanes :]
    clear(rows, (n + TILE - 1) // TILE * TILE * 2 * depth * lanes)
    for lane in range(count):
        rank = submatrices.rank[batch[lane]]
        gather(submatrices, batch[lane], rank, n, inputs.X_inverse[place:], inputs.Y[place:], scratch)
        for a in range(n):
            row = rows[a * 2 * depth * lanes + lane :]
            for t in range(rank):
                row[t * lanes], row[(depth + t) * lanes] = gathered[t * n + a], gathered[(rank + t) * n + a]
    return rows


@device
def gather_entries(submatrices: Submatrices, batch: I64, count: int, n: int, X_inverse: F64, Y: F64, rows: F64) -> None:
    """Fill `rows` with one entry of an F_i in each lane. An entry is two outer products, on which F2 equals F3."""
    lanes, lane = lanes_of(rows), 0
    clear(rows, 4 * n * lanes)
    for item in range(count):
        for e in range(submatrices.start[batch[item]], submatrices.start[batch[item] + 1]):
            p, q, value = submatrices.row[e] * n, submatrices.col[e] * n, submatrices.value[e]
            for a in range(n):
                row = rows[4 * a * lanes + lane :]
                row[0], row[lanes] = value * X_inverse[p + a], value * X_inverse[q + a]
                row[2 * lanes], row[3 * lanes] = Y[q + a], Y[p + a]
            lane += 1


@device
def _tile_products(rows: F64, columns: F64, depth: int, U: F64, height: int) -> None:
    """Compute a tile of U + U' in every lane, into columns of that `height`. Its nine sums stay in registers."""
    lanes = lanes_of(rows)
    stride, half = 2 * depth * lanes, depth * lanes
    u00 = u01 = u02 = u10 = u11 = u12 = u20 = u21 = u22 = splat_for(rows, 0.0)
    for side in range(2):
        left, right = rows[side * half :], columns[half - side * half :]
        for t in range(0, half, lanes):
            p0, p1, p2 = load_lanes(left[t:]), load_lanes(left[stride + t :]), load_lanes(left[2 * stride + t :])
            q = load_lanes(right[t:])
            u00, u10, u20 = multiply_add(p0, q, u00), multiply_add(p1, q, u10), multiply_add(p2, q, u20)
            q = load_lanes(right[stride + t :])
            u01, u11, u21 = multiply_add(p0, q, u01), multiply_add(p1, q, u11), multiply_add(p2, q, u21)
            q = load_lanes(right[2 * stride + t :])
            u02, u12, u22 = multiply_add(p0, q, u02), multiply_add(p1, q, u12), multiply_add(p2, q, u22)
    store_lanes(U, u00)
    store_lanes(U[lanes:], u10)
    store_lanes(U[2 * lanes :], u20)
    U = U[height * lanes :]
    store_lanes(U, u01)
    store_lanes(U[lanes:], u11)
    store_lanes(U[2 * lanes :], u21)
    U = U[height * lanes :]
    store_lanes(U, u02)
    store_lanes(U[lanes:], u12)
    store_lanes(U[2 * lanes :], u22)


@device
def formula_1_in_lanes(
    submatrices: Submatrices, submatrix: int, end: int, n: int, depth: int, rows: F64, sums: F64
) -> None:
    lanes, order, start = lanes_of(rows), (n + TILE - 1) // TILE * TILE, submatrices.start
    stride = 2 * depth * lanes
    U = rows[order * stride :]
    for b in range(0, order, TILE):
        for a in range(0, b + 1, TILE):
            _tile_products(rows[a * stride :], rows[b * stride :], depth, U[(b * order + a) * lanes :], order)
    for j in range(submatrix, end):
        total = splat_for(rows, 0.0)
        for e in range(start[j], start[j + 1]):
            element = load_lanes(U[(submatrices.col[e] * order + submatrices.row[e]) * lanes :])
            total = multiply_add(splat_for(rows, submatrices.value[e]), element, total)
        store_lanes(sums[(j - submatrix) * lanes :], total)


@device
def formula_1_by_tiles(
    tiles: Tiles, block: int, submatrix: int, end: int, n: int, depth: int, rows: F64, sums: F64
) -> None:
    """For a large block: each tile is used at once, in the cache, and skipped if these F_j have no entry in it."""
    lanes, start = lanes_of(rows), tiles.start[tiles.first[block] :]
    stride, side = TILE * 2 * depth * lanes, (n + TILE - 1) // TILE
    U = rows[side * stride :]
    clear(sums, (end - submatrix) * lanes)
    for b in range(side):
        for a in range(b + 1):
            e = start[a + 1] - 1
            if e >= start[a] and tiles.submatrix[e] >= submatrix:
                _tile_products(rows[a * stride :], rows[b * stride :], depth, U, TILE)
            while e >= start[a] and tiles.submatrix[e] >= submatrix:
                total, element = (
                    sums[(tiles.submatrix[e] - submatrix) * lanes :],
                    load_lanes(U[tiles.slot[e] * lanes :]),
                )
                store_lanes(total, multiply_add(splat_for(rows, tiles.value[e]), element, load_lanes(total)))
                e -= 1
        start = start[b + 1 :]


@device
def formula_2_in_lanes(submatrices: Submatrices, submatrix: int, end: int, depth: int, rows: F64, sums: F64) -> None:
    lanes, start = lanes_of(rows), submatrices.start
    half = depth * lanes
    for j in range(submatrix, end):
        total = splat_for(rows, 0.0)
        for e in range(start[j], start[j + 1]):
            a, b = rows[2 * half * submatrices.row[e] :], rows[2 * half * submatrices.col[e] :]
            upper = lower = splat_for(rows, 0.0)
            for t in range(0, half, lanes):
                upper = multiply_add(load_lanes(a[t:]), load_lanes(b[half + t :]), upper)
                lower = multiply_add(load_lanes(a[half + t :]), load_lanes(b[t:]), lower)
            value = splat_for(rows, submatrices.value[e])
            total = multiply_add(value, upper, multiply_add(value, lower, total))
        store_lanes(sums[(j - submatrix) * lanes :], total)
