"""Solves with a supernodal Cholesky factor for several right-hand sides, one in each vector lane."""

from ..data.arrays import F64
from ..runtime.native import kernel
from ..runtime.native.routines import load_lanes, multiply_add, splat, store_lanes
from .supernodal_kernels import Shape

BATCH = "sparse SCM"


@kernel
def solve_in_lanes(first_lane: int, L: Shape, panels: int, values: F64, width: int, rhs: F64) -> None:
    """`rhs` has `width` numbers in each row. Those of one vector are replaced by the solution."""
    x, zero = rhs[first_lane:], splat(0.0)
    for p in range(panels):
        height, rows = L.start[p + 1] - L.start[p], L.rows[L.start[p] :]
        for j in range(L.first[p + 1] - L.first[p]):
            column, own = values[L.place[p] + j * height :], x[width * rows[j] :]
            solved = multiply_add(splat(1 / column[j]), load_lanes(own), zero)
            store_lanes(own, solved)
            for i in range(j + 1, height):
                other = x[width * rows[i] :]
                store_lanes(other, multiply_add(splat(-column[i]), solved, load_lanes(other)))
    for p in range(panels - 1, -1, -1):
        height, rows = L.start[p + 1] - L.start[p], L.rows[L.start[p] :]
        for j in range(L.first[p + 1] - L.first[p] - 1, -1, -1):
            column, own = values[L.place[p] + j * height :], x[width * rows[j] :]
            even, odd = load_lanes(own), zero  # two sums hide the latency of one
            for i in range(height - 1, j + 1, -2):
                even = multiply_add(splat(-column[i]), load_lanes(x[width * rows[i] :]), even)
                odd = multiply_add(splat(-column[i - 1]), load_lanes(x[width * rows[i - 1] :]), odd)
            if (height - j) % 2 == 0:
                even = multiply_add(splat(-column[j + 1]), load_lanes(x[width * rows[j + 1] :]), even)
            scale = splat(1 / column[j])
            store_lanes(own, multiply_add(scale, even, multiply_add(scale, odd, zero)))
