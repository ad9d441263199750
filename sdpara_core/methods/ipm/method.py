"""The leader's side of the interior-point method: it plans an attempt, checks that it fits, and picks retries."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...data.program import Point, Program
from ...options import Options
from ...presolve import ALL_FACES, Choices, Pipeline, Presolver, for_iteration
from ...presolve.structure import hermitian_blocks
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...schur.cost import operations_without_low_rank
from ..base import Attempt, Method, Setup
from ..goal import Goal, goal_for
from ..history import History, Retry, remedies
from ..settings import IpmSettings, Settings
from .distribution import Distribution
from .memory import check_indices_fit, check_plan_fits
from .plan import Analysis, Plan, in_order, workload_of
from .retries import RETRIES
from .variant import PLAIN, Variant
from .workspace import LocalProblem


def _with_hermitian_marked(program: Program, settings: IpmSettings) -> Program:
    """Mark the Hermitian blocks in which complex products save more than it costs to recognise them."""
    layout = program.layout
    if layout.widths.max(initial=0) <= settings.complex_pays:
        return program
    numbers = np.maximum(layout.lengths, np.bincount(program.entries.block, minlength=layout.count))
    hermitian = hermitian_blocks(program, layout.widths**3.0 > settings.complex_pays * numbers)
    return replace(program, layout=layout.with_hermitian(hermitian)) if hermitian.any() else program


class _Setup(Setup):
    def __init__(self, pipeline: Pipeline, plan: Plan, goal: Goal, settings: Settings, team: Team) -> None:
        self.pipeline, self.goal, self.cholesky = pipeline, goal, plan.cholesky
        self.plan, self.settings, self.team = plan, settings, team
        self.distribution = Distribution(_with_hermitian_marked(pipeline.reduced, settings.ipm), plan)
        self.same_matrices = False  # as in the set-up that this one is an update of

    def updated(self, pipeline: Pipeline, goal: Goal) -> Setup | None:
        setup = _Setup(pipeline, self.plan, goal, self.settings, self.team)
        if (setup.distribution.program.layout.hermitian != self.distribution.program.layout.hermitian).any():
            return None
        setup.same_matrices = pipeline.reduced.has_matrices_of(self.pipeline.reduced)
        return setup

    def local_problem(self, rank: int) -> LocalProblem:
        goal = self.distribution.goal_of(self.goal, rank)
        return LocalProblem(self.distribution.subproblem(rank), goal, self.settings.ipm, self.same_matrices)

    def part_of(self, point: Point, rank: int) -> Point:
        return self.distribution.part_of(point, rank)

    def describe(self, threads: int) -> Iterator[str]:
        program, plan, lacking = self.pipeline.reduced, self.plan, self.team.lacking
        yield (
            f"after presolve: m = {program.m:,}, blocks = {program.layout.count:,}; {plan.scm} SCM, "
            f"{plan.factor_nonzeros:,} entries in its factor ({plan.cholesky}); "
            f"ranks = {self.team.size}, threads = {threads}"
        )
        if plan.cholesky == "strips" and (lack := lacking.get("scalapack")):
            yield f"for a dense factor that scales beyond {self.settings.plan.strips_up_to} ranks, install {lack}"
        if plan.divided and (lack := lacking.get("mumps")):
            yield f"the ranks share only the last separator between them. To share all large ones, install {lack}"


class InteriorPoint(Method):
    name = "ipm"

    def __init__(self, options: Options, settings: Settings, team: Team, clock: Clock) -> None:
        super().__init__(options, team, clock)
        self.settings = settings
        self.with_low_rank: set[Pipeline] = set()  # the programs whose plans have had low-rank terms

    def first_attempt(self, presolver: Presolver) -> Attempt:
        """Use the embedding, except on split blocks.

        There a step length for each side saves a third of the iterations.
        """
        variant = self.settings.ipm.first_variant or (PLAIN if presolver.splits_blocks else Variant())
        return Attempt(self.name, Choices(facial=self._facial_rounds(presolver)), variant)

    def _facial_rounds(self, presolver: Presolver) -> int:
        """Return how many rounds of facial reduction the first attempt gets.

        A file's answer must be lifted from the face, and each round loses digits in that. So a large file gets all
        rounds at once only if that makes it far cheaper. Otherwise they are a retry.
        """
        if presolver.program.is_model or presolver.program.m**3 / 3 < self.settings.ipm.small_below:
            return ALL_FACES
        one, every = (presolver.presolved(Choices(facial=rounds)).reduced.m for rounds in (1, ALL_FACES))
        return ALL_FACES if self.settings.ipm.faces_pay * every**3 < one**3 else 1

    def operations_as_stated(self, presolver: Presolver) -> float:
        """Predict an iteration's work on the SCM, without building a model's dual form."""
        from ...presolve.dual_form.form import iteration_cost

        choices = self.first_attempt(presolver).choices._replace(as_stated=True)
        return iteration_cost((presolver.form if presolver.program.is_model else presolver.presolved)(choices).reduced)

    def operations_in_dual_form(self, presolver: Presolver, enough: float) -> float:
        """Predict that work for the dual form, or infinity if it is ruled out.

        Above `enough`, a lower bound will do.
        """
        from ...presolve.dual_form.form import least_dual_cost

        if presolver.program.form != "auto" or not presolver.reduces:
            return math.inf
        choices = self.first_attempt(presolver).choices
        if presolver.has_symmetry(choices):
            return math.inf if presolver.is_cheap(choices) else presolver.costs(choices)[1]
        least = least_dual_cost(presolver.form(choices._replace(as_stated=True)).reduced)
        return least if least >= enough else presolver.costs(choices)[1]

    def setup_key(self, presolver: Presolver, attempt: Attempt) -> Hashable:
        presolved = presolver.presolved(attempt.choices)
        return self.name, presolved, attempt.focus, attempt.variant.shortcuts and presolved in self.with_low_rank

    def set_up(self, presolver: Presolver, attempt: Attempt) -> Setup:
        options, team = self.options, self.team
        presolved = presolver.presolved(attempt.choices)
        pipeline = for_iteration(presolved, presolver.judge.best if attempt.focus else None)
        analysis = Analysis(pipeline.reduced, team.size, attempt.variant.shortcuts, self.settings.plan)
        plan = analysis.plan(options, team.lacking)
        pipeline = pipeline.then(in_order(pipeline.reduced, plan))
        check_indices_fit(
            plan, lambda: workload_of(pipeline.reduced, plan.long_from).column_seconds, self.settings.plan.largest_index
        )
        replan = partial(analysis.replan, options)
        check_plan_fits(presolver.written, analysis.program, plan, options.memory_limit, team.neighbours, replan)
        if plan.scm == "sparse" and plan.long_terms:
            self.with_low_rank.add(presolved)
        return _Setup(pipeline, plan, goal_for(presolver, attempt.choices, pipeline), self.settings, team)

    def retry(self, history: History) -> Retry | None:
        judge, first = history.judge, history.first
        gave_up_in_vain = len(history.trials) == 2 and judge.error > self.settings.ipm.far_from_eps * judge.eps
        if gave_up_in_vain and first.outcome.symptoms.cut_short and first.attempt.method == self.name:
            return Retry(first.attempt, "that start was no better; following the first path to its end")
        if not history.symptoms.cut_short and not self._is_worth_more(history):
            return None
        if not history.symptoms.cut_short and not history.exhausted:
            return Retry(self.first_attempt(history.presolver), "the given point led nowhere; starting afresh")
        for attempt, reason in remedies(RETRIES, history):
            possible = self._affordable(attempt.for_feasibility() if judge.wants_feasible_point else attempt, history)
            if possible and history.is_new(possible, self):
                return Retry(possible, reason)
        return None

    def _is_worth_more(self, history: History) -> bool:
        settings, spent = self.settings, sum(trial.outcome.operations for trial in history.trials)
        if history.is_near:
            return spent < settings.budget_when_near
        return len(history.trials) < settings.attempts_at_any_cost or spent < settings.budget_otherwise

    def _affordable(self, attempt: Attempt, history: History) -> Attempt | None:
        """Return the attempt less any change that makes iterations far costlier, or None if it is ruled out."""
        presolver, settings = history.presolver, self.settings
        if attempt.choices.other_form and not self._other_form_fits(presolver, attempt.choices):
            return None
        allowed = max(settings.unnoticed, settings.costlier * history.last.outcome.iteration_operations)
        if (
            not attempt.variant.shortcuts
            and operations_without_low_rank(presolver.presolved(attempt.choices).reduced) > allowed
        ):
            return attempt.with_variant(shortcuts=True)
        return attempt

    def _other_form_fits(self, presolver: Presolver, choices: Choices) -> bool:
        program = presolver.program
        if program.form in ("primal", "dual") or not presolver.reduces:
            return False
        sparsest = self.settings.ipm.sparsest_for_dual_form
        if not program.is_model and program.layout.length > sparsest * len(program.entries.value):
            return False
        primal, dual = presolver.costs(choices)
        is_primal = presolver.form(choices._replace(other_form=False)).reduced.swapped == program.swapped
        usual, other = (primal, dual) if is_primal else (dual, primal)
        return other <= max(self.settings.unnoticed, self.settings.costlier * usual)
