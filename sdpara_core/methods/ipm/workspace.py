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
from .local_problem import LocalProblem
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


def _pace(local_problem: LocalProblem, column_seconds: F64, team: Team) -> Pace:
    """`column_seconds` are those of this rank's columns."""
    program = local_problem.program
    sizes = np.array([product_seconds(program.layout), len(program.entries.value), column_seconds.sum()])
    blocks, entries, elements = team.sum(sizes)
    words = FACTOR_PASSES * local_problem.factor_nonzeros + DATA_PASSES * entries
    direction = float(INTERPRETER_SECONDS + PRODUCTS * blocks + WORD * words)
    factorization = FLOP * local_problem.factor_flops
    in_directions = float(factorization + elements) / direction
    # All ranks share the SCM, but a step of conjugate gradients waits for the one with the largest block.
    imbalance = max(team.allgather(sizes[0])) * team.size / blocks if blocks else 1.0
    step = float(INTERPRETER_SECONDS + PRODUCTS * blocks + WORD * DATA_PASSES * entries) / 2  # needs no factor
    in_steps = float(factorization + elements) / step / imbalance
    return Pace(
        iteration_seconds=direction * (2 + in_directions),
        solve_seconds=direction / 2,
        correctors=int(np.clip(1.7 + in_directions / 2, 1, MOST_CORRECTORS)),
        single=local_problem.m >= SINGLE_FROM and factorization > SINGLE_PAYS * direction,
        gradient_steps=int(GRADIENTS_SHARE * in_steps) if min(in_directions, in_steps) > GRADIENTS_PAY else 0,
    )


def _back_end(local_problem: LocalProblem, team: Team, threads: Threads) -> BackEnd:
    m, cholesky, panels, subdomain = (
        local_problem.m,
        local_problem.cholesky,
        local_problem.panels,
        local_problem.subdomain,
    )
    if not subdomain and (not m or cholesky == "lapack"):
        return Lapack(m, threads)
    if not subdomain and cholesky == "supernodal":
        return Supernodal(panels, local_problem.panel_parent, threads)
    from ...cholesky import mumps, scalapack, strips, subtrees  # most solves start faster without them

    if subdomain and local_problem.divided:
        return subtrees.Subtrees(subdomain, local_problem.top_in_mumps, team, threads)
    if subdomain:
        return subtrees.SubtreesOfWholeVectors(panels, subdomain, local_problem.top_in_mumps, team, threads)
    if cholesky == "strips":
        return strips.Strips(m, team, threads)
    if cholesky == "scalapack":
        return scalapack.Scalapack(m, team, threads)
    return mumps.open_mumps(panels, local_problem.ghost.columns if local_problem.ghost else np.arange(m), team, threads)


def _builder(local_problem: LocalProblem, storage: Storage, team: Team, threads: Threads) -> Builder:
    program, long_from = local_problem.program, local_problem.long_from
    dense = BACK_END_PATHS[local_problem.cholesky] == "dense"
    if not (ghost := local_problem.ghost):
        return Elements(workload_of(program, long_from), storage, dense, threads)
    from ...partition.exchange import GhostExchange
    from ...partition.ghost_elements import GhostElements

    workload = workload_of(replace(ghost.program, quadratic=program.quadratic), long_from)
    exchange = GhostExchange(*ghost.runs, program.layout.length, team)
    return GhostElements(Elements(workload, storage, dense, threads), exchange, program, long_from)


class Workspace:
    def __init__(self, local_problem: LocalProblem, team: Team, threads: Threads, clock: Clock) -> None:
        program = local_problem.program
        self.goal = local_problem.goal
        variables = Variables(program.m, team, local_problem.subdomain if local_problem.divided else None)
        self.model = Model(program, variables, threads)
        self.back_end = _back_end(local_problem, team, threads)
        builder = _builder(local_problem, self.back_end.storage, team, threads)
        self.newton = Newton(self.model, SchurSystem(self.back_end, builder, team, clock))
        self.pace = team.broadcast(_pace(local_problem, builder.column_seconds, team))
