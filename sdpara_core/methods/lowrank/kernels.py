"""The passes over the rows of R. Each call takes the rows from `first` to `last`, which begin and end units.

A row has `width` numbers, a multiple of the vector lanes. `sums` holds two vectors of results, and then scratch space.
"""

import math
from typing import NamedTuple

from ...data.arrays import F32, F64, I32, I64
from ...operators.factor_kernels import AHEAD, lane_sum
from ...runtime.native import device, kernel
from ...runtime.native.routines import (
    LANES,
    lanes_of,
    load_lanes,
    multiply_add,
    prefetch,
    splat,
    splat_for,
    store_lanes,
)

BATCH = "low-rank method"
GRADIENT, HESSIAN, SLACK = 0, 1, 2
SECOND, SCRATCH, SUMS = LANES, 2 * LANES, 36 * LANES


class Matrices(NamedTuple):
    """The cost C and the equations A_k, in compressed rows with both triangles."""

    cost_start: I64
    cost_column: I32
    cost: F64
    start: I64
    column: I32
    equation: I32
    value: F64


class Units(NamedTuple):
    """The first rows of R. Each unit has `vectors` that are orthonormal, of `height` rows each."""

    rows: int
    vectors: int
    height: int
    multipliers: F64  # for each unit, a symmetric matrix over its rows


@device
def _dot(a: F64, b: F64, length: int, lanes: F64) -> float:
    total = splat(0.0)
    for c in range(0, length, LANES):
        total = multiply_add(load_lanes(a[c:]), load_lanes(b[c:]), total)
    store_lanes(lanes, total)
    return lane_sum(lanes)


@device
def _add(factor: float, a: F64, out: F64, length: int) -> None:
    for c in range(0, length, LANES):
        store_lanes(out[c:], multiply_add(splat(factor), load_lanes(a[c:]), load_lanes(out[c:])))


@device
def _accumulate(a: F64, b: F64, length: int, lanes: F64) -> None:
    total = load_lanes(lanes)
    for c in range(0, length, LANES):
        total = multiply_add(load_lanes(a[c:]), load_lanes(b[c:]), total)
    store_lanes(lanes, total)


@device
def _subtract(M: F64, V: F64, out: F64, rows: int, width: int) -> None:
    for a in range(rows):
        for b in range(rows):
            if M[a * rows + b] != 0:
                _add(-M[a * rows + b], V[b * width :], out[a * width :], width)


@device
def _imaginary(u: F64, v: F64, width: int, lanes: F64) -> float:
    """Return the imaginary part of u vᴴ, for vectors of two rows."""
    return _dot(u[width:], v, width, lanes) - _dot(u, v[width:], width, lanes)


@device
def _project(R: F64, H: F64, units: Units, width: int, M: F64, lanes: F64) -> None:
    """Remove from a unit of H its part MR that is normal to the manifold. Write M, which is HRᴴ made Hermitian."""
    height, rows, length = units.height, units.vectors * units.height, units.height * width
    for a in range(0, rows, height):
        for b in range(0, a + 1, height):
            H_a, H_b, R_a, R_b = H[a * width :], H[b * width :], R[a * width :], R[b * width :]
            real, imaginary = _dot(H_a, R_b, length, lanes), 0.0
            if a != b:
                real = (real + _dot(H_b, R_a, length, lanes)) / 2
            M[a * rows + b] = M[b * rows + a] = real
            if height == 2:
                if a != b:
                    imaginary = (_imaginary(H_a, R_b, width, lanes) - _imaginary(H_b, R_a, width, lanes)) / 2
                M[(a + 1) * rows + b + 1] = M[(b + 1) * rows + a + 1] = real
                M[(a + 1) * rows + b] = M[b * rows + a + 1] = imaginary
                M[a * rows + b + 1] = M[(b + 1) * rows + a] = -imaginary
    _subtract(M, R, H, rows, width)


