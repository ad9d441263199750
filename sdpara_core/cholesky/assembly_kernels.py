"""The extend-add of the multifrontal method: adds a rank's update matrix to the separators' matrix."""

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
    """Add packed columns from `source` to `top`.

    Column j has start[2j + 1] elements. Its element i goes to top[base[j] + rows[start[2j] + i]].
    """
    if single:
        _add_columns(columns, base, start, rows, as_single(source), as_single(top))
    else:
        _add_columns(columns, base, start, rows, source, top)
