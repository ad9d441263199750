"""Cuts a planned program into the part that each rank gets."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...data.arrays import I64
from ...data.program import Point, Program
from ...partition.blocks import local_program
from ...schur.cost import iteration_operations
from ...schur.panels import Panels
from ...schur.subdomains import Subdomain
from ..goal import Goal
from .plan import Plan, column_owners, workload_of

if TYPE_CHECKING:
    from ...partition.ghosts import Ghost, Ghosts


class Subproblem(NamedTuple):
    """A rank's blocks with their data, and its part of the SCM."""

    program: Program
    m: int  # of the whole program
    divides_x: bool  # whether `program` has only the variables of the rank's subdomain
    cholesky: str
    panels: Panels
    panel_parent: I64
    subdomain: Subdomain | None
    top_in_mumps: bool
    long_from: float
    factor_nonzeros: int
    factor_flops: float
    iteration_operations: float
    ghost: "Ghost | None" = None  # the blocks that its columns meet, unless it owns them all


@dataclass(frozen=True)
class Distribution:
    """Makes each rank's subproblem from the whole `program`, which must be in the plan's order."""

    program: Program
    plan: Plan

    @cached_property
    def _column_owners(self) -> I64:
        return column_owners(self.plan, lambda: workload_of(self.program, self.plan.long_from).column_seconds)

    @cached_property
    def _ghosts(self) -> "Ghosts":
        from ...partition.ghosts import Ghosts

        return Ghosts(self.program, self.plan.long_from if self.plan.scm == "sparse" else np.inf)

    def _subdomain(self, rank: int) -> Subdomain | None:
        return self.plan.divided.tree_partition.subdomain(rank) if self.plan.divided else None

    def _variables(self, rank: int) -> I64:
        subdomain = self._subdomain(rank) if self.plan.divides_data else None
        return subdomain.variables if subdomain else np.arange(self.program.m)

    def subproblem(self, rank: int) -> Subproblem:
        program, plan, subdomain = self.program, self.plan, self._subdomain(rank)
        part = Subproblem(
            replace(program),  # without what it has cached
            program.m,
            plan.divides_data,
            plan.cholesky,
            plan.panels,
            plan.panel_parent,
            subdomain,
            plan.top_in_mumps,
            plan.long_from,
            plan.factor_nonzeros,
            plan.factor_flops,
            iteration_operations(program, plan.factor_nonzeros, plan.factor_flops),
        )
        if plan.ranks == 1:
            return part
        variables, columns = np.arange(program.m), self._column_owners == rank
        if subdomain and plan.divides_data:
            variables = subdomain.variables
            part = part._replace(panels=subdomain.panels, panel_parent=subdomain.parent)
        else:
            ghost = self._ghosts.of(columns, plan.panels)
            part = part._replace(panels=ghost.panels if plan.scm == "sparse" else plan.panels, ghost=ghost)
        return part._replace(program=local_program(program, plan.block_owners, rank, variables, columns))

    def goal_of(self, goal: Goal, rank: int) -> Goal:
        rows = self.plan.block_owners.rows_of(rank)
        return goal._replace(constraint=goal.constraint[self._variables(rank)], row=goal.row[rows])

    def part_of(self, point: Point, rank: int) -> Point:
        X, Y = (self.plan.block_owners.part_of(flat, rank) for flat in (point.X, point.Y))
        return Point(point.x[self._variables(rank)], X, Y)