@device
def _fetch_ahead(i: int, end: int, M: Matrices, width: int, V: F32 | F64) -> None:
    for entry in range(M.cost_start[i], M.cost_start[i + 1]):
        ahead = V[width * M.cost_column[min(entry + AHEAD, M.cost_start[end] - 1)] :]
        for c in range(0, width, lanes_of(V)):
            prefetch(ahead[c:])


@device
def _row(
    i: int,
    end: int,
    M: Matrices,
    x: F64,
    dx: F64,
    moves: bool,
    width: int,
    R: F64,
    V: F64,
    shift: float,
    H: F64,
    adds: int,
) -> None:
    _fetch_ahead(i, end, M, width, V)
    for c in range(0, width, LANES):
        total = multiply_add(
            splat(shift), load_lanes(V[i * width + c :]), load_lanes(H[i * width + c :]) if adds else splat(0.0)
        )
        for entry in range(M.cost_start[i], M.cost_start[i + 1]):
            total = multiply_add(splat(M.cost[entry]), load_lanes(V[width * M.cost_column[entry] + c :]), total)
        moved = splat(0.0)
        for entry in range(M.start[i], M.start[i + 1]):
            at, k = width * M.column[entry] + c, M.equation[entry]
            total = multiply_add(splat(M.value[entry] * x[k]), load_lanes(V[at:]), total)
            if moves:
                moved = multiply_add(splat(M.value[entry] * dx[k]), load_lanes(R[at:]), moved)
        store_lanes(H[i * width + c :], multiply_add(splat(1.0), moved, total))


@kernel
def product(
    first: int,
    last: int,
    sums: F64,
    M: Matrices,
    units: Units,
    mode: int,
    x: F64,
    dx: F64,
    width: int,
    R: F64,
    V: F64,
    shift: float,
    H: F64,
    adds: int,
) -> None:
    """Write H = (C + Σ x_k A_k - Λ + shift I) V, or with `adds` add it. The first sum is V•H.

    For the GRADIENT, V is R, and Λ is made so that H is tangent. The sums are then V•H before that, and H•H.
    The HESSIAN also adds Σ dx_k A_k R, and projects H.
    """
    i = first
    store_lanes(sums, splat(0.0))
    store_lanes(sums[SECOND:], splat(0.0))
    while i < last:
        rows, at = units.vectors * units.height if i < units.rows else 1, i * width
        for row in range(i, i + rows):
            _row(row, last, M, x, dx, mode == HESSIAN, width, R, V, shift, H, adds)
        multipliers = units.multipliers[i * rows if i < units.rows else 0 :]
        if mode == GRADIENT:
            _accumulate(V[at:], H[at:], rows * width, sums)
            if i < units.rows:
                _project(R[at:], H[at:], units, width, multipliers, sums[SCRATCH:])
            _accumulate(H[at:], H[at:], rows * width, sums[SECOND:])
        else:
            if i < units.rows:
                _subtract(multipliers, V[at:], H[at:], rows, width)
            if i < units.rows and mode == HESSIAN:
                _project(R[at:], H[at:], units, width, sums[SCRATCH + LANES :], sums[SCRATCH:])
            _accumulate(V[at:], H[at:], rows * width, sums)
        i += rows


@device
def _length(row: F32, width: int) -> float:
    """There is room for a vector after the row."""
    total, lanes = splat_for(row, 0.0), row[width:]
    for c in range(0, width, 2 * LANES):
        total = multiply_add(load_lanes(row[c:]), load_lanes(row[c:]), total)
    store_lanes(lanes, total)
    return math.sqrt(lane_sum(lanes) + lane_sum(lanes[LANES:]))


