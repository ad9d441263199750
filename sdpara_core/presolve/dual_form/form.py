"""Restates a model so that its constraints' slacks are Y.

A model min c'x subject to s = b - Ax in the cone can be form (1)'s primal, with an SCM of the order of x. Or it can be
its dual, with one variable of the SCM for each equation that remains once x is eliminated.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...cones.geometry import from_dual
from ...data.arrays import F64, I64, Mask
from ...data.conic import Cones, Conic, triangle_index
from ...data.entries import Entries
from ...data.layout import Kind, Layout
from ...data.program import Point, Program
from ...data.structure import block_structure, twins
from ..base import Reduction, Weights
from .elimination import Elimination


class Twins(NamedTuple):
    """In a block [[R, -I], [I, R]], row i equals sign[i] times row twin[i]. Elsewhere a row is its own twin."""

    twin: I64
    sign: F64

    def project(self, z: F64) -> F64:
        return (z + self.sign * z[self.twin]) / 2


def _hermitian_twins(cones: Cones, hermitian: Mask) -> Twins:
    block, row, col = cones.coordinates
    twin, sign = np.arange(len(block)), np.ones(len(block))
    own = np.flatnonzero(hermitian[block])
    twin_row, twin_col, sign[own] = twins(row[own], col[own], cones.layout.sizes[block[own]] // 2)
    twin[own] = cones.starts[block[own]] + triangle_index(twin_row, twin_col)
    return Twins(twin, sign)


class DualForm(Reduction):
    """The slacks b - Ax become Y. The variables are solved for where that is cheap, and are free in Y otherwise.

    The objective changes its sign. Variables in P stay, and x gains a copy w of them, with Pw = Pv in the dual.
    A cone that is not its own dual is mapped onto it, so that its kind stays. An entropy cone gets the dual kind.
    A Hermitian block's Y is left unstructured: its projection onto [[R, -I], [I, R]] is PSD too, and that is the slack.
    """

    def __init__(self, program: Program, conic: Conic | None = None) -> None:
        self.original = program
        conic = conic or Conic.of(program)
        self.cones = conic.cones
        structure = block_structure(program, self.cones.square)
        self.twins = _hermitian_twins(self.cones, structure.hermitian)
        self.repeated = structure.original != np.arange(program.layout.count)
        in_cones = (program.layout.kinds != Kind.ZERO) & ~self.repeated
        block, row, _ = self.cones.coordinates
        slacks = np.flatnonzero(in_cones[block])
        shift, factor = (
            part[program.layout.first_row[block[slacks]] + row[slacks]] for part in from_dual(program.layout)
        )
        self.slacks = slacks + shift
        curved = program.quadratic.support(program.m)
        self.curved = np.flatnonzero(curved)
        self.elimination = Elimination()
        M = self.elimination.eliminate(self._equations(conic), ~curved)
        self.shape = M.shape

        n = program.m
        self.rows = np.flatnonzero(np.diff(M.indptr)[:-1])
        free = np.flatnonzero(curved | (np.bincount(M.indices, minlength=n)[:n] > 0))
        self.columns = np.concatenate([n + self.slacks, free])
        self.factor = np.concatenate([factor, np.ones(len(free))])
        self.dual_cones = Cones(_with_free_block(program.layout, in_cones, len(free)))
        P = program.quadratic
        copies = sparse.csr_array((P.value, (P.row, P.col)), (n, M.shape[1]))[self.curved]
        F = sparse.vstack([M[self.rows], copies], format="csr")[:, self.columns]
        del M, copies
        F.data *= self.factor[F.indices]
        among = P.among(self.curved, n)
        quadratic = among._replace(row=among.row + len(self.rows), col=among.col + len(self.rows))
        dual = Conic(np.zeros(F.shape[0]), -F.T, np.zeros(F.shape[1]), self.dual_cones, quadratic)
        self.matrices = replace(dual.program(program.form), swapped=not program.swapped)
        self._add_sides(conic.b)

    def _add_sides(self, b: F64) -> None:
        """Give the dual form its c, its F_0 and its constant."""
        program, cones = self.original, self.dual_cones
        last_row = np.append(program.c, np.zeros(len(b) + 1))
        self.sides = sides = self.elimination.sides(np.append(-b[self.stated], 0.0), last_row)
        F0 = -sides.costs[self.columns] * self.factor / cones.weights
        own = np.flatnonzero(F0)
        entries = Entries.joined([(0 * own, *cones.coordinates.take(own), F0[own]), self.matrices.entries])
        self.matrices = replace(self.matrices, entries=entries.take(slice(len(own), None)))  # a view, to save memory
        c = np.append(-sides.constants[self.rows], np.zeros(len(self.curved)))
        self.reduced = replace(self.matrices, c=c, entries=entries, constant=-(sides.value + program.constant))

    def again(self, program: Program) -> "DualForm":
        """With the same matrices the elimination stays, unless an empty row or column has gained a constant."""
        has_structure = self.repeated.any() or (self.twins.twin != np.arange(len(self.twins.twin))).any()
        if has_structure or not program.has_matrices_of(self.original):
            return DualForm(program)
        new = copy(self)
        new.original = program
        new._add_sides(-self.cones.packed(program.combination(1.0, np.zeros(program.m))))
        is_lost = np.delete(new.sides.constants, self.rows).any() or np.delete(new.sides.costs, self.columns).any()
        return DualForm(program) if is_lost else new

    def _equations(self, conic: Conic) -> sparse.csr_array:
        """Return Av + s - b = 0, without the rows that repeat others, and the objective below it."""
        twins = self.twins
        height = len(conic.b)
        own = np.arange(height)
        block = self.cones.coordinates.block
        stated = ~self.repeated[block] & ((twins.twin > own) | ((twins.twin == own) & (twins.sign > 0)))
        self.stated: I64 = np.flatnonzero(stated)
        pairs = (np.tile(self.slacks, 2), np.concatenate([self.slacks, twins.twin[self.slacks]]))
        halves = np.concatenate([np.ones(len(self.slacks)), twins.sign[self.slacks]]) / 2
        S = sparse.csr_array((halves, pairs), (height, height))
        equations = sparse.hstack([conic.A, S, sparse.csr_array(-conic.b[:, None])], format="csr")[stated]
        objective = sparse.csr_array(np.concatenate([conic.c, np.zeros(height + 1)])[None, :])
        return sparse.vstack([equations, objective], format="csr")

    def undo(self, point: Point, ray: bool) -> Point:
        equations, width = self.shape
        n = self.original.m
        height = len(self.twins.twin)
        v, u, z = np.zeros(width), np.zeros(equations), np.zeros(height)
        v[self.columns] = self.dual_cones.packed(point.Y) * self.factor
        u[self.rows] = point.x[: len(self.rows)]
        x = self.elimination.complete_variables(v, self.sides, ray)[:n]
        z[self.stated] = self.elimination.complete_multipliers(u, self.sides, ray)[:-1]
        z[self.slacks] = (self.dual_cones.packed(point.X) / self.factor)[: len(self.slacks)]
        X = self.cones.unpacked(self.twins.project(v[n:-1]))
        if self.repeated.any():
            X += self.original.combination(0.0 if ray else -1.0, x) * self.original.layout.spread(self.repeated)
        return Point(x, X, self.cones.unpacked(self.twins.project(z)))

    def forward(self, point: Point) -> Point:
        z, slack = self.cones.packed(point.Y), self.cones.packed(point.X)
        paired = self.twins.twin != np.arange(len(z))  # one equation stands for both twins
        x = np.concatenate([(z * (1.0 + paired))[self.stated][self.rows], point.x[self.curved]])
        X = np.concatenate([z[self.slacks], np.zeros(len(self.columns) - len(self.slacks))])
        Y: F64 = np.concatenate([point.x, slack])[self.columns]
        return Point(x, self.dual_cones.unpacked(X * self.factor), self.dual_cones.unpacked(Y / self.factor))

    def carry(self, weights: Weights) -> Weights:
        return weights.exchanged(self.reduced)


def _with_free_block(layout: Layout, blocks: Mask, free: int) -> Layout:
    kinds = np.where(layout.is_entropy, Kind.ENTROPY + Kind.DUAL_ENTROPY - layout.kinds, layout.kinds)
    longer = layout.with_kinds(kinds).followed_by(Layout(np.array([Kind.ZERO]), np.array([free])))
    return longer.take(np.append(blocks, free > 0))
