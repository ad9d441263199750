"""What only rank 0 has: the user's problem, and the judge. It orders each attempt, and looks at what that finds."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..data.program import Point, Program
from ..formats.checkpoint import SAVED_CHOICES, Checkpoint
from ..ipm.state import Iterate
from ..ipm.termination import Symptoms
from ..options import Options
from ..planning.footprint import check_blocks_fit
from ..planning.plan import Plan
from ..presolve import Pipeline, Restatement
from ..presolve.facial import is_ray_on_face
from ..result import Status
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..verdict.judge import Judge
from . import remedies
from .hooks import Hooks
from .preparation import Preparation
from .progress import Tracker
from .remedies import Recipe, Trial
from .retries import Retries


class Claim(Enum):
    """What an attempt takes a point for."""

    SOLUTION = auto()
    RAY = auto()
    BEST_SO_FAR = auto()
    ADRIFT = auto()  # as when a logarithm grows without a bound that was set aside


class Order(NamedTuple):
    """What all ranks do next."""

    recipe: Recipe
    new_program: bool  # or they keep the workspace that they have
    bounds_aside: bool
    resumes: bool = False


class Outcome(NamedTuple):
    symptoms: Symptoms
    seconds: float  # predicted, like the next
    iteration_seconds: float


class Leader:
    def __init__(
        self, program: Program, options: Options, hooks: Hooks, team: Team, threads: int, clock: Clock
    ) -> None:
        check_blocks_fit(program, options.memory_limit)
        with clock.timing("presolve"):
            self.restatement = restatement = Restatement(program)
        self.options, self.hooks, self.clock, self.threads = options, hooks, clock, threads
        self.judge = Judge(program, restatement.program, restatement.meant.undo, restatement.units, options.eps)
        self.preparation = Preparation(restatement, options, team, clock)
        self.retries = Retries(self.preparation, self.judge)
        self.progress = Tracker(options, hooks, clock, program.sense or 1)
        self.recipe = self.best_recipe = remedies.FIRST
        self.prepared_for: tuple[object, ...] = ()
        self.plan: Plan | None = None

    def first_order(self) -> Order | None:
        if not (saved := self.hooks.resume):
            return self._order(remedies.FIRST)
        point = self.restatement.meant.forward(saved.point)
        self.recipe = self.best_recipe = remedies.FIRST._replace(**saved.recipe)
        self.judge.offer_point(point)
        if order := self._order(self.recipe):
            x, X, Y = self.pipeline.forward(point)
            self.start = Iterate(x, X, Y, saved.kappa / self.prepared.goal.objective)
            return order._replace(resumes=True)
        return None

    def next_order(self, outcome: Outcome) -> Order | None:
        symptoms, seconds, iteration_seconds = outcome
        trial = Trial(self.recipe, symptoms, self.error, self.crossed_far_bound, seconds, iteration_seconds)
        self.retries.record(trial, resumed=bool(self.hooks.resume) and self.progress.attempts == 1)
        if self.progress.limit or not (remedy := self.retries.next_remedy()):
            return None
        self.hooks.note(f"attempt {self.progress.attempts + 1}: {remedy.reason}")
        return self._order(remedy.recipe)

    def _order(self, recipe: Recipe) -> Order | None:
        """Return None if presolve has already decided the problem."""
        self.recipe = recipe
        self.error = np.inf  # of this attempt's best point
        self.crossed_far_bound = False
        for pipeline, ray in self.preparation.presolved(recipe).rays:
            self._offer_ray(pipeline, ray)
        if self.judge.settled and not self.judge.wants_feasible_point:
            return None
        if recipe.objective and (self.crossed_far_bound or self.judge.wants_feasible_point):
            return self._order(recipe.for_feasibility())
        self.progress.attempts += 1
        if new_program := self.retries.program_key(recipe) != self.prepared_for:
            self._prepare(recipe)
        return Order(recipe, new_program, self._sets_bounds_aside)

    def start_for(self, rank: int) -> Iterate:
        return self.prepared.part_of(self.start, rank)

    def _prepare(self, recipe: Recipe) -> None:
        self.pipeline, self.prepared = self.preparation.prepare(recipe, self.judge.best if recipe.focus else None)
        self.plan = self.prepared.plan
        if self.plan.scm == "sparse" and self.plan.long_terms:
            self.retries.low_rank.add(self.preparation.presolved(recipe))
        self.prepared_for = self.retries.program_key(recipe)
        for line in self.preparation.describe(self.pipeline.reduced, self.plan, self.threads):
            self.hooks.note(line)

    @property
    def _sets_bounds_aside(self) -> bool:
        return bool(self.restatement.units.far.any()) and not self.recipe.far_bounds

    def _offer_ray(self, pipeline: Pipeline, point: Point) -> bool:
        judge = self.judge
        ray = pipeline.undo(point, ray=True)
        if judge.offer_ray(ray):
            return True
        if self._sets_bounds_aside:
            self.crossed_far_bound = judge.is_blocked_by_far_bound(ray.x)
            self.retries.ran_to_far_bound |= self.crossed_far_bound
            return self.crossed_far_bound
        other_side = pipeline.reduced.swapped != judge.program.swapped
        status = Status.PRIMAL_INFEASIBLE if other_side else Status.DUAL_INFEASIBLE
        return not judge.settled and is_ray_on_face(pipeline, point) and judge.offer_limit_of_rays(ray, status)

    def offer(self, point: Point, claim: Claim) -> bool:
        """Judge a point of the current attempt. Return whether the attempt can end."""
        if claim is Claim.RAY:
            return self._offer_ray(self.pipeline, point)
        judge = self.judge
        point = self.pipeline.undo(point)
        if claim is Claim.ADRIFT:
            done = False
        elif not self.recipe.objective:
            done = claim is Claim.SOLUTION and judge.offer_feasible(point)
        else:
            self.error = min(self.error, judge.offer_point(point))
            done = judge.settled
            self.best_recipe = self.recipe if judge.best is point else self.best_recipe
        if done:
            return True
        if self._sets_bounds_aside:
            self.crossed_far_bound |= judge.crosses_far_bound(point.x)
        return self.crossed_far_bound

    def save(self, point: Point, kappa: float) -> None:
        assert self.hooks.save
        written = self.restatement.meant.undo(self.pipeline.undo(point))
        recipe = {name: getattr(self.recipe, name) for name in SAVED_CHOICES}
        self.hooks.save(Checkpoint(written, kappa * self.prepared.goal.objective, recipe, self.progress.iterations))
        self.progress.saved_at = self.clock.elapsed()
