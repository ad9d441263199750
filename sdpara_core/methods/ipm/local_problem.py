"""What the leader sends to each rank before an attempt."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...data.arrays import I64
from ...data.program import Program
from ...partition.blocks import local_program
from ...schur.panels import Panels
from ...schur.subdomains import Subdomain
from .plan import Plan, column_owners, workload_of
from .state import Iterate
from .termination import Goal

if TYPE_CHECKING:
    from ...partition.ghosts import Ghost, Ghosts


class LocalProblem(NamedTuple):
    """`program` and `goal` hold only the rank's blocks. If the variables are `divided`, only its subdomain's."""

    program: Program
    goal: Goal
    divided: bool
    cholesky: str
    panels: Panels
    panel_parent: I64
    subdomain: Subdomain | None
    top_in_mumps: bool
    long_from: float
    factor_nonzeros: int
    factor_flops: float
    m: int  # of the whole program
    ghost: "Ghost | None" = None


@dataclass(frozen=True)
class Distribution:
    """The whole program in the plan's order, which only the leader has."""

    program: Program
    plan: Plan
    goal: Goal

    @cached_property
    def _column_owners(self) -> I64:
        return column_owners(self.plan, lambda: workload_of(self.program, self.plan.long_from).column_seconds)

    @cached_property
    def _ghosts(self) -> "Ghosts":
        from ...partition.ghosts import Ghosts

        return Ghosts(self.program, self.plan)

    def local_problem(self, rank: int) -> LocalProblem:
        plan = self.plan
        whole = LocalProblem(
            replace(self.program),  # without what it has cached
            self.goal,
            plan.divides_data,
            plan.cholesky,
            plan.panels,
            plan.panel_parent,
            plan.divided.tree_partition.subdomain(rank) if plan.divided else None,
            plan.top_in_mumps,
            plan.long_from,
            plan.factor_nonzeros,
            plan.factor_flops,
            self.program.m,
        )
        return whole if plan.ranks == 1 else self._narrowed(whole, rank)

    def _narrowed(self, given: LocalProblem, rank: int) -> LocalProblem:
        program, plan, goal = self.program, self.plan, self.goal
        variables, columns = np.arange(program.m), self._column_owners == rank
        if given.subdomain and given.divided:
            variables = given.subdomain.variables
            given = given._replace(panels=given.subdomain.panels, panel_parent=given.subdomain.parent)
        else:
            ghost = self._ghosts.of(columns)
            given = given._replace(panels=ghost.panels if plan.scm == "sparse" else plan.panels, ghost=ghost)
        return given._replace(
            program=local_program(program, plan.block_owners, rank, variables, columns),
            goal=goal._replace(constraint=goal.constraint[variables], line=goal.line[plan.block_owners.lines_of(rank)]),
        )

    def part_of(self, point: Iterate, rank: int) -> Iterate:
        plan = self.plan
        x = (
            point.x[plan.divided.tree_partition.subdomain(rank).variables]
            if plan.divided and plan.divides_data
            else point.x
        )
        return Iterate(
            x, plan.block_owners.part_of(point.X, rank), plan.block_owners.part_of(point.Y, rank), point.kappa
        )
