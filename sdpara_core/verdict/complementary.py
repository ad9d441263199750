"""The semismooth Newton method (Qi and Sun 1993), for a ray and the partner that exposes its face:

    s = Bx,    B'y = 0,    s = Π(z),    y = Π(z) - z,

where Π is the projection onto the cone. With its derivative D, a step for the residuals p = Bx - s and d = B'y solves

    B'HB dx = d - B'Hp,    dz = (I + H)(p + B dx),    H = D⁻¹ - I.

Rays are not unique, and D is singular. So both are shifted a little, and the step is refined against the true D.
"""

import numpy as np
from scipy import linalg, sparse

from ..cones.packing import Packing
from ..cones.spectrum import Operator, Spectrum, slopes
from ..data.arrays import F64
from .dimacs import ROUNDING

STEPS, REFINEMENTS = 8, 3
SHIFT = 1e-6
SOLVED = 40 * ROUNDING
BATCH = 2e6  # numbers in the columns that are multiplied at once


def _factor(Bt: sparse.csr_array, H: Operator) -> F64 | None:
    m, length = Bt.shape
    matrix, width = SHIFT * np.eye(m), max(1, int(BATCH / length))
    for first in range(0, m, width):
        matrix[:, first : first + width] += Bt @ H(Bt[first : first + width].toarray()).T
    R, failed = linalg.lapack.dpotrf(matrix, overwrite_a=True)
    return None if failed else R


def complementary(packing: Packing, B: sparse.csc_array, x: F64, y: F64, elsewhere: F64) -> tuple[F64, F64]:
    """Return the best x and y that the steps find. B's columns must have unit length.

    Outside the symmetric cones D is `elsewhere`: 0 where s must vanish, and 1 where y must.
    """
    Bt, z, best = sparse.csr_array(B.T), B @ x - y, (np.inf, x, y)
    for _ in range(STEPS):
        spectrum = Spectrum(packing, z)
        D = spectrum.function(slopes, elsewhere)
        s = D(z)
        primal, dual = B @ x - s, Bt @ (s - z)
        if (size := max(np.abs(primal).max(), np.abs(dual).max())) < best[0]:
            best = size, x, s - z
        H = spectrum.function(lambda a, b: 1 / slopes(a, b).clip(SHIFT) - 1, 1 / elsewhere.clip(SHIFT) - 1)
        if not SOLVED < size < 1 or (R := _factor(Bt, H)) is None:
            break
        for _ in range(REFINEMENTS):
            dx = linalg.lapack.dpotrs(R, dual - Bt @ H(primal))[0]
            moved = primal + B @ dx
            dz = moved + H(moved)
            ds = D(dz)
            x, z, primal, dual = x + dx, z + dz, moved - ds, dual + Bt @ (ds - dz)
    return best[1:]
