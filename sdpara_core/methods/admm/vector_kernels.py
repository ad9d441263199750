"""The passes over packed vectors in a step of ADMM. Each call takes the elements from `first` to `last`."""

from typing import NamedTuple

from ...data.arrays import F32, F64, I32, I64
from ...runtime.native import kernel, vectorised

BATCH = "projections"
CACHED = 1024  # elements of a few vectors that stay in the first cache together


class Matrix(NamedTuple):
    """Compressed sparse rows."""

    start: I64
    column: I32
    value: F64


class Memory(NamedTuple):
    """The history of Anderson acceleration. Its differences only steer the step, so single precision is enough."""

    length: int
    residual: F64  # at the last point
    image: F64  # where a plain step from there leads
    residual_changes: F32  # a row for each earlier step
    image_changes: F32


@kernel
def add_product(first: int, last: int, A: Matrix, x: F64, a: float, u: F64, b: float, v: F64, out: F64) -> None:
    """Write Ax + a u + b v."""
    for row in range(first, last):
        total = a * u[row] + b * v[row]
        for entry in range(A.start[row], A.start[row + 1]):
            total += A.value[entry] * x[A.column[entry]]
        out[row] = total


@kernel
def reflected_product(first: int, last: int, A: Matrix, X: F64, z: F64, constant: F64, out: F64) -> None:
    """Write A (2X - z) + constant."""
    for row in range(first, last):
        total = constant[row]
        for entry in range(A.start[row], A.start[row + 1]):
            total += A.value[entry] * (2 * X[A.column[entry]] - z[A.column[entry]])
        out[row] = total


@vectorised
def _inner_products(row: F32, newest: F32, g: F64, count: int) -> tuple[float, float]:
    with_newest, with_g = 0.0, 0.0
    for i in range(count):
        element = 1.0 * row[i]
        with_newest += element * newest[i]
        with_g += element * g[i]
    return with_newest, with_g


@kernel
def record(
    first: int, last: int, sums: F64, memory: Memory, z: F64, g: F64, relaxation: float, slot: int, used: int, new: int
) -> float:
    """Make (z, g) the last point. If it is `new`, its differences from the one before go into the row `slot`.

    For each row that is used, `sums` gets its inner products with that row and with g. Return the squared norm of the
    new change of the image.
    """
    newest, image_change = memory.residual_changes[slot * memory.length :], memory.image_changes[slot * memory.length :]
    residual, image = memory.residual, memory.image
    squares = 0.0
    for j in range(2 * used):
        sums[j] = 0.0
    for begin in range(first, last, CACHED):
        end = min(begin + CACHED, last)
        if new:
            for i in range(begin, end):
                newest[i] = g[i] - residual[i]
            for i in range(begin, end):
                image_change[i] = z[i] + relaxation * g[i] - image[i]
            squares += _inner_products(image_change[begin:], image_change[begin:], g[begin:], end - begin)[0]
        for i in range(begin, end):
            residual[i] = g[i]
        for i in range(begin, end):
            image[i] = z[i] + relaxation * g[i]
        for j in range(used):
            row = memory.residual_changes[j * memory.length + begin :]
            with_newest, with_g = _inner_products(row, newest[begin:], g[begin:], end - begin)
            sums[2 * j] += with_newest
            sums[2 * j + 1] += with_g
    return squares


@kernel
def combine(first: int, last: int, memory: Memory, weights: F64, used: int, z: F64) -> None:
    """Write the last image, less a combination of the changes of the images."""
    for begin in range(first, last, CACHED):
        count, target, image = min(CACHED, last - begin), z[begin:], memory.image[begin:]
        for i in range(count):
            target[i] = image[i]
        for j in range(used):
            weight, row = weights[j], memory.image_changes[j * memory.length + begin :]
            for i in range(count):
                target[i] -= weight * row[i]
