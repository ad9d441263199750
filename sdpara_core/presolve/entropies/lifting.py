"""Lifts log-determinant cones to PSD and scalar blocks, which extended precision can work in.

For a triangular Z with the diagonal D, det X ≥ det D if [[D, Z'], [Z, X]] ⪰ 0, and some Z gives equality. That leaves
the logarithms of D. They are taken as by Fawzi, Saunderson and Parrilo (2019), with k square roots and the nodes t_j
and weights w_j of Gauss's rule on [0, 1]:

    log d = 2^k Σ w_j τ_j,    τ_j = (r - 1) / (t_j (r - 1) + 1),    r = d^(1 / 2^k).

Each root and each τ_j is a block of order 2. The rule's error is below the rounding of doubles for 1e-40 < d < 1e40.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...cones.catalogue import is_log_det
from ...cones.entropy.function import Function
from ...cones.entropy.geometry import groups_of
from ...cones.entropy.linear_maps import real_form
from ...cones.entropy.matrices import triangle
from ...data.arrays import I64, offsets
from ...data.entries import Entries
from ...data.layout import Kind, Layout
from ...data.program import Point, Program
from ...data.selection import without_rows
from ..base import Reduction, Weights
from ..rearrange import Rearrangement

ROOTS, NODES = 10, 6


class _Lifted(NamedTuple):
    """One cone's new blocks, and their elements. Those are linear in its rows and in new variables."""

    sizes: I64
    block: I64
    row: I64
    col: I64
    of_rows: Any
    of_variables: Any


def _lifted(function: Function) -> _Lifted:
    """The first block is the scalar one, and the second the large one. The unknowns are t, v, X, Z, the r and the τ."""
    order, copies = function.orders[1], 1 + function.hermitian
    n, X = order * copies, triangle(order * copies, False)
    bounds = offsets(np.array([function.size, X.length, n * ROOTS, n * NODES]))
    t, v, Z = 0, 1, np.arange(bounds[1], bounds[2])
    roots = np.column_stack([Z[X.diagonal], np.arange(bounds[2], bounds[3]).reshape(n, ROOTS)])
    tau = np.arange(bounds[3], bounds[4]).reshape(n, NODES)
    of_roots, of_nodes = 2 + roots[:, 1:] - bounds[2], 2 + tau - bounds[2]
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    nodes, weights = (nodes + 1) / 2, weights / 2
    embedded = sparse.coo_array(real_form(order) if function.hermitian else sparse.eye_array(X.length))
    element = embedded.row
    terms: list[Any] = [  # the block, the row, the column, the unknown and its factor
        (0, 0, 0, t, copies),
        (0, 0, 0, tau, 2.0**ROOTS * weights),
        (1, np.arange(n), np.arange(n), roots[:, 0], 1),
        (1, X.row, n + X.col, Z, 1),
        (1, n + X.row[element], n + X.col[element], 2 + embedded.col, embedded.data / X.weights[element]),
        (of_roots, 0, 0, roots[:, :-1], 1),
        (of_roots, 0, 1, roots[:, 1:], 1),
        (of_roots, 1, 1, v, 1),
        (of_nodes, 0, 0, roots[:, -1:], 1),
        (of_nodes, 0, 0, v, -1),
        (of_nodes, 0, 0, tau, -1),
        (of_nodes, 0, 1, tau, np.sqrt(nodes)),
        (of_nodes, 1, 1, v, 1),
        (of_nodes, 1, 1, tau, -nodes),
    ]
    columns = zip(*(np.broadcast_arrays(*term) for term in terms))
    *place, unknown, factor = (np.concatenate(column, axis=None) for column in columns)
    (block, row, col), slot = np.unique(np.array(place), axis=1, return_inverse=True)
    matrix = sparse.csc_array((factor, (slot.ravel(), unknown)))
    sizes = np.array([1, 2 * n, *[2] * (n * (ROOTS + NODES))])
    return _Lifted(sizes, block, row, col, matrix[:, : function.size], matrix[:, function.size :])


class Lifting(Reduction):
    """The other blocks and the old variables come first."""

    def __init__(self, program: Program) -> None:
        layout, is_lifted = program.layout, is_log_det(program.layout)
        self.original = program
        self.others = Rearrangement(program, *without_rows(layout, is_lifted[layout.row_block]), np.arange(program.m))
        others = self.others.reduced
        new, m, parts = others.layout, program.m, [others.entries]
        data = sparse.csr_array(
            (program.entries.value, (program.rows[0], program.entries.matrix)), (layout.rows, m + 1)
        )
        self.maps: list[tuple[I64, I64, Any]] = []  # the old and the new places, and the map to the dual in the old
        for function, _, blocks, places in groups_of(layout, np.flatnonzero(is_lifted)):
            one, count = _lifted(function), len(blocks)
            block = (new.count + len(one.sizes) * np.arange(count)[:, None] + one.block).ravel()
            row, col = np.tile(one.row, count), np.tile(one.col, count)
            of_rows, of_variables = (sparse.kron(sparse.eye_array(count), each, "csr") for each in one[4:])
            old = data[(layout.first_row[blocks, None] + np.arange(function.size)).ravel()]
            for first, F in ((0, sparse.coo_array(of_rows @ old)), (m + 1, sparse.coo_array(of_variables))):
                parts.append(Entries(first + F.col.astype(np.int64), block[F.row], row[F.row], col[F.row], F.data))
            sizes, m = np.tile(one.sizes, count), m + of_variables.shape[1]
            new = new.followed_by(Layout(np.where(sizes == 1, Kind.DIAGONAL, Kind.PSD), sizes))
            adjoint = of_rows.T @ sparse.diags_array(1.0 + (row != col))
            self.maps.append((places.ravel(), new.place(block, row, col), adjoint))
        self.reduced = replace(
            others, c=np.pad(program.c, (0, m - program.m)), layout=new, entries=Entries.joined(parts)
        )

    def carry(self, weights: Weights) -> Weights:
        constraint, row, objective = self.others.carry(weights)
        more = self.reduced.m - len(constraint), self.reduced.layout.rows - len(row)
        row = np.pad(row, (0, more[1]), constant_values=weights.row.max())
        return Weights(
            np.pad(constraint, (0, more[0]), constant_values=constraint.max(initial=0.0) or 1.0), row, objective
        )

    def forward(self, point: Point) -> Point:
        raise NotImplementedError("a point does not determine the duals of the new blocks, so a solve starts cold")

    def undo(self, point: Point, ray: bool) -> Point:
        length = self.others.reduced.layout.length
        x, X, Y = self.others.undo(Point(point.x[: self.original.m], point.X[:length], point.Y[:length]), ray)
        for old, new, adjoint in self.maps:
            Y[old] = adjoint @ point.Y[new]
        return Point(x, X, Y)
