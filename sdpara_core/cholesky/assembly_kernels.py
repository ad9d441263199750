"""Adds a rank's update matrix to the top of the tree."""

from ..data.arrays import F64, I64
from ..runtime.native import device, kernel
from ..runtime.native.routines import as_single

BATCH = "sparse SCM"


@device
def _add_columns(columns: int, base: I64, start: I64, rows: I64, source: F64, top: F64) -> None:
    at = 0
    for j in range(columns):
        column, first, count = top[base[j] :], start[2 * j], start[2 * j + 1]
        for i in range(count):
            column[rows[first + i]] += source[at + i]
        at += count


@kernel
def add_columns(columns: int, base: I64, start: I64, rows: I64, source: F64, single: int, top: F64) -> None:
    """Column j goes to base[j] + some of `rows`. `start` holds where they begin and their number, in turn."""
    if single:
        _add_columns(columns, base, start, rows, as_single(source), as_single(top))
    else:
        _add_columns(columns, base, start, rows, source, top)
