"""What only rank 0 has: the user's problem, the judge, and the choice of what to try next."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..data.program import Point, Program
from ..formats.checkpoint import SAVED_CHOICES, Checkpoint
from ..ipm.state import Iterate
from ..ipm.termination import Symptoms
from ..options import Options
from ..planning.footprint import check_blocks_fit
from ..planning.plan import Plan, seconds_without_low_rank
from ..presolve import Pipeline, Restatement
from ..presolve.facial import is_ray_on_face
from ..result import Status
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.rates import FLOP
from ..verdict.judge import Judge
from . import remedies
from .hooks import Hooks
from .preparation import Preparation
from .progress import Tracker
from .remedies import Recipe, Remedy, Trial
from .workspace import Prepared

# A retry may cost this many times as much an iteration, or any time that nobody would notice.
COSTLIER, UNNOTICED_SECONDS = 5.0, 0.03


class Claim(Enum):
    """What an attempt takes a point for."""

    SOLUTION = auto()
    RAY = auto()
    BEST_SO_FAR = auto()


class Order(NamedTuple):
    """What all ranks do next. Without `prepared` they keep the workspace that they have."""

    recipe: Recipe
    prepared: Prepared | None
    start: Iterate | None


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
        self.options, self.hooks, self.clock = options, hooks, clock
        self.team_text = f"ranks = {team.size}, threads = {threads}"
        self.judge = Judge(program, restatement.program, restatement.meant.undo, restatement.units, options.eps)
        self.preparation = Preparation(restatement, options, team, clock)
        self.progress = Tracker(options, hooks, clock)
        self.tried: set[tuple[object, ...]] = set()
        self.trials: list[Trial] = []
        self.low_rank: set[Pipeline] = set()  # the programs whose plans have had low-rank terms
        self.spent = 0.0
        self.ran_to_far_bound = False  # then x is huge, which could hide a clash between the other constraints
        self.recipe = self.best_recipe = remedies.FIRST
        self.prepared_for: tuple[object, ...] = ()
        self.plan: Plan | None = None

    def first_order(self) -> Order | None:
        if not (saved := self.hooks.resume):
            return self._order(remedies.FIRST)
        point = self.restatement.meant.forward(saved.point)
        self.judge.offer_point(point)
        if order := self._order(remedies.FIRST._replace(**saved.recipe)):
            self.tried.clear()  # the same recipe may yet succeed from its own start
            return order._replace(start=Iterate(*self.pipeline.forward(point), saved.kappa / self.objective_unit))
        return None

    def next_order(self, outcome: Outcome) -> Order | None:
        self.spent += outcome.seconds
        self.trials.append(Trial(self.recipe, outcome.symptoms, self.error, self.crossed_far_bound))
        if self.progress.limit or self.progress.attempts >= remedies.MAX_ATTEMPTS:
            return None
        if remedy := self._remedy(outcome):
            self.hooks.note(f"attempt {self.progress.attempts + 1}: {remedy.reason}")
            return self._order(remedy.recipe)
        return None

    def _remedy(self, outcome: Outcome) -> Remedy | None:
        judge = self.judge
        if judge.wants_feasible_point and self.recipe.objective:
            return Remedy(self.recipe.for_feasibility(), remedies.IS_IT_FEASIBLE)
        if judge.settled and not judge.wants_feasible_point:
            return None
        if not remedies.may_retry(self.progress.attempts, self.spent, judge.error / self.options.eps):
            return None
        if self.ran_to_far_bound and self.recipe.objective and not self.recipe.far_bounds:
            return Remedy(self.recipe.for_feasibility(), remedies.ARE_THE_OTHERS_FEASIBLE)
        if self.ran_to_far_bound and not self.recipe.far_bounds:
            self.trials[-1] = self.trials[-1]._replace(crossed_far_bound=True)
        if not self.tried:
            self.trials.clear()
            return Remedy(remedies.FIRST, remedies.AFRESH)
        for recipe, reason in remedies.remedies(self.trials, judge.seen_feasible, judge.program.is_model):
            if judge.wants_feasible_point:
                recipe = recipe.for_feasibility()
            if (possible := self._within_means(recipe, outcome)) and self._effect(possible) not in self.tried:
                return Remedy(possible, reason)
        return None

    def _within_means(self, recipe: Recipe, outcome: Outcome) -> Recipe | None:
        """Take back what would make an iteration far costlier, or what the user has ruled out."""
        if recipe.other_form and (self.judge.program.form in ("primal", "dual") or not self._other_form_fits(recipe)):
            return None
        allowed = max(UNNOTICED_SECONDS, COSTLIER * outcome.iteration_seconds)
        if not recipe.shortcuts and seconds_without_low_rank(self.preparation.presolved(recipe).reduced) > allowed:
            return recipe._replace(shortcuts=True)
        return recipe

    def _other_form_fits(self, recipe: Recipe) -> bool:
        layout = self.judge.program.layout
        if not self.judge.program.is_model and layout.length > 20 * len(self.judge.program.entries.value):
            return False  # the dual form has an equation for each element of X
        primal, dual = self.restatement.costs(recipe.objective, recipe.far_bounds)
        now = min(primal, dual) if self.judge.program.is_model else primal
        return primal + dual - now <= max(UNNOTICED_SECONDS / FLOP, COSTLIER * now)

    def _effect(self, recipe: Recipe) -> tuple[object, ...]:
        """Recipes with the same effect would repeat an attempt."""
        presolved = self.preparation.presolved(recipe)
        return presolved, recipe.focus, recipe.shortcuts and presolved in self.low_rank, recipe.strategy

    def _order(self, recipe: Recipe) -> Order | None:
        """Return None if presolve has already decided the problem."""
        self.recipe, self.error, self.crossed_far_bound = recipe, np.inf, False
        for pipeline, ray in self.preparation.presolved(recipe).rays:
            self._offer_ray(pipeline, ray)
        if self.crossed_far_bound and not self.judge.settled:
            return self._order(recipe.for_feasibility())
        if self.judge.wants_feasible_point and recipe.objective:
            return self._order(recipe.for_feasibility())
        if self.judge.settled and not self.judge.wants_feasible_point:
            return None
        self.progress.attempts += 1
        prepared = None if self._effect(recipe)[:-1] == self.prepared_for else self._prepare(recipe)
        self.tried.add(self._effect(recipe))
        return Order(recipe, prepared, None)

    def _prepare(self, recipe: Recipe) -> Prepared:
        self.pipeline, prepared = self.preparation.prepare(recipe, self.judge.best if recipe.focus else None)
        self.plan, self.objective_unit = prepared.plan, prepared.goal.objective
        if self.plan.scm == "sparse" and self.plan.long_terms:
            self.low_rank.add(self.preparation.presolved(recipe))
        self.prepared_for = self._effect(recipe)[:-1]
        self.hooks.note(
            f"after presolve: m = {prepared.program.m:,}, blocks = {prepared.program.layout.count:,}; "
            f"{self.plan.scm} SCM, {self.plan.factor_nonzeros:,} entries in its factor ({self.plan.cholesky}); "
            + self.team_text
        )
        shared = "scalapack" if self.plan.scm == "dense" else "mumps"
        if self.options.cholesky == "auto" and (lack := self.preparation.team.lacking.get(shared)):
            self.hooks.note(f"rank 0 factors the SCM alone. To share that work and its memory, install {lack}")
        return prepared

    def _offer_ray(self, pipeline: Pipeline, point: Point) -> bool:
        judge, ray = self.judge, pipeline.undo(point, ray=True)
        if judge.offer_ray(ray):
            return True
        if self.restatement.units.far.any() and not self.recipe.far_bounds:
            self.crossed_far_bound = self.ran_to_far_bound = judge.is_blocked_by_far_bound(ray.x)
            return self.crossed_far_bound
        other_side = pipeline.reduced.swapped != judge.program.swapped
        status = Status.PRIMAL_INFEASIBLE if other_side else Status.DUAL_INFEASIBLE
        return not judge.settled and is_ray_on_face(pipeline, point) and judge.offer_limit_of_rays(ray, status)

    def offer(self, point: Point, claim: Claim) -> bool:
        """Judge a point of the current attempt. Return whether the attempt can end."""
        if claim is Claim.RAY:
            return self._offer_ray(self.pipeline, point)
        judge, point = self.judge, self.pipeline.undo(point)
        if not self.recipe.objective:
            done = claim is Claim.SOLUTION and judge.offer_feasible(point)
        else:
            self.error, done = min(self.error, judge.offer_point(point)), judge.settled
            self.best_recipe = self.recipe if judge.best is point else self.best_recipe
        if done:
            return True
        if self.restatement.units.far.any() and not self.recipe.far_bounds:
            self.crossed_far_bound |= judge.crosses_far_bound(point.x)
        return self.crossed_far_bound

    def save(self, point: Point, kappa: float) -> None:
        assert self.hooks.save
        written = self.restatement.meant.undo(self.pipeline.undo(point))
        recipe = {name: getattr(self.recipe, name) for name in SAVED_CHOICES}
        self.hooks.save(Checkpoint(written, kappa * self.objective_unit, recipe, self.progress.iterations))
        self.progress.saved_at = self.clock.elapsed()
