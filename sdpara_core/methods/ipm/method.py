"""The leader's work before an attempt: the reductions that a recipe asks for, the plan, and the check that it fits."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ... import presolve
from ...data.program import Point, Program
from ...options import Options
from ...presolve import Pipeline
from ...presolve.base import Weights
from ...presolve.presolver import Presolver
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...verdict.dimacs import data_sizes, objective_unit
from ...verdict.own_units import unit_costs
from .local_problem import Distribution
from .memory import check_indices_fit, check_plan_fits
from .plan import STRIPS_UP_TO, Analysis, Plan, in_order, workload_of
from .retries import Recipe
from .termination import Goal

HOPED_SHARE = 1e-8  # of the objective's scale; a smaller value is not worth its relative accuracy


class Preparation:
    def __init__(self, presolver: Presolver, options: Options, team: Team, clock: Clock) -> None:
        self.presolver, self.options, self.team, self.clock = presolver, options, team, clock

    def presolved(self, recipe: Recipe) -> Pipeline:
        with self.clock.timing("presolve"):
            return self.presolver.presolved(recipe.choices)

    def prepare(self, recipe: Recipe, focus: Point | None) -> tuple[Pipeline, Distribution]:
        """Return the program to iterate on, and the reductions that lead to it."""
        pipeline = self.presolved(recipe)
        written = self.presolver.written
        with self.clock.timing("plan"):
            pipeline = presolve.for_iteration(pipeline, focus)
            analysis = Analysis(pipeline.reduced, self.team.size, recipe.shortcuts)
            plan = analysis.plan(self.options, self.team.lacking)
            pipeline = pipeline.then(in_order(pipeline.reduced, plan))
            check_indices_fit(plan, lambda: workload_of(pipeline.reduced, plan.long_from).column_seconds)
            replan = partial(analysis.replan, self.options)
            check_plan_fits(written, analysis.program, plan, self.options.memory_limit, self.team.neighbours, replan)
            return pipeline, Distribution(pipeline.reduced, plan, self._goal(recipe, pipeline))

    def describe(self, program: Program, plan: Plan, threads: int) -> Iterator[str]:
        yield (
            f"after presolve: m = {program.m:,}, blocks = {program.layout.count:,}; {plan.scm} SCM, "
            f"{plan.factor_nonzeros:,} entries in its factor ({plan.cholesky}); "
            f"ranks = {self.team.size}, threads = {threads}"
        )
        if plan.cholesky == "strips" and (lack := self.team.lacking.get("scalapack")):
            yield f"for a dense factor that scales beyond {STRIPS_UP_TO} ranks, install {lack}"
        if plan.divided and (lack := self.team.lacking.get("mumps")):
            yield f"the ranks share only the last separator between them. To share all large ones, install {lack}"

    def _goal(self, recipe: Recipe, pipeline: Pipeline) -> Goal:
        written = self.presolver.written
        form = self.presolver.form(recipe.choices)
        other_side = pipeline.reduced.swapped != written.swapped
        weights = pipeline.carry(_dimacs_weights(pipeline.original, written, 1.0))
        if written.is_model and not written.sense and other_side:  # the result reports the DIMACS errors of that form
            objective = form.carry(_dimacs_weights(pipeline.original, written, 1.0)).objective
            rest = Pipeline(form.reduced, pipeline.steps[len(form.steps) :])
            weights = rest.carry(_dimacs_weights(form.reduced, form.reduced, objective))
        if not written.is_model:
            return Goal(self.options.eps, *weights, None, objective_unit(written), other_side)
        program, units = self.presolver.program, self.presolver.units
        if not recipe.objective or not program.has_objective:
            floor = min(1.0, units.objective) if recipe.objective else weights.objective
            return Goal(self.options.eps, *weights, floor, floor, other_side)
        costs = unit_costs(program, units, np.zeros(program.m))
        floor = float(np.median(costs[costs > 0])) if costs.any() else weights.objective
        return Goal(self.options.eps, *weights, floor, HOPED_SHARE * floor, other_side)


def _dimacs_weights(program: Program, written: Program, objective: float) -> Weights:
    c_size, f_size = objective_unit(written) + np.abs(written.c).max(initial=0.0), data_sizes(written)[1]
    return Weights(np.full(program.m, 1 / c_size), np.full(program.layout.lines, 1 / f_size), objective)
