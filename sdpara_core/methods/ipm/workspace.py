"""A rank's set-up for iterating on one program: its blocks, its share of the SCM, and the Newton system."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...cholesky.base import BackEnd
from ...cholesky.lapack import Lapack
from ...cholesky.supernodal import Supernodal
from ...cholesky.system import SchurSystem
from ...data.arrays import F64
from ...operators.data import Model
from ...operators.variables import Variables
from ...options import BACK_END_PATHS
from ...partition.sizes import product_seconds
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ...runtime.rates import FLOP, WORD
from ...schur.elements import Builder, Elements
from ...schur.panels import Storage
from .local_problem import Assignment
from .newton import Newton
from .plan import workload_of

SINGLE_FROM = 1000  # the order from which a single-precision factor saves time worth having
SINGLE_PAYS = 6.0  # and how many directions its factorization must cost
INTERPRETER_SECONDS = 2e-4  # in a direction
PRODUCTS, FACTOR_PASSES, DATA_PASSES = 5, 2, 10  # in a direction
MOST_CORRECTORS = 5
GRADIENTS_SHARE = 0.6  # of its time, which they may take instead
GRADIENTS_PAY = 15.0  # directions that the SCM must cost, for the first iterations to try without it


class Pace(NamedTuple):
    """Choices that rest on predicted times, never measured ones, so that a solve is repeatable."""

    iteration_seconds: float
    solve_seconds: float
    correctors: int
    single: bool
    gradient_steps: int  # that cost less than ELEMENTS and CHOLESKY


def _pace(assignment: Assignment, column_seconds: F64, team: Team) -> Pace:
    """`column_seconds` are those of this rank's columns."""
    program = assignment.program
    sizes = np.array([product_seconds(program.layout), len(program.entries.value), column_seconds.sum()])
    blocks, entries, elements = team.sum(sizes)
    words = FACTOR_PASSES * assignment.factor_nonzeros + DATA_PASSES * entries
    direction = float(INTERPRETER_SECONDS + PRODUCTS * blocks + WORD * words)
    factorization = FLOP * assignment.factor_flops
    in_directions = float(factorization + elements) / direction
    # All ranks share the SCM, but a step of conjugate gradients waits for the one with the largest block.
    imbalance = max(team.gather(sizes[0])) * team.size / blocks if blocks else 1.0
    step = float(INTERPRETER_SECONDS + PRODUCTS * blocks + WORD * DATA_PASSES * entries) / 2  # needs no factor
    in_steps = float(factorization + elements) / step / imbalance
    return Pace(
        iteration_seconds=direction * (2 + in_directions),
        solve_seconds=direction / 2,
        correctors=int(np.clip(1.7 + in_directions / 2, 1, MOST_CORRECTORS)),
        single=assignment.m >= SINGLE_FROM and factorization > SINGLE_PAYS * direction,
        gradient_steps=int(GRADIENTS_SHARE * in_steps) if min(in_directions, in_steps) > GRADIENTS_PAY else 0,
    )


def _back_end(assignment: Assignment, team: Team, threads: Threads) -> BackEnd:
    m, cholesky, panels, shard = assignment.m, assignment.cholesky, assignment.panels, assignment.shard
    if not shard and (not m or cholesky == "lapack"):
        return Lapack(m, threads)
    if not shard and cholesky == "supernodal":
        return Supernodal(panels, assignment.panel_parent, threads)
    from ...cholesky import mumps, scalapack, strips, subtrees  # most solves start faster without them

    if shard and assignment.divided:
        return subtrees.Subtrees(shard, assignment.top_in_mumps, team, threads)
    if shard:
        return subtrees.SubtreesOfWholeVectors(panels, shard, assignment.top_in_mumps, team, threads)
    if cholesky == "strips":
        return strips.Strips(m, team, threads)
    if cholesky == "scalapack":
        return scalapack.Scalapack(m, team, threads)
    return mumps.open_mumps(panels, assignment.excerpt.columns if assignment.excerpt else np.arange(m), team, threads)


def _builder(assignment: Assignment, storage: Storage, team: Team, threads: Threads) -> Builder:
    program, long_from = assignment.program, assignment.long_from
    dense = BACK_END_PATHS[assignment.cholesky] == "dense"
    if not (excerpt := assignment.excerpt):
        return Elements(workload_of(program, long_from), storage, dense, threads)
    from ...partition.exchange import Fetch
    from ...partition.ghost_elements import Fetched

    workload = workload_of(replace(excerpt.program, quadratic=program.quadratic), long_from)
    fetch = Fetch(*excerpt.runs, program.layout.length, team)
    return Fetched(Elements(workload, storage, dense, threads), fetch, program, long_from)


class Workspace:
    def __init__(self, assignment: Assignment, team: Team, threads: Threads, clock: Clock) -> None:
        program = assignment.program
        self.goal = assignment.goal
        variables = Variables(program.m, team, assignment.shard if assignment.divided else None)
        self.model = Model(program, variables, threads)
        self.back_end = _back_end(assignment, team, threads)
        builder = _builder(assignment, self.back_end.storage, team, threads)
        self.newton = Newton(self.model, SchurSystem(self.back_end, builder, team, clock))
        self.pace = team.share(_pace(assignment, builder.column_seconds, team))
