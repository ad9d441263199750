"""The two ways to place a model in the core's form, and the choice between them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import sdpara_core
from sdpara_core import InputError, Problem, Result, Status

from .conic import Cones, Conic, Floats
from .elimination import Elimination
from .structure import Twins, hermitian_twins, probe, repeated_blocks

FORMS = ("auto", "primal", "dual")
FLOPS_PER_CONSTRAINT, FLOPS_PER_PAIR = 1e4, 30.0


class Form(ABC):
    """Row k of F is F_(k+1), in the coordinates of `cones`. The model's value is sign * the core's + offset."""

    F: sparse.csr_array
    F0: Floats
    c: Floats
    cones: Cones
    sign: float
    offset: float
    infeasible: Status  # the core's status when the model is infeasible

    @abstractmethod
    def variables(self, result: Result) -> Floats:
        """Return the model's x."""

    @abstractmethod
    def multipliers(self, result: Result, ray: bool) -> Floats:
        """Return the model's z."""

    def problem(self) -> Problem:
        F, constant = self.F.tocoo(), np.flatnonzero(self.F0)
        block, row, col = (part[np.concatenate([constant, F.col])] for part in self.cones.coordinates)
        value = np.concatenate([self.F0[constant], F.data]) / np.where(row == col, 1.0, np.sqrt(2))
        matrix = np.concatenate([np.zeros(len(constant), np.int64), F.row + 1])
        return Problem.from_entries(self.c, self.cones.sizes, matrix, block, row, col, value, kinds=self.cones.kinds)

    def cost(self) -> float:
        """Predict the operations of one iteration, from the sets of constraints that meet in a cone."""
        F, block = self.F.tocoo(), self.cones.coordinates.block
        marks = np.abs(self.F @ probe(F.shape[1]))  # repeated constraints count once, as presolve drops them
        distinct = np.unique(marks, return_index=True)[1]
        used, m = np.isin(F.row, distinct, kind="table"), len(distinct)
        scalar = np.isin(self.cones.kinds, ("zero", "diagonal"))[block]
        unit = np.where(scalar, np.arange(len(block)), self.cones.starts[block])[F.col[used]]
        meets = sparse.csr_array((np.ones(len(unit)), (unit, F.row[used])), F.shape[::-1])
        sizes, entries = np.diff(meets.indptr).astype(np.float64), meets.sum(axis=1)
        low_rank = ~self.cones.square[block] & (sizes > max(100, 4 * np.sqrt(m)))
        if low_rank.sum() <= m / 10:
            sizes[low_rank] = np.sqrt(sizes[low_rank])
        return float(
            min((sizes**3).sum(), float(m) ** 3) / 3 + FLOPS_PER_PAIR * (sizes @ entries) + FLOPS_PER_CONSTRAINT * m
        )


class PrimalForm(Form):
    """The model's variables are x, and its constraints X."""

    sign, offset, infeasible = 1.0, 0.0, Status.PRIMAL_INFEASIBLE

    def __init__(self, conic: Conic) -> None:
        self.F, self.F0, self.c, self.cones = sparse.csr_array(-conic.A.T), -conic.b, conic.c, conic.cones

    def variables(self, result: Result) -> Floats:
        return result.x

    def multipliers(self, result: Result, ray: bool) -> Floats:
        return self.cones.flatten(result.Y)


