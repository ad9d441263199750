"""The leader's side of the interior-point method: it plans an attempt, and checks that it fits."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...data.program import Point, Program
from ...data.structure import hermitian_blocks
from ...options import Options
from ...presolve import ALL_FACES, Choices, Pipeline, Presolver, for_iteration
from ...presolve.symmetry.search import iteration_operations
from ...runtime.parallel.team import Team
from ...schur.cost import operations_without_low_rank
from ..base import Attempt, Description, Method, Setup
from ..goal import Goal, goal_for
from ..settings import IpmSettings, Settings
from .distribution import Distribution
from .memory import check_indices_fit, check_plan_fits
from .plan import Analysis, Plan, in_order, workload_of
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
        self.pipeline, self.goal = pipeline, goal
        self.description = Description("ipm", plan.scm, plan.cholesky, pipeline.reduced.m)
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
        yield from self.pipeline.describe()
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
    name, title = "ipm", "the interior-point method"

    def __init__(self, options: Options, settings: Settings, team: Team) -> None:
        super().__init__(options, settings, team)
        self.with_low_rank: set[Pipeline] = set()  # the programs whose plans have had low-rank terms

    def first_attempt(self, presolver: Presolver) -> Attempt:
        """Use the embedding, except on split blocks.

        There a step length for each side saves a third of the iterations.
        """
        variant = PLAIN if presolver.splits_blocks else Variant()
        return Attempt(self.name, presolver, Choices(facial=self._facial_rounds(presolver)), variant)

    def _facial_rounds(self, presolver: Presolver) -> int:
        """Return how many rounds of facial reduction the first attempt gets.

        A file's answer must be lifted from the face, and each round loses digits in that. So a large file gets all
        rounds at once only if that makes it far cheaper.
        """
        if presolver.program.tolerance.keeps_x_feasible or presolver.program.m**3 / 3 < self.settings.ipm.small_below:
            return ALL_FACES
        one, every = (presolver.presolved(Choices(facial=rounds)).reduced.m for rounds in (1, ALL_FACES))
        return ALL_FACES if self.settings.ipm.faces_pay * every**3 < one**3 else 1

    def least_operations(self, presolver: Presolver, enough: float) -> float:
        """Predict an iteration's work on the SCM in the cheaper form. Below `enough`, an upper bound will do."""
        from ...presolve.dual_form.cost import iteration_cost, least_dual_cost

        choices, is_free = self.first_attempt(presolver).choices, presolver.program.form == "auto"
        stated = (presolver.form if presolver.program.form else presolver.presolved)(
            choices._replace(as_stated=True)
        ).reduced
        if (cost := iteration_cost(stated)) < enough or not is_free or not presolver.reduces:
            return cost
        if presolver.has_symmetry(choices):
            return cost if presolver.is_cheap(choices) else min(cost, presolver.costs(choices)[1])
        least = least_dual_cost(stated)
        return min(cost, least if least >= enough else presolver.costs(choices)[1])

    def iteration_operations(self, attempt: Attempt, planned: float = 0.0) -> float:
        program = attempt.presolved.reduced
        return max(
            iteration_operations(program), 0.0 if attempt.variant.shortcuts else operations_without_low_rank(program)
        )

    def setup_key(self, attempt: Attempt) -> Hashable:
        presolved = attempt.presolved
        return self.name, presolved, id(attempt.centre), attempt.variant.shortcuts and presolved in self.with_low_rank

    def set_up(self, attempt: Attempt) -> Setup:
        options, team, presolver, presolved = self.options, self.team, attempt.presolver, attempt.presolved
        pipeline = for_iteration(presolved, attempt.centre)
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
