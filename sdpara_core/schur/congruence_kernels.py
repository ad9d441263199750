"""Adds dense columns, of the variables that meet in one block, to the SCM."""

from ..data.arrays import F64, I32, I64
from ..runtime.native import kernel
from ..runtime.native.routines import as_single

BATCH = "entropy cones"


@kernel
def add_columns(
    count: int, records: I64, products: F64, stride: int, variables: I64, rows: I32, values: F64, single: int
) -> None:
    """A column has a record of six: its first and last variable, its first product, its rows, and its place."""
    singles = as_single(values)
    for column in range(count):
        record = records[6 * column :]
        at, end, origin = record[3], record[4], record[5] - record[3]
        for i in range(record[0], record[1]):
            high = end - 1
            while rows[at] < variables[i]:  # usually the next row is the one
                middle = (at + 1 + high) // 2
                if rows[middle] < variables[i]:
                    at = middle
                elif rows[at + 1] < variables[i]:
                    at, high = at + 1, middle
                else:
                    at += 1
            product = products[record[2] + (i - record[0]) * stride]
            if single:
                singles[origin + at] += product
            else:
                values[origin + at] += product
            at = min(at + 1, end - 1)
