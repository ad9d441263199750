"""What the leader sends to each rank before an attempt."""

from dataclasses import replace
from typing import NamedTuple

from ..data.arrays import I64
from ..data.program import Program
from ..ipm.state import Iterate
from ..ipm.termination import Goal
from ..planning.division import local_program
from ..planning.plan import Plan
from ..schur.panels import Panels
from ..schur.shards import Shard


class Assignment(NamedTuple):
    """If the data are `divided`, then `program` and `goal` hold only the rank's blocks and its shard's variables."""

    program: Program
    goal: Goal
    blocks: slice
    divided: bool
    cholesky: str
    panels: Panels
    panel_parent: I64
    shard: Shard | None
    top_in_mumps: bool
    long_from: float
    factor_nonzeros: int
    factor_flops: float
    m: int  # of the whole program


class Prepared(NamedTuple):
    """The whole program in the plan's order, which only the leader has."""

    program: Program
    plan: Plan
    goal: Goal

    def _blocks(self, rank: int) -> slice:
        return slice(*self.plan.rank_blocks[rank : rank + 2].tolist())

    def assignment(self, rank: int) -> Assignment:
        program, plan, goal = self
        blocks, panels, parent = self._blocks(rank), plan.panels, plan.panel_parent
        shard = plan.divided.division.shard(rank) if plan.divided else None
        if plan.divided and shard and plan.divides_data:
            lines = slice(*program.layout.first_line[[blocks.start, blocks.stop]])
            program = local_program(program, blocks, shard, plan.divided.quadratic_owner == rank)
            goal = goal._replace(constraint=goal.constraint[shard.variables], line=goal.line[lines])
            blocks, panels, parent = slice(0, program.layout.count), shard.panels, shard.parent
        return Assignment(
            replace(program),  # without what it has cached
            goal,
            blocks,
            plan.divides_data,
            plan.cholesky,
            panels,
            parent,
            shard,
            plan.top_in_mumps,
            plan.long_from,
            plan.factor_nonzeros,
            plan.factor_flops,
            self.program.m,
        )

    def part_of(self, point: Iterate, rank: int) -> Iterate:
        blocks, plan = self._blocks(rank), self.plan
        span = slice(*self.program.layout.starts[[blocks.start, blocks.stop]])
        x = point.x[plan.divided.division.shard(rank).variables] if plan.divided and plan.divides_data else point.x
        return Iterate(x, point.X[span], point.Y[span].copy(), point.kappa)
