"""The right-looking supernodal Cholesky factorization in extended precision, and substitution with its factor."""

from typing import NamedTuple

from ..data.arrays import I32, I64
from ..runtime.native import device, kernel
from .limb_kernels import Work, copy_number, dot, multiply
from .matrix_kernels import TILE, factor_rows, tile_product

BATCH = "extended"


class Panels(NamedTuple):
    """Panel p has the columns from first[p], at most TILE of them, and height[p] rows, its own columns first.

    The rows are listed in ascending order from rows[start[p]]. The numbers are stored row by row from base[p].
    """

    first: I64
    start: I64
    height: I64
    base: I64
    rows: I64
    of_column: I64


@device
def place_of(panels: Panels, row: int, column: int) -> int:
    """Return where an element on or below the diagonal is stored."""
    p = panels.of_column[column]
    rows = panels.rows[panels.start[p] :]
    high = min(panels.height[p] - 1, row - panels.first[p])
    low = high if rows[high] == row else 0
    while low < high:
        middle = (low + high) // 2
        if rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return panels.base[p] + low * (panels.first[p + 1] - panels.first[p]) + column - panels.first[p]


@kernel
def locate(panels: Panels, count: int, row: I64, column: I64, out: I64) -> None:
    for i in range(count):
        out[i] = place_of(panels, row[i], column[i])


@device
def _factor_rows(work: Work, first: int, last: int, panels: Panels, p: int, values: I32, pivots: I32) -> bool:
    width, n = work.limbs + 1, panels.first[p + 1] - panels.first[p]
    return factor_rows(work, values[panels.base[p] * width :], n, first, last, last, pivots[panels.first[p] * width :])


@device
def _update_rows(work: Work, first: int, last: int, panels: Panels, p: int, is_own: I64, values: I32) -> None:
    """Subtract some rows of a finished panel's outer product from the later panels that this rank updates."""
    width, n = work.limbs + 1, panels.first[p + 1] - panels.first[p]
    rows, L, step = panels.rows[panels.start[p] :], values[panels.base[p] * width :], n * width
    left = n
    while left < last:
        target, right = panels.of_column[rows[left]], left
        while right < panels.height[p] and rows[right] < panels.first[target + 1]:
            work.places[TILE + right - left] = (rows[right] - panels.first[target]) * width
            right += 1
        end = last if is_own[target] else 0
        for top in range(max(first, left), end, TILE):
            count = min(TILE, last - top)
            for i in range(count):
                work.places[i] = place_of(panels, rows[top + i], panels.first[target]) * width
            A, B = L[top * step :], L[left * step :]
            tile_product(work, values, True, -1, count, right - left, n, A, step, width, B, step, width)
        left = right


@kernel
def factor_panels(work: Work, count: int, which: I64, panels: Panels, is_own: I64, values: I32, pivots: I32) -> bool:
    for k in range(count):
        p = which[k]
        if not _factor_rows(work, 0, panels.height[p], panels, p, values, pivots):
            return False
        _update_rows(work, 0, panels.height[p], panels, p, is_own, values)
    return True


@kernel
def factor_some_rows(work: Work, first: int, last: int, panels: Panels, p: int, values: I32, pivots: I32) -> bool:
    return _factor_rows(work, first, last, panels, p, values, pivots)


@kernel
def update_some_rows(work: Work, first: int, last: int, panels: Panels, p: int, is_own: I64, values: I32) -> None:
    _update_rows(work, first, last, panels, p, is_own, values)


@kernel
def forward(work: Work, count: int, which: I64, panels: Panels, values: I32, pivots: I32, x: I32) -> None:
    """Do some panels' part of overwriting x with the solution of Lu = x."""
    width = work.limbs + 1
    for k in range(count):
        p = which[k]
        first, n = panels.first[p], panels.first[p + 1] - panels.first[p]
        rows, L = panels.rows[panels.start[p] :], values[panels.base[p] * width :]
        for i in range(panels.height[p]):
            element = x[rows[i] * width :]
            dot(work, element, True, -1, L[i * n * width :], width, x[first * width :], width, min(i, n))
            if i < n:
                multiply(work, element, element, pivots[(first + i) * width :])


@kernel
def backward(
    work: Work, count: int, which: I64, panels: Panels, values: I32, pivots: I32, x: I32, gathered: I32
) -> None:
    """The same for L'u = x."""
    width = work.limbs + 1
    for k in range(count - 1, -1, -1):
        p = which[k]
        first, n, height = panels.first[p], panels.first[p + 1] - panels.first[p], panels.height[p]
        rows, L = panels.rows[panels.start[p] :], values[panels.base[p] * width :]
        for i in range(height):
            copy_number(work, x[rows[i] * width :], gathered[i * width :])
        for j in range(n - 1, -1, -1):
            element = gathered[j * width :]
            if j + 1 < height:
                column, below = L[((j + 1) * n + j) * width :], gathered[(j + 1) * width :]
                dot(work, element, True, -1, column, n * width, below, width, height - j - 1)
            multiply(work, element, element, pivots[(first + j) * width :])
            copy_number(work, element, x[(first + j) * width :])
