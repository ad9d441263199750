"""Remembers the attempts so far, and picks the first remedy that is new and within our means."""

from ..data.arrays import Mask
from ..presolve import Pipeline
from ..runtime.rates import FLOP
from ..verdict.judge import Judge
from .ipm import retries as remedies
from .ipm.method import Preparation
from .ipm.plan import seconds_without_low_rank
from .ipm.retries import Recipe, Remedy, Trial
from .ipm.termination import FAR_FROM_EPS

MAX_ATTEMPTS = 5
NEAR = 1000.0  # times eps; a better answer than that is worth less time
SECONDS_WHEN_NEAR, SECONDS_OTHERWISE = 2.0, 10.0  # predicted, for all attempts so far
ATTEMPTS_AT_ANY_COST = 3
# A retry may cost this many times as much an iteration, or any time that nobody would notice.
COSTLIER, UNNOTICED_SECONDS = 5.0, 0.03
WHOLE_WHEN_NEAR, WHOLE_OTHERWISE = 0.5, 3.0  # seconds of an iteration that are worth leaving the cliques for
SPARSEST_FOR_DUAL_FORM = 20  # elements of X for each entry of a file; the dual form has an equation for each


class Retries:
    def __init__(self, preparation: Preparation, judge: Judge) -> None:
        self.preparation, self.judge = preparation, judge
        self.trials: list[Trial] = []
        self.tried: set[tuple[object, ...]] = set()
        self.low_rank: set[Pipeline] = set()  # the programs whose plans have had low-rank terms
        self.crossed: Mask | None = None  # the far bounds that were set aside, and are in the way
        self.ran_to_far_bound = False  # then x is huge, which could hide a clash between the other constraints

    def program_key(self, recipe: Recipe) -> tuple[object, ...]:
        """Recipes with the same key can use the same workspace."""
        presolved = self.preparation.presolved(recipe)
        return presolved, recipe.focus, recipe.shortcuts and presolved in self.low_rank

    def record(self, trial: Trial, resumed: bool) -> None:
        self.trials.append(trial)
        if not resumed and not trial.symptoms.cut_short:  # or the same recipe may yet succeed
            self.tried.add((*self.program_key(trial.recipe), trial.recipe.strategy))

    def prefers_whole(self, whole_seconds: float) -> bool:
        """Return whether to give up the cliques, given the time of an iteration without them."""
        last = self.trials[-1]
        if self.judge.settled or self.judge.finished or self.crossed is not None or not last.recipe.objective:
            return False
        near = self.judge.error <= NEAR * self.judge.eps
        return whole_seconds <= max(WHOLE_WHEN_NEAR if near else WHOLE_OTHERWISE, COSTLIER * last.iteration_seconds)

    def next_remedy(self) -> Remedy | None:
        judge = self.judge
        last = self.trials[-1].recipe
        if judge.finished:
            return None
        if judge.wants_feasible_point and last.objective:
            return Remedy(last.for_feasibility(), remedies.IS_IT_FEASIBLE)
        if self.ran_to_far_bound and last.objective and not judge.seen_feasible:
            return Remedy(last.for_feasibility(), remedies.ARE_THE_OTHERS_FEASIBLE)
        if self.crossed is not None:
            return Remedy(remedies.FIRST, remedies.FAR_BOUND_MATTERS)
        if judge.best and judge.units.far.any() and last.objective and self.trials[-1].symptoms.ran_out:
            self.crossed = judge.far_bounds_ahead(judge.best.x)
            return Remedy(remedies.FIRST, remedies.FAR_BOUND_AHEAD)
        if len(self.trials) == 2 and self.trials[0].symptoms.cut_short and judge.error > FAR_FROM_EPS * judge.eps:
            return Remedy(self.trials[0].recipe, remedies.GAVE_UP_TOO_SOON)
        if not (self.trials[-1].symptoms.cut_short or self._worth_the_time()):
            return None
        if not self.tried and not self.trials[-1].symptoms.cut_short:
            return Remedy(remedies.FIRST, remedies.AFRESH)
        for recipe, reason in remedies.remedies(self.trials, judge.seen_feasible, judge.program.is_model):
            possible = self._within_means(recipe.for_feasibility() if judge.wants_feasible_point else recipe)
            if possible and (*self.program_key(possible), possible.strategy) not in self.tried:
                return Remedy(possible, reason)
        return None

    def _worth_the_time(self) -> bool:
        spent = sum(trial.seconds for trial in self.trials)
        if self.judge.error <= NEAR * self.judge.eps:
            return spent < SECONDS_WHEN_NEAR
        return len(self.trials) < ATTEMPTS_AT_ANY_COST or spent < SECONDS_OTHERWISE

    def _within_means(self, recipe: Recipe) -> Recipe | None:
        """Take back what would make an iteration far costlier, or what the user has ruled out."""
        if recipe.other_form and (self.judge.program.form in ("primal", "dual") or not self._other_form_fits(recipe)):
            return None
        allowed = max(UNNOTICED_SECONDS, COSTLIER * self.trials[0].iteration_seconds)
        if not recipe.shortcuts and seconds_without_low_rank(self.preparation.presolved(recipe).reduced) > allowed:
            return recipe._replace(shortcuts=True)
        return recipe

    def _other_form_fits(self, recipe: Recipe) -> bool:
        program = self.judge.program
        if not program.is_model and program.layout.length > SPARSEST_FOR_DUAL_FORM * len(program.entries.value):
            return False
        primal, dual = self.preparation.presolver.costs(recipe.choices)
        first = self.preparation.presolver.form(recipe.choices._replace(other_form=False))
        usual, other = (primal, dual) if first.reduced.swapped == program.swapped else (dual, primal)
        return other <= max(UNNOTICED_SECONDS / FLOP, COSTLIER * usual)
