"""Shrinks the residual of F_k•Y = (c + Px)_k by the least change of Y, with LSQR (Paige and Saunders 1982).

Such a residual is left by the last, inexact directions. It also comes from making cliques agree, where large entries of
the F_k magnify a tiny change of Y, as the admittances of a power network do. The change may take Y just outside the
cone, which the judge measures. LSQR removes first the part of the residual that needs least, so a few steps do.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ...data.arrays import F64, I64, numbered
from ...data.program import Point, Program

STEPS, SHARE_LEFT = 100, 1e-2


def nearer_to_equations(program: Program, point: Point, home: I64 | None = None) -> F64:
    """Return such a Y. The element at each flat place must equal the one at its `home`, and only that is changed."""
    layout, entries, Y = program.layout, program.entries, point.Y.copy()
    places, column = numbered(program.places[0] if home is None else home[program.places[0]])
    mirrors = layout.mirror(*layout.locate(places))
    weights = np.where(places == mirrors, 1.0, 2**0.5)  # they make the norm that of Frobenius
    A = sparse.csr_array((entries.value * weights[column], (entries.matrix, column)), (program.m + 1, len(places)))
    residual = program.c + program.quadratic.times(point.x) - program.products(Y)[1:]
    Y[places] += lsqr(A[1:], residual, atol=0.0, btol=SHARE_LEFT, iter_lim=STEPS)[0] / weights
    Y[mirrors] = Y[places]
    return Y
