"""The leader's work before an attempt: presolve, the plan, and the check that it fits in memory."""

from .. import presolve
from ..data.program import Program
from ..ipm.strategy import Strategy
from ..options import Options
from ..planning.footprint import check_blocks_fit, check_plan_fits
from ..planning.plan import Analysis
from ..presolve import Pipeline
from ..runtime.clock import Clock
from .workspace import Prepared, prepare

CHANGES_OF_BASIS = 4


class Preparation:
    def __init__(self, program: Program, options: Options, ranks: int, neighbours: int, clock: Clock) -> None:
        self.program, self.options, self.ranks, self.neighbours, self.clock = program, options, ranks, neighbours, clock
        check_blocks_fit(program, options.memory_limit)
        self.made: tuple[Pipeline, bool] | None = None  # what the current stage was made from
        self.rounds: list[Pipeline] = []  # after 0, 1, 2, ... rounds of facial reduction
        self.tried: set[tuple[Pipeline, Strategy]] = set()

    def _shrunk(self, pipeline: Pipeline) -> Pipeline:
        """Return the pipeline after one more round of facial reduction, or itself if no block can shrink."""
        longer = Pipeline(self.program, pipeline.steps)
        for _ in range(CHANGES_OF_BASIS):
            if longer.apply([presolve.shrink_to_face]):
                longer.apply(presolve.BASIC)
                return longer
            if not longer.apply([presolve.diagonalise_semidefinite_constraint]):
                break
        return pipeline

    def presolved(self, strategy: Strategy) -> Pipeline:
        with self.clock.timing("presolve"):
            if not self.rounds:
                self.rounds.append(Pipeline(self.program))
                self.rounds[0].apply(presolve.BASIC)
            while len(self.rounds) <= strategy.facial and not (
                len(self.rounds) > 1 and self.rounds[-1] is self.rounds[-2]
            ):
                self.rounds.append(self._shrunk(self.rounds[-1]))
        return self.rounds[min(strategy.facial, len(self.rounds) - 1)]

    def is_new(self, strategy: Strategy) -> bool:
        """Return whether a strategy differs in effect from those tried, and count it as tried."""
        key = (self.presolved(strategy), strategy._replace(facial=0, shortcuts=False))
        new = key not in self.tried or self.needs_new_stage(strategy)
        self.tried.add(key)
        return new and not (strategy.facial > 1 and self.presolved(strategy) is self.rounds[0])

    def needs_new_stage(self, strategy: Strategy) -> bool:
        return (
            not self.made or self.made[0] is not self.presolved(strategy) or (self.made[1] and not strategy.shortcuts)
        )

    def describe(self, prepared: Prepared, threads: int) -> str:
        program, plan = prepared.program, prepared.plan
        return (
            f"after presolve: m = {program.m:,}, blocks = {program.layout.count:,}; {plan.scm} SCM, "
            f"{plan.factor_nonzeros:,} entries in its factor ({plan.cholesky}); "
            f"ranks = {self.ranks}, threads = {threads}"
        )

    def for_strategy(self, strategy: Strategy) -> Prepared:
        """Return the problem to iterate on. From then on `pipeline` leads to it."""
        presolved = self.presolved(strategy)
        with self.clock.timing("plan"):
            plan = Analysis(presolved.reduced, self.ranks, strategy.shortcuts).plan(self.options)
            check_plan_fits(self.program, presolved.reduced, plan, self.options.memory_limit, self.neighbours)
            self.pipeline, prepared = prepare(presolved, plan)
        self.made = (presolved, plan.scm == "sparse" and plan.long_terms > 0)
        return prepared
