"""Units for the matrix of a log-determinant, from the costs of its diagonal.

The optimum of tr SX - log det X is X = S⁻¹. So the scaling DXD with D² = diag(S) brings its diagonal near 1, whatever
the units of the features. The fit of all data cannot know that.
"""

import numpy as np

from ...cones.entropy.geometry import groups_of
from ...cones.entropy.spectral import LogDet
from ...data.arrays import sums
from ...data.program import Program
from .equilibrate import Scaling


def by_costs_of_diagonals(program: Program) -> Scaling | None:
    layout, (matrix, _, _, _, value), row = program.layout, program.entries, program.rows[0]
    groups = [each for each in groups_of(layout) if isinstance(each.function, LogDet) and not each.is_dual]
    if not groups:
        return None
    is_alone = sums(row, matrix > 0, layout.rows) == 1
    prices = sums(row, np.append(0.0, program.c)[matrix] / value, layout.rows) * is_alone
    constants, scale = sums(row, -value * (matrix == 0), layout.rows), np.ones(layout.rows)
    for function, _, blocks, _ in groups:
        t = layout.first_row[blocks, None]
        rows = np.hstack([t, t + 2 + function.triangles[1].diagonal])
        is_priced = (prices[rows] > 0).all(axis=1) & (constants[t[:, 0] + 1] > 0)
        t, diagonal = rows[is_priced, :1], rows[is_priced, 1:]
        scale[diagonal] = 4 ** np.round(np.log2(prices[diagonal] / prices[t]) / 2)
    return Scaling(program, scale, np.ones(program.m), 1.0, 1.0) if (scale != 1).any() else None
