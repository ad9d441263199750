"""What the leader sends to each rank before an attempt."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..data.arrays import I64
from ..data.program import Program
from ..ipm.state import Iterate
from ..ipm.termination import Goal
from ..planning.division import local_program
from ..planning.plan import Plan
from ..schur.panels import Panels
from ..schur.shards import Shard

if TYPE_CHECKING:
    from ..planning.excerpts import Excerpt, Excerpts


class Assignment(NamedTuple):
    """`program` and `goal` hold only the rank's blocks. If the variables are `divided`, only its shard's."""

    program: Program
    goal: Goal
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
    excerpt: "Excerpt | None"
    whole: Program | None  # the leader has it


@dataclass(frozen=True)
class Prepared:
    """The whole program in the plan's order, which only the leader has."""

    program: Program
    plan: Plan
    goal: Goal

    def _blocks(self, rank: int) -> slice:
        return slice(*self.plan.rank_blocks[rank : rank + 2].tolist())

    @cached_property
    def _excerpts(self) -> "Excerpts":
        from ..planning.excerpts import Excerpts

        return Excerpts(self.program, self.plan)

    def assignment(self, rank: int) -> Assignment:
        program, plan, goal = self.program, self.plan, self.goal
        blocks, panels, parent = self._blocks(rank), plan.panels, plan.panel_parent
        shard = plan.divided.division.shard(rank) if plan.divided else None
        excerpt = self._excerpts.of(rank) if plan.has_excerpts else None
        if plan.ranks > 1:
            lines = slice(*program.layout.first_line[[blocks.start, blocks.stop]])
            variables, has_quadratic = np.arange(program.m), np.ones(program.m, bool)
            if excerpt:
                panels = excerpt.panels
            elif plan.divided and shard:
                variables, has_quadratic = shard.variables, plan.divided.quadratic_owner == rank
                panels, parent = shard.panels, shard.parent
            program = local_program(program, blocks, variables, has_quadratic)
            goal = goal._replace(constraint=goal.constraint[variables], line=goal.line[lines])
        return Assignment(
            replace(program),  # without what it has cached
            goal,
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
            excerpt,
            None if rank else self.program,
        )

    def part_of(self, point: Iterate, rank: int) -> Iterate:
        blocks, plan = self._blocks(rank), self.plan
        span = slice(*self.program.layout.starts[[blocks.start, blocks.stop]])
        x = point.x[plan.divided.division.shard(rank).variables] if plan.divided and plan.divides_data else point.x
        return Iterate(x, point.X[span], point.Y[span].copy(), point.kappa)
