"""A rank's set-up for iterating on one program: its blocks, its share of the SCM, and the Newton system."""

from typing import NamedTuple

import numpy as np

from ..cholesky.base import BackEnd
from ..cholesky.on_leader import OnLeader
from ..cholesky.system import SchurSystem
from ..data.arrays import F64
from ..data.layout import Kind
from ..data.program import Program
from ..ipm.model import Model
from ..ipm.newton import Newton
from ..ipm.termination import Goal
from ..planning.plan import Plan, workload_of
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..runtime.rates import FLOP, WORD, block_product_seconds
from ..schur.elements import Elements

SINGLE_FROM = 1000  # the order from which a single-precision factor saves time worth having
SINGLE_PAYS = 6.0  # and how many directions its factorization must cost
INTERPRETER_SECONDS = 2e-4  # in a direction
PRODUCTS, FACTOR_PASSES, DATA_PASSES = 5, 2, 10  # in a direction
MOST_CORRECTORS = 5


class Prepared(NamedTuple):
    """What the leader sends to all ranks."""

    program: Program
    plan: Plan
    goal: Goal


class Pace(NamedTuple):
    """Choices that rest on predicted times, never measured ones, so that a solve is repeatable."""

    iteration_seconds: float
    solve_seconds: float
    correctors: int
    single: bool


def _pace(program: Program, plan: Plan, column_seconds: F64) -> Pace:
    blocks = block_product_seconds(program.layout.sizes[program.layout.kinds == Kind.PSD]).sum()
    words = FACTOR_PASSES * plan.factor_nonzeros + DATA_PASSES * len(program.entries.value)
    direction = float(INTERPRETER_SECONDS + PRODUCTS * blocks + WORD * words)
    factorization = FLOP * plan.factor_flops
    in_directions = float(factorization + column_seconds.sum()) / direction
    return Pace(
        iteration_seconds=direction * (2 + in_directions),
        solve_seconds=direction / 2,
        correctors=int(np.clip(1.7 + in_directions / 2, 1, MOST_CORRECTORS)),
        single=program.m >= SINGLE_FROM and factorization > SINGLE_PAYS * direction,
    )


def _in_one_process(plan: Plan, threads: Threads) -> BackEnd:
    if plan.scm == "dense" or not len(plan.constraints):
        from ..cholesky.lapack import Lapack

        return Lapack(len(plan.constraints), threads)
    from ..cholesky.supernodal import Supernodal

    return Supernodal(plan.panels, plan.panel_parent, threads)


def _back_end(plan: Plan, column_seconds: F64, team: Team, threads: Threads) -> BackEnd:
    m = len(plan.constraints)
    if not m or (team.size == 1 and plan.cholesky in ("lapack", "supernodal")):
        return _in_one_process(plan, threads)
    if plan.cholesky in ("lapack", "supernodal"):
        return OnLeader(plan.panels, column_seconds, team, lambda: _in_one_process(plan, threads))
    if plan.cholesky == "scalapack":
        from ..cholesky.scalapack import Scalapack

        return Scalapack(m, team, threads)
    from ..cholesky.mumps import open_mumps

    return open_mumps(plan.panels, column_seconds, team, threads)


class Workspace:
    def __init__(self, prepared: Prepared, team: Team, threads: Threads, clock: Clock) -> None:
        program, plan, self.goal = prepared
        workload = workload_of(program, plan)
        self.model = Model(program, slice(*plan.rank_blocks[team.rank : team.rank + 2]), team, threads)
        self.back_end = _back_end(plan, workload.column_seconds, team, threads)
        elements = Elements(workload, self.back_end.storage, plan.scm == "dense", threads)
        self.newton = Newton(self.model, SchurSystem(self.back_end, elements, team, clock))
        self.pace = team.share(_pace(program, plan, workload.column_seconds))
