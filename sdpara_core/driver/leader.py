"""What only rank 0 has: the user's problem, the judge, and the choice of what to try next."""

from typing import NamedTuple

from ..data.program import Point, Program
from ..formats.checkpoint import SAVED_CHOICES, Checkpoint
from ..ipm.state import Iterate
from ..ipm.termination import Symptoms
from ..options import Options
from ..planning.footprint import check_blocks_fit
from ..planning.plan import Plan, seconds_without_low_rank
from ..presolve import Restatement
from ..result import Status
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.rates import FLOP
from ..verdict.judge import Judge
from . import remedies
from .hooks import Hooks
from .preparation import Preparation
from .progress import Tracker
from .remedies import Findings, Recipe, Remedy
from .workspace import Prepared

# A retry may cost this many times as much an iteration, or any time that nobody would notice.
COSTLIER, UNNOTICED_SECONDS = 5.0, 0.03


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
        self.spent, self.crossed_far_bound = 0.0, False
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
        if self.progress.limit or self.progress.attempts >= remedies.MAX_ATTEMPTS:
            return None
        if remedy := self._remedy(outcome):
            self.hooks.note(f"attempt {self.progress.attempts + 1}: {remedy.reason}")
            return self._order(remedy.recipe)
        return None

    def _remedy(self, outcome: Outcome) -> Remedy | None:
        judge, attempts = self.judge, self.progress.attempts
        wants_point = judge.status == Status.DUAL_INFEASIBLE and judge.program.is_model
        if (judge.settled and not wants_point) or (wants_point and judge.seen_feasible):
            return None
        if wants_point and self.recipe.objective:
            return Remedy(self.recipe._replace(objective=False, focus=0), remedies.IS_IT_FEASIBLE)
        if not remedies.may_retry(attempts, self.spent, judge.error / self.options.eps):
            return None
        if not self.tried:
            return Remedy(remedies.FIRST, "the given point led nowhere, so starting afresh")
        improved = self.best_recipe is self.recipe
        found = Findings(
            attempts, outcome.symptoms, judge.error, improved, self.crossed_far_bound, judge.program.is_model
        )
        for recipe, reason in remedies.remedies(self.recipe, found):
            recipe = self._within_means(recipe._replace(objective=recipe.objective and not wants_point), outcome)
            if self._effect(recipe) not in self.tried:
                return Remedy(recipe, reason)
        return None

    def _within_means(self, recipe: Recipe, outcome: Outcome) -> Recipe:
        """Take back the parts of a remedy that would make an iteration far costlier, or that the user has ruled out."""
        allowed = max(UNNOTICED_SECONDS, COSTLIER * outcome.iteration_seconds)
        if recipe.other_form and (self.judge.program.form in ("primal", "dual") or not self._other_form_fits(recipe)):
            recipe = recipe._replace(other_form=False)
        if not recipe.shortcuts and seconds_without_low_rank(self.preparation.presolved(recipe).reduced) > allowed:
            recipe = recipe._replace(shortcuts=True)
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
        return self.preparation.presolved(recipe), recipe.focus, recipe.shortcuts, recipe.strategy

    def _order(self, recipe: Recipe) -> Order | None:
        """Return None if presolve has already decided the problem."""
        self.recipe, self.crossed_far_bound = recipe, False
        for ray in self.preparation.presolved(recipe).rays:
            self._offer_ray(ray)
        if self.crossed_far_bound and not self.judge.settled:
            return self._order(recipe._replace(far_bounds=True))
        wants_point = self.judge.status == Status.DUAL_INFEASIBLE and self.judge.program.is_model
        if wants_point and recipe.objective:
            return self._order(recipe._replace(objective=False))
        if self.judge.settled and not wants_point:
            return None
        self.tried.add(effect := self._effect(recipe))
        self.progress.attempts += 1
        if effect[:-1] == self.prepared_for:
            return Order(recipe, None, None)
        self.pipeline, prepared = self.preparation.prepare(recipe, self.judge.best if recipe.focus else None)
        self.prepared_for, self.plan, self.objective_unit = effect[:-1], prepared.plan, prepared.goal.objective
        self.hooks.note(
            f"after presolve: m = {prepared.program.m:,}, blocks = {prepared.program.layout.count:,}; "
            f"{self.plan.scm} SCM, {self.plan.factor_nonzeros:,} entries in its factor ({self.plan.cholesky}); "
            + self.team_text
        )
        return Order(recipe, prepared, None)

    def _offer_ray(self, ray: Point) -> bool:
        if self.judge.offer_ray(ray):
            return True
        if self.restatement.units.far.any() and not self.recipe.far_bounds and self.judge.program.c @ ray.x < 0:
            self.crossed_far_bound = self.judge.is_blocked_by_far_bound(ray.x)
        return self.crossed_far_bound

    def offer(self, point: Point, ray: bool) -> bool:
        """Judge a point of the current attempt. Return whether the attempt can end."""
        judge, point = self.judge, self.pipeline.undo(point, ray)
        if ray:
            return self._offer_ray(point)
        if judge.offer_feasible(point) if not self.recipe.objective else judge.offer_point(point):
            self.best_recipe = self.recipe
            return True
        if judge.best is point:
            self.best_recipe = self.recipe
        if self.restatement.units.far.any() and not self.recipe.far_bounds:
            self.crossed_far_bound |= judge.crosses_far_bound(point.x)
        return self.crossed_far_bound

    def save(self, point: Point, kappa: float) -> None:
        assert self.hooks.save
        written = self.restatement.meant.undo(self.pipeline.undo(point))
        recipe = {name: getattr(self.recipe, name) for name in SAVED_CHOICES}
        self.hooks.save(Checkpoint(written, kappa * self.objective_unit, recipe, self.progress.iterations))
        self.progress.saved_at = self.clock.elapsed()