class DualForm(Form):
    """The slacks b - Ax are Y. The model's variables are solved for where that is cheap, and are free in Y otherwise.

    A Hermitian block's Y is left unstructured: its projection onto [[R, -I], [I, R]] is PSD too, and that is the slack.
    """

    sign, infeasible = -1.0, Status.DUAL_INFEASIBLE

    def __init__(self, conic: Conic, twins: Twins) -> None:
        cones, self.n, height = conic.cones, len(conic.c), len(conic.b)
        block, own, repeated = cones.coordinates.block, np.arange(height), repeated_blocks(conic)
        conic_blocks = (cones.kinds != "zero") & ~repeated
        self.slacks, self.equalities = np.flatnonzero(conic_blocks[block]), np.flatnonzero(cones.rows_of("zero"))
        stated = ~repeated[block] & ((twins.twin > own) | ((twins.twin == own) & (twins.sign > 0)))
        pairs = (np.tile(self.slacks, 2), np.concatenate([self.slacks, twins.twin[self.slacks]]))
        halves = np.concatenate([np.ones(len(self.slacks)), twins.sign[self.slacks]]) / 2
        S = sparse.csr_array((halves, pairs), (height, height))
        equations = sparse.hstack([conic.A, S, sparse.csr_array(-conic.b[:, None])], format="csr")[stated]
        objective = sparse.csr_array(np.concatenate([conic.c, np.zeros(height + 1)])[None, :])
        self.elimination = Elimination(sparse.vstack([equations, objective], format="csr"), self.n)

        M, self.stated = self.elimination.M, np.flatnonzero(stated)
        self.rows = np.flatnonzero(np.diff(M.indptr)[:-1])
        free = np.flatnonzero(np.bincount(M.indices, minlength=self.n)[: self.n])
        self.columns = np.concatenate([self.n + self.slacks, free])
        extra = [len(free)] if len(free) else []
        kinds = np.concatenate([cones.kinds[conic_blocks], np.repeat("zero", len(extra))])
        self.cones = Cones(kinds, np.concatenate([cones.sizes[conic_blocks], np.array(extra, np.int64)]))
        costs, self.height = M[[-1]].toarray().ravel(), height
        self.F, self.F0, self.offset = M[self.rows][:, self.columns], -costs[self.columns], float(costs[-1])
        self.c = -M[:, [-1]].toarray().ravel()[self.rows]

    def variables(self, result: Result) -> Floats:
        v = np.zeros(self.elimination.M.shape[1])
        v[self.columns], v[-1] = self.cones.flatten(result.Y), 1.0
        return self.elimination.complete_variables(v)[: self.n]

    def multipliers(self, result: Result, ray: bool) -> Floats:
        u, z = np.zeros(self.elimination.M.shape[0]), np.zeros(self.height)
        u[self.rows], u[-1] = result.x, 0.0 if ray else 1.0
        z[self.stated] = self.elimination.complete_multipliers(u)[:-1]
        z[self.slacks] = self.cones.flatten(result.X)[: len(self.slacks)]
        return z


def choose_form(conic: Conic, twins: Twins, form: str) -> Form:
    if form not in FORMS:
        raise InputError(f"form must be one of {', '.join(FORMS)}, not {form!r}")
    if form == "auto":
        return min(PrimalForm(conic), DualForm(conic, twins), key=Form.cost)
    return PrimalForm(conic) if form == "primal" else DualForm(conic, twins)


class Answer(NamedTuple):
    """`outcome` is "infeasible" (z is a certificate), "unbounded", "infeasible_or_unbounded", or the core's status."""

    outcome: str
    x: Floats | None
    z: Floats | None
    result: Result


def solve_conic(conic: Conic, form: str = "auto", **options: Any) -> Answer:
    twins = hermitian_twins(conic)
    chosen = choose_form(conic, twins, form)
    result = sdpara_core.solve(chosen.problem(), **options)
    if result.status == chosen.infeasible:
        return Answer("infeasible", None, twins.project(chosen.multipliers(result, ray=True)), result)
    if result.status in (Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE):
        # A ray along which the objective falls makes the model unbounded only if it has a feasible point.
        feasibility = solve_conic(conic._replace(c=np.zeros_like(conic.c)), form, **options | {"checkpoint": None})
        feasible = feasibility.outcome in (Status.OPTIMAL, Status.INACCURATE)
        if feasibility.outcome == "infeasible":
            return feasibility
        return Answer("unbounded" if feasible else "infeasible_or_unbounded", None, None, result)
    return Answer(result.status, chosen.variables(result), twins.project(chosen.multipliers(result, ray=False)), result)
