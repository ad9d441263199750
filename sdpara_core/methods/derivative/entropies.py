"""Replaces each entropy block by its quadratic model at the solution, which has the same derivative there.

The block's rows become the equalities (t, w) = b - Ax on new variables, and keep their multipliers (u, V). Then

    t - ∇φ•w >= 0,    w is PSD,    and the objective gains u w•∇²φ w / 2.
"""

import numpy as np
from scipy import sparse

from ...cones.entropy.geometry import groups_of
from ...cones.entropy.linear_maps import real_form
from ...cones.entropy.scaling import Slacks
from ...data.arrays import F64
from ...data.conic import Cones, Conic
from ...data.layout import Kind, Layout
from ...data.program import Quadratic
from ...runtime.memory import require

BYTES = 150  # for each element of a Hessian


def with_quadratic_models(conic: Conic, x: F64, y: F64) -> tuple[Conic, F64, F64]:
    """Return the new problem and its solution. Its variables and its rows begin with the old ones."""
    layout, slack, m = conic.cones.layout, conic.b - conic.A @ x, len(x)
    need = BYTES * float((layout.sizes[layout.is_entropy] ** 2.0).sum())
    require(need, None, "the derivative of an entropy or a log-determinant", "use smaller matrices")
    rows, inner, hessians, duals, blocks = [], [], [], [y], []
    for function, _, own, _ in groups_of(layout):
        places = conic.cones.starts[own, None, None] + np.arange(function.size)
        at = Slacks(function, slack[places], y[places])
        identity = np.eye(function.size - 1)[None] + 0 * at.u
        products = at.at.times(identity, at.u, [0.0] * len(function.orders))
        hessians += list(np.pad(products + products.mT, ((0, 0), (1, 0), (1, 0))) / 2)
        rows.append(places.ravel())

        # A spectral function is infinitely steep at the boundary, so its arguments need no constraint.
        orders = function.orders * (not function.has_explicit_dual)
        maps = [real_form(n) if function.hermitian else sparse.eye_array(n * (n + 1) // 2) for n in orders]
        matrices = sparse.block_diag(maps, "csr") if maps else sparse.csr_array((0, function.size - 1))
        for gradient, u, Z in zip(at.gradient, at.u[:, 0], at.Z[:, 0]):
            inner.append(sparse.block_array([[np.ones((1, 1)), sparse.csr_array(-gradient)], [None, matrices]]))
            duals += [u, matrices @ Z / (1 + function.hermitian)]
            blocks += [(Kind.DIAGONAL, 1), *((Kind.PSD, n * (1 + function.hermitian)) for n in orders)]
    row = np.concatenate(rows)
    copies = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), (len(y), len(row)))
    A = sparse.block_array([[conic.A, copies], [None, -sparse.block_diag(inner)]], format="csc")
    P = sparse.block_diag([sparse.coo_array((conic.quadratic.value, conic.quadratic[:2]), (m, m)), *hessians], "coo")
    P.eliminate_zeros()
    layout = layout.with_kinds(np.where(layout.is_entropy, Kind.ZERO, layout.kinds)).followed_by(
        Layout(*np.array(blocks).T)
    )
    c, b = np.pad(conic.c, (0, len(row))), np.pad(conic.b, (0, A.shape[0] - len(y)))
    quadratic = Quadratic(P.row.astype(np.int64), P.col.astype(np.int64), P.data)
    return Conic(c, A, b, Cones(layout), quadratic), np.append(x, slack[row]), np.concatenate(duals)
