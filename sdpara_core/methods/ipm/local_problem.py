"""What the leader sends to each rank before an attempt."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...data.arrays import I64
from ...data.program import Program
from ...partition.blocks import local_program
from ...schur.panels import Panels
from ...schur.subdomains import Shard
from .plan import Plan, column_owners, workload_of
from .state import Iterate
from .termination import Goal

if TYPE_CHECKING:
    from ...partition.ghosts import Excerpt, Excerpts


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
    excerpt: "Excerpt | None" = None


@dataclass(frozen=True)
class Prepared:
    """The whole program in the plan's order, which only the leader has."""

    program: Program
    plan: Plan
    goal: Goal

    @cached_property
    def _column_owners(self) -> I64:
        return column_owners(self.plan, lambda: workload_of(self.program, self.plan.long_from).column_seconds)

    @cached_property
    def _excerpts(self) -> "Excerpts":
        from ...partition.ghosts import Excerpts

        return Excerpts(self.program, self.plan)

    def assignment(self, rank: int) -> Assignment:
        plan = self.plan
        whole = Assignment(
            replace(self.program),  # without what it has cached
            self.goal,
            plan.divides_data,
            plan.cholesky,
            plan.panels,
            plan.panel_parent,
            plan.divided.division.shard(rank) if plan.divided else None,
            plan.top_in_mumps,
            plan.long_from,
            plan.factor_nonzeros,
            plan.factor_flops,
            self.program.m,
        )
        return whole if plan.ranks == 1 else self._narrowed(whole, rank)

    def _narrowed(self, given: Assignment, rank: int) -> Assignment:
        program, plan, goal = self.program, self.plan, self.goal
        variables, columns = np.arange(program.m), self._column_owners == rank
        if given.shard and given.divided:
            variables = given.shard.variables
            given = given._replace(panels=given.shard.panels, panel_parent=given.shard.parent)
        else:
            excerpt = self._excerpts.of(columns)
            given = given._replace(panels=excerpt.panels if plan.scm == "sparse" else plan.panels, excerpt=excerpt)
        return given._replace(
            program=local_program(program, plan.holdings, rank, variables, columns),
            goal=goal._replace(constraint=goal.constraint[variables], line=goal.line[plan.holdings.lines_of(rank)]),
        )

    def part_of(self, point: Iterate, rank: int) -> Iterate:
        plan = self.plan
        x = point.x[plan.divided.division.shard(rank).variables] if plan.divided and plan.divides_data else point.x
        return Iterate(x, plan.holdings.part_of(point.X, rank), plan.holdings.part_of(point.Y, rank), point.kappa)