@kernel
def sweep(first: int, last: int, g: F32, M: Matrices, omega: float, width: int, R: F32) -> None:
    """Move each row `omega` of the way to its best place, at length 1. `g` is room for a row and a vector."""
    lanes = lanes_of(R)
    for i in range(first, last):
        _fetch_ahead(i, last, M, width, R)
        for c in range(0, width, lanes):
            total = splat_for(R, 0.0)
            for entry in range(M.cost_start[i], M.cost_start[i + 1]):
                j = M.cost_column[entry]
                total = multiply_add(splat_for(R, M.cost[entry] * (j != i)), load_lanes(R[width * j + c :]), total)
            store_lanes(g[c:], total)
        own, pull = R[i * width :], _length(g, width)
        if pull > 1e-15:  # its square does not underflow
            kept = splat_for(R, (omega - 1) / omega * pull)
            for c in range(0, width, lanes):
                store_lanes(g[c:], multiply_add(kept, load_lanes(own[c:]), load_lanes(g[c:])))
            scale = splat_for(R, -1 / _length(g, width))
            for c in range(0, width, lanes):
                store_lanes(own[c:], multiply_add(scale, load_lanes(g[c:]), splat_for(R, 0.0)))


@kernel
def colour(n: int, order: I64, start: I64, neighbour: I32, seen: I64, colours: I64) -> None:
    """Give each vertex the least colour that no neighbour has. `seen` and `colours` start as -1."""
    for place in range(n):
        v, least = order[place], 0
        for entry in range(start[v], start[v + 1]):
            if colours[neighbour[entry]] >= 0:
                seen[colours[neighbour[entry]]] = v
        while seen[least] == v:
            least += 1
        colours[v] = least


@kernel
def project(first: int, last: int, sums: F64, units: Units, width: int, R: F64, H: F64) -> None:
    for i in range(first, min(last, units.rows), units.vectors * units.height):
        _project(R[i * width :], H[i * width :], units, width, sums[SCRATCH + LANES :], sums[SCRATCH:])


@kernel
def retract(first: int, last: int, sums: F64, units: Units, width: int, R: F64) -> None:
    """Make the vectors of each unit orthonormal, by Gram and Schmidt."""
    length = units.height * width
    for i in range(first, min(last, units.rows), units.vectors * units.height):
        for a in range(units.vectors):
            own = R[i * width + a * length :]
            for b in range(2 * a):
                other = R[i * width + b % a * length :]
                _add(-_dot(own, other, length, sums[SCRATCH:]), other, own, length)
                if units.height == 2:
                    imaginary = _imaginary(own, other, width, sums[SCRATCH:])
                    _add(imaginary, other[width:], own, width)
                    _add(-imaginary, other, own[width:], width)
            scale = splat(1 / math.sqrt(_dot(own, own, length, sums[SCRATCH:])))
            for c in range(0, length, LANES):
                store_lanes(own[c:], multiply_add(scale, load_lanes(own[c:]), splat(0.0)))


@kernel
def add(first: int, last: int, sums: F64, width: int, factor: float, a: F64, b: F64, out: F64) -> None:
    """Write factor a + b. The first sum is its square."""
    squares = splat(0.0)
    for c in range(first * width, last * width, LANES):
        new = multiply_add(splat(factor), load_lanes(a[c:]), load_lanes(b[c:]))
        store_lanes(out[c:], new)
        squares = multiply_add(new, new, squares)
    store_lanes(sums, squares)


@kernel
def turn(first: int, last: int, sums: F64, width: int, length: float, beta: float, z: F64, P: F64, step: F64) -> None:
    """Add length P to the step, and then make P = beta P - z. The sums are step•P and P•P."""
    across = squares = zero = splat(0.0)
    for c in range(first * width, last * width, LANES):
        old = load_lanes(P[c:])
        moved = multiply_add(splat(length), old, load_lanes(step[c:]))
        new = multiply_add(splat(beta), old, multiply_add(splat(-1.0), load_lanes(z[c:]), zero))
        store_lanes(step[c:], moved)
        store_lanes(P[c:], new)
        across, squares = multiply_add(moved, new, across), multiply_add(new, new, squares)
    store_lanes(sums, across)
    store_lanes(sums[SECOND:], squares)
