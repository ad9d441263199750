"""What only rank 0 has: the user's problem, and the judge. It orders each attempt, and looks at what that finds."""

from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..data.program import Point, Program
from ..formats.checkpoint import SAVED_CHOICES, Checkpoint
from ..methods import history as retries
from ..methods.ipm import retries as remedies
from ..methods.ipm.plan import Plan
from ..methods.ipm.retries import Recipe, Remedy, Trial
from ..methods.ipm.state import Iterate
from ..methods.ipm.termination import Symptoms
from ..options import Options
from ..presolve import Pipeline
from ..presolve.chordal.choice import conversion_by, conversion_for, describe_splits
from ..presolve.facial.dual_side import is_ray_on_face
from ..result import Status
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from .case import Case
from .hooks import Hooks
from .progress import Tracker

if TYPE_CHECKING:
    from ..presolve.chordal.conversion import Conversion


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
    first: bool
    resumes: bool = False


class Outcome(NamedTuple):
    symptoms: Symptoms
    seconds: float  # predicted, like the next
    iteration_seconds: float


class Leader:
    def __init__(
        self, program: Program, options: Options, hooks: Hooks, team: Team, threads: int, clock: Clock
    ) -> None:
        self.program, self.options, self.hooks, self.team = program, options, hooks, team
        self.threads, self.clock = threads, clock
        with clock.timing("presolve"):
            conversion, self.whole_seconds = self._conversion()
        self.cases = [Case(program, conversion, options, team, clock)]
        self.progress = Tracker(options, hooks, clock, program)
        self.recipe = remedies.FIRST
        self.prepared_for: tuple[object, ...] = ()
        self.plan: Plan | None = None
        for line in describe_splits(conversion.summary() if conversion else []):
            hooks.note(line)

    @property
    def case(self) -> Case:
        return self.cases[-1]

    def _conversion(self) -> tuple["Conversion | None", float]:
        """A saved point belongs to its own cliques, or to whole blocks."""
        if not (saved := self.hooks.resume):
            return conversion_for(self.program, self.options.chordal)
        return None if saved.groups is None else conversion_by(self.program, saved.groups, saved.point), np.inf

    def first_order(self) -> Order | None:
        if not (saved := self.hooks.resume):
            return self._order(self.case.first_recipe)
        point = self.case.presolver.meant.forward(saved.point)
        choices = dict(saved.recipe)
        if choices.pop("far_bounds", False):
            self.case.activate(self.case.presolver.units.far)
        self.recipe = self.case.best_recipe = remedies.FIRST._replace(**choices)
        self.case.judge.offer_point(self.case.for_judge(point))
        if order := self._order(self.recipe):
            x, X, Y = self.pipeline.forward(point)
            self.start = Iterate(x, X, Y, saved.kappa / self.prepared.goal.objective)
            return order._replace(resumes=True)
        return None

    def next_order(self, outcome: Outcome) -> Order | None:
        symptoms, seconds, iteration_seconds = outcome
        trial = Trial(self.recipe, symptoms, self.error, seconds, iteration_seconds)
        case = self.case
        case.retries.record(trial, resumed=bool(self.hooks.resume) and self.progress.attempts == 1)
        spent = sum(len(each.retries.trials) for each in self.cases)
        if self.progress.limit or (spent >= retries.MAX_ATTEMPTS and case.retries.crossed is None):
            return None
        if case.conversion and self.options.chordal == "auto" and case.retries.prefers_whole(self.whole_seconds):
            self.cases.append(Case(self.program, None, self.options, self.team, self.clock))
            remedy: Remedy | None = Remedy(remedies.FIRST, remedies.CLIQUES_FELL_SHORT)
        else:
            remedy = case.retries.next_remedy()
        if not remedy:
            return None
        if remedy.recipe.objective and case.retries.crossed is not None:
            case.activate(case.retries.crossed)
        self.hooks.note(f"attempt {self.progress.attempts + 1}: {remedy.reason}")
        return self._order(remedy.recipe)

    def _order(self, recipe: Recipe) -> Order | None:
        """Return None if presolve has already decided the problem."""
        self.recipe = recipe
        self.error = np.inf  # of this attempt's best point
        self.crossed_far_bound = False
        for pipeline, ray in self.case.preparation.presolved(recipe).rays:
            self._offer_ray(pipeline, ray)
        if self.case.judge.finished:
            return None
        if recipe.objective and (self.crossed_far_bound or self.case.judge.wants_feasible_point):
            return self._order(recipe.for_feasibility())
        self.progress.attempts += 1
        if new_program := self.case.retries.program_key(recipe) != self.prepared_for:
            self._prepare(recipe)
        return Order(recipe, new_program, self._sets_bounds_aside, self.progress.attempts == 1)

    def start_for(self, rank: int) -> Iterate:
        return self.prepared.part_of(self.start, rank)

    def _prepare(self, recipe: Recipe) -> None:
        self.pipeline, self.prepared = self.case.preparation.prepare(
            recipe, self.case.judge.best if recipe.focus else None
        )
        self.plan = self.prepared.plan
        if self.plan.scm == "sparse" and self.plan.long_terms:
            self.case.retries.low_rank.add(self.case.preparation.presolved(recipe))
        self.prepared_for = self.case.retries.program_key(recipe)
        for line in self.case.preparation.describe(self.pipeline.reduced, self.plan, self.threads):
            self.hooks.note(line)

    @property
    def _sets_bounds_aside(self) -> bool:
        return bool(self.case.presolver.units.far.any())

    def _offer_ray(self, pipeline: Pipeline, point: Point) -> bool:
        judge = self.case.judge
        ray = self.case.for_judge(pipeline.undo(point, ray=True), ray=True)
        if judge.offer_ray(ray):
            return True
        if self._sets_bounds_aside:
            self.crossed_far_bound = judge.is_blocked_by_far_bound(ray.x)
            if self.crossed_far_bound:
                self.case.retries.ran_to_far_bound = True
                self.case.retries.crossed = judge.far_bounds_ahead(ray.x)
            return self.crossed_far_bound
        other_side = pipeline.reduced.swapped != judge.program.swapped
        status = Status.PRIMAL_INFEASIBLE if other_side else Status.DUAL_INFEASIBLE
        return not judge.settled and is_ray_on_face(pipeline, point) and judge.offer_limit_of_rays(ray, status)

    def offer(self, point: Point, claim: Claim) -> bool:
        """Judge a point of the current attempt. Return whether the attempt can end."""
        if claim is Claim.RAY:
            return self._offer_ray(self.pipeline, point)
        judge = self.case.judge
        point = self.case.for_judge(self.pipeline.undo(point))
        if claim is Claim.ADRIFT:
            done = False
        elif not self.recipe.objective:
            done = claim is Claim.SOLUTION and judge.offer_feasible(point)
        else:
            self.error = min(self.error, judge.offer_point(point))
            done = judge.settled or judge.finished
            self.case.best_recipe = self.recipe if judge.best is point else self.case.best_recipe
        if done:
            return True
        if self._sets_bounds_aside and judge.crosses_far_bound(point.x):
            self.crossed_far_bound = True
            self.case.retries.crossed = judge.far_bounds_ahead(point.x)
        return self.crossed_far_bound

    def save(self, point: Point, kappa: float) -> None:
        assert self.hooks.save
        written = self.case.presolver.meant.undo(self.pipeline.undo(point))
        recipe = {name: getattr(self.recipe, name) for name in SAVED_CHOICES if name != "far_bounds"}
        recipe["far_bounds"] = bool(self.case.presolver.active.any())
        groups = self.case.conversion.groups if self.case.conversion else None
        kappa *= self.prepared.goal.objective
        self.hooks.save(Checkpoint(written, kappa, recipe, self.progress.iterations, groups))
        self.progress.saved_at = self.clock.elapsed()
