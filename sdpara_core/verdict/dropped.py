"""Checks an answer against the equations that presolve dropped as rounding noise, each in its own terms."""

import numpy as np

from ..data.arrays import sums
from ..data.program import Point, Program
from ..result import Dropped

BROKEN_FROM = 1e-4  # of the equation's own terms
NAMED = 3  # equations in one warning


def broken(program: Program, dropped: Dropped, point: Point, ray: bool) -> Dropped:
    """Return those of the dropped equations that a point or a ray does not meet."""
    if not any(dropped):
        return dropped
    rows, matrices = (np.array(part, np.int64) for part in dropped)
    constant = 0.0 if ray else 1.0
    terms = program.entries.value * np.append(-constant, point.x)[program.entries.matrix]
    miss, size = (sums(program.rows[0], part, program.layout.rows)[rows] for part in (terms, np.abs(terms)))
    has_variables = program.peaks.row[rows] > 0  # no answer can change the others
    rows = rows[has_variables & (np.abs(miss) > BROKEN_FROM * size)]
    miss = (program.products(point.Y)[1:] - constant * program.c)[matrices]
    size = (program.products(point.Y, absolute=True)[1:] + constant * np.abs(program.c))[matrices]
    return Dropped(tuple(rows.tolist()), tuple(matrices[np.abs(miss) > BROKEN_FROM * size].tolist()))


def warning_for(names: list[str]) -> str:
    listed = "; ".join(names[:NAMED]) + f"; and {len(names) - NAMED:,} more" * (len(names) > NAMED)
    return (
        f"the answer does not meet {listed}. Such an equation is dropped as rounding noise, as its coefficients are "
        "below 4e-15 of the others. If it is meant, multiply it by a large number"
    )


def names_in_file(program: Program, dropped: Dropped) -> list[str]:
    """Count from 1, as files do."""
    layout = program.layout
    rows = [f"row {layout.row_index[row] + 1} of block {layout.row_block[row] + 1}" for row in dropped.rows]
    return rows + [f"equation {k + 1}, F_{k + 1}•Y = c_{k + 1}" for k in dropped.matrices]
