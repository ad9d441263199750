"""The leader's work before an attempt: presolve, the plan, and the check that it fits in memory."""

from functools import cached_property

from . import presolve
from .clock import Clock
from .footprint import check_blocks_fit, check_plan_fits
from .ipm.strategy import Strategy
from .options import Options
from .plan import Analysis
from .presolve import Pipeline
from .problem import Problem
from .stage import Prepared, prepare

FACIAL_ROUNDS = 12


class Preparation:
    def __init__(self, problem: Problem, options: Options, ranks: int, neighbours: int, clock: Clock) -> None:
        self.problem, self.options, self.ranks, self.neighbours, self.clock = problem, options, ranks, neighbours, clock
        check_blocks_fit(problem, options.memory_limit)
        self.made: tuple[Pipeline, bool] | None = None  # what the current stage was made from

    @cached_property
    def basic(self) -> Pipeline:
        pipeline = Pipeline(self.problem)
        with self.clock.timing("presolve"):
            pipeline.apply(presolve.BASIC)
        return pipeline

    @cached_property
    def facial(self) -> Pipeline:
        """The basic pipeline itself if no block can shrink."""
        pipeline, shrunk = Pipeline(self.problem, self.basic.steps), self.basic
        with self.clock.timing("presolve"):
            for _ in range(FACIAL_ROUNDS):
                if pipeline.apply([presolve.shrink_to_face]):
                    pipeline.apply(presolve.BASIC)
                    shrunk = Pipeline(self.problem, pipeline.steps)
                    shrunk.rays = pipeline.rays
                elif not pipeline.apply([presolve.diagonalise_semidefinite_constraint]):
                    break
        return shrunk

    def presolved(self, strategy: Strategy) -> Pipeline:
        return self.facial if strategy.facial else self.basic

    def needs_new_stage(self, strategy: Strategy) -> bool:
        return not self.made or self.made[0] is not self.presolved(strategy) or (self.made[1] and not strategy.shortcuts)

    def describe(self, prepared: Prepared, threads: int) -> str:
        problem, plan = prepared.problem, prepared.plan
        return (
            f"after presolve: m = {problem.m:,}, blocks = {problem._layout.count:,}; {plan.scm} SCM, "
            f"{plan.factor_nonzeros:,} entries in its factor ({plan.cholesky}); ranks = {self.ranks}, threads = {threads}"
        )

    def for_strategy(self, strategy: Strategy) -> Prepared:
        """Return the problem to iterate on. From then on `pipeline` leads to it."""
        presolved = self.presolved(strategy)
        with self.clock.timing("plan"):
            plan = Analysis(presolved.reduced, self.ranks, strategy.shortcuts).plan(self.options)
            check_plan_fits(self.problem, presolved.reduced, plan, self.options.memory_limit, self.neighbours)
            self.pipeline, prepared = prepare(presolved, plan)
        self.made = (presolved, plan.scm == "sparse" and plan.long_terms > 0)
        return prepared
