"""A problem made ready to iterate on: prepared by the leader, then set up on every rank."""

from typing import NamedTuple

import numpy as np

from ..cholesky.base import BackEnd
from ..cholesky.system import SchurSystem
from ..data.arrays import F64
from ..data.layout import Kind
from ..data.program import Program
from ..ipm.model import Model
from ..ipm.newton import Newton
from ..ipm.termination import Units
from ..planning.plan import Plan
from ..presolve import Equilibration, Pipeline, reorder
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..runtime.rates import FLOP, WORD, block_product_seconds
from ..schur.elements import Elements
from ..schur.terms import Terms
from ..schur.workload import Workload
from ..verdict.dimacs import data_sizes

SINGLE_FROM = 1000  # the order from which a single-precision factor saves time worth having


class Prepared(NamedTuple):
    """What the leader sends to all ranks."""

    program: Program
    plan: Plan
    units: Units


def prepare(pipeline: Pipeline, plan: Plan) -> tuple[Pipeline, Prepared]:
    """Put the presolved problem in the plan's order and equilibrate it."""
    pipeline = pipeline.then(reorder(pipeline.reduced, plan.blocks, plan.constraints))
    scaling = Equilibration(pipeline.reduced)
    (c_size, f_size), final = data_sizes(pipeline.original), scaling.reduced
    units = Units(
        1 / (scaling.constraint * scaling.dual * c_size),
        1 / (scaling.line * scaling.primal * f_size),
        1 / (scaling.primal * scaling.dual),
    )
    return pipeline.then(scaling), Prepared(Program(final.c, final.layout, final.entries), plan, units)


def workload_of(program: Program, plan: Plan) -> Workload:
    terms = Terms(program)
    return Workload(program, terms, terms.longer_than(plan.long_from))


def _back_end(plan: Plan, column_seconds: F64, team: Team, threads: Threads) -> BackEnd:
    m = len(plan.constraints)
    if plan.cholesky == "lapack" or not m:
        from ..cholesky.lapack import Lapack

        return Lapack(m, threads)
    if plan.cholesky == "supernodal":
        from ..cholesky.supernodal import Supernodal

        return Supernodal(plan.panels, plan.panel_parent, threads)
    if plan.cholesky == "scalapack":
        from ..cholesky.scalapack import Scalapack

        return Scalapack(m, team, threads)
    from ..cholesky.mumps import open_mumps

    return open_mumps(plan.panels, column_seconds, team, threads)


class Stage:
    """One rank's model, SCM and Newton system."""

    def __init__(self, prepared: Prepared, team: Team, threads: Threads, clock: Clock) -> None:
        program, self.plan, self.units = prepared
        plan, workload = self.plan, workload_of(program, self.plan)
        self.model = Model(program, slice(*plan.rank_blocks[team.rank : team.rank + 2]), team, threads)
        self.back_end = _back_end(plan, workload.column_seconds, team, threads)
        elements = Elements(workload, self.back_end.storage, plan.scm == "dense", threads)
        self.newton = Newton(self.model, SchurSystem(self.back_end, elements, team, clock))

        # These choices rest on predicted times, never measured ones, so that a solve is repeatable.
        layout = program.layout
        blocks = block_product_seconds(layout.sizes[layout.kinds == Kind.PSD]).sum()
        direction = 2e-4 + 5 * blocks + 2 * WORD * plan.factor_nonzeros + 10 * WORD * len(program.entries.value)
        factorization = FLOP * plan.factor_flops
        ratio = (factorization + workload.column_seconds.sum()) / direction
        self.iteration_seconds = team.share(float(direction * (2 + ratio)))
        self.solve_seconds = team.share(float(direction / 2))
        self.correctors = team.share(int(np.clip(1.7 + ratio / 2, 1, 5)))
        self.single = team.share(bool(program.m >= SINGLE_FROM and factorization > 6 * direction))
