"""F_k•Y for Y = RR', from the rows of R. Their width is a multiple of the vector lanes."""

from typing import NamedTuple

from ..data.arrays import F32, F64, I32, I64
from ..runtime.native import device, kernel
from ..runtime.native.routines import LANES, load_lanes, multiply_add, prefetch, splat, store_lanes

BATCH = "low-rank method"
AHEAD = 12  # entries, whose rows are fetched early


class ByMatrix(NamedTuple):
    """The entries of each F_k in one triangle, with those off the diagonal doubled."""

    start: I64
    row: I32
    col: I32
    value: F64


@device
def lane_sum(lanes: F32 | F64) -> float:
    return ((lanes[0] + lanes[4]) + (lanes[1] + lanes[5])) + ((lanes[2] + lanes[6]) + (lanes[3] + lanes[7]))


@kernel
def sampled(first: int, last: int, lanes: F64, F: ByMatrix, width: int, R: F64, V: F64, out: F64) -> None:
    """Write F_k•(RV' + VR') / 2."""
    for k in range(first, last):
        total = splat(0.0)
        for entry in range(F.start[k], F.start[k + 1]):
            i, j, part = width * F.row[entry], width * F.col[entry], splat(0.0)
            prefetch(V[width * F.col[min(entry + AHEAD, F.start[last] - 1)] :])
            for c in range(0, width, LANES):
                part = multiply_add(load_lanes(R[i + c :]), load_lanes(V[j + c :]), part)
                part = multiply_add(load_lanes(V[i + c :]), load_lanes(R[j + c :]), part)
            total = multiply_add(splat(F.value[entry] / 2), part, total)
        store_lanes(lanes, total)
        out[k] = lane_sum(lanes)
