"""The leader's side of attempts in extended precision.

Their points are rounded and offered to the usual judge. Where the user reads all digits, those are graded too, and
decide the status.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..data.program import Point
from ..errors import MemoryLimitError
from ..formats.checkpoint import Checkpoint
from ..methods.base import Attempt, Claim, Instruction, Outcome
from ..methods.extended.statement import Statement
from ..methods.extended.workspace import ExtendedProblem
from ..methods.goal import goal_on_written
from ..methods.precision import ExtendedAttempt
from ..precise.array import Vector, limbs_for
from ..precise.factor import narrow_panels
from ..precise.solution import PreciseSolution, joined, point_in
from ..precise.workers import Workers
from ..presolve import Choices, Pipeline
from ..presolve.solution import Solution
from ..result import INFEASIBLE, Result, Status
from ..runtime.parallel.threads import Threads
from ..verdict.dimacs import Grade
from ..verdict.judge import INACCURATE_UP_TO
from ..verdict.precise_errors import PreciseGrader
from .leader import Leader
from .report import shown_objectives

BEYOND = 1e-4  # times eps; if a point this good fails after rounding, better ones will too
BEYOND_DOUBLES = 1e-17  # nor is one below this error improved by more iterations
MODEL_EPS = 1e-7  # a model from a file must also meet this in its own units


def _rounded(point: Any) -> Point:
    return Point._make(part.rounded() for part in point)


class Extension:
    """Takes over from a leader, whose best presolver, judge and progress it shares."""

    def __init__(self, leader: Leader, attempts: list[ExtendedAttempt], by_digits: bool, threads: Threads) -> None:
        self.leader, self.attempts, self.by_digits, self.threads = leader, attempts, by_digits, threads
        self.progress, self.hooks = leader.progress, leader.hooks
        self.options, self.clock = leader.options, leader.clock
        self.presolver = leader.best_presolver()
        self.judge, self.written = self.presolver.judge, self.presolver.written
        if not by_digits:  # the judge has only the doubles
            self.written = self.written.with_digits(None)
        self.last_error = np.inf
        self.best: Any = None  # a point of `written` with all its digits, if it is the answer
        self.grade: Grade | None = None
        self.seeks_feasible = False
        self.bits = 0

    def _set_up(self, attempt: ExtendedAttempt) -> None:
        program, settings, team = self.written, self.hooks.settings, self.leader.selection.team
        if self.seeks_feasible:
            program = program.without_objective()
        self.attempt, self.statement = attempt, (statement := Statement(program, self.options, settings))
        self.limbs = limbs_for(attempt.bits + settings.extended.spare_bits(program)) * (1 + statement.has_long_terms)
        in_scm = statement.numbers_in_scm(team.size)
        statement.check_fits(program, in_scm, self.limbs, self.options.memory_limit, team.neighbours)
        self.grader = PreciseGrader(self.written, Workers(self.limbs, self.threads))
        goal = goal_on_written(self.presolver, statement.pipeline, not self.seeks_feasible)
        self.problem = ExtendedProblem(
            statement.program,
            statement.numbers(self.limbs),
            narrow_panels(*statement.plan.panels),
            statement.long_from,
            goal,
            settings,
            attempt,
        )

    def _instruction(self, attempt: ExtendedAttempt, saved: Checkpoint | None = None) -> Instruction:
        with self.clock.timing("plan"):
            self._set_up(attempt)
        plan, written = self.statement.plan, self.written
        self.progress.attempts += 1
        self.hooks.note(
            f"attempt {self.progress.attempts}: {attempt.reason} {attempt.bits} bits; m = {written.m:,}, "
            f"{plan.scm} SCM, {plan.factor_nonzeros:,} entries in its factor"
        )
        start = None
        if saved:
            start = saved.point if saved.words is None else point_in(saved.words, written.m, written.layout.length)
        elif attempt.is_warm and self.presolver.best_iterate:
            start = self.presolver.meant.undo(self.presolver.best_iterate)
        if start:
            self.start = (
                self.statement.forward(start, self.limbs),
                (saved.kappa if saved else 0.0) / self.problem.goal.objective,
            )
        return Instruction(attempt.variant, True, False, False, resumes=start is not None, warm=not saved)

    def first_instruction(self) -> Instruction | None:
        return self._instruction(self.attempts.pop(0), None if self.progress.attempts else self.hooks.resume)

    def next_instruction(self, outcome: Outcome) -> Instruction | None:
        if self.judge.wants_feasible_point and not self.seeks_feasible and not self.progress.limit:
            self.seeks_feasible = True
            return self._instruction(self.attempt._replace(is_warm=False, reason="looking for a feasible point, in"))
        if self.progress.limit or self._is_done() or self.seeks_feasible or not self.attempts:
            return None
        try:
            return self._instruction(self.attempts.pop(0))
        except MemoryLimitError:
            return None

    def local_problem(self, rank: int) -> ExtendedProblem:
        return self.problem

    def start_for(self, rank: int) -> tuple[Point, float]:
        return self.start

    def _is_done(self) -> bool:
        if self.judge.status in INFEASIBLE:
            return True
        if self.by_digits:
            return self._status() == Status.OPTIMAL
        enough = max(BEYOND * self.options.eps, min(self.options.eps, BEYOND_DOUBLES))
        return self.judge.settled or self.judge.finished or self.last_error <= enough

    def _keep(self, point: Point, grade: Grade | None) -> None:
        self.best, self.grade, self.bits, self.best_grader = point, grade, self.attempt.bits, self.grader
        self.leader.best_attempts[self.presolver] = Attempt(
            "ipm", Choices(facial=0, as_stated=True), self.attempt.variant
        )
        self.leader.factored["ipm"] = self.statement.plan.cholesky, self.written.m

    def offer(self, point: Point, claim: Claim) -> bool:
        presolver, judge, before = self.presolver, self.judge, self.judge.best
        point = self.statement.undo(point)
        rounded = presolver.meant.forward(_rounded(point))
        if self.seeks_feasible:
            return claim is Claim.SOLUTION and presolver.offer_feasible(rounded)
        if claim is Claim.RAY:
            is_proof = presolver.offer_ray(Pipeline(presolver.program), rounded)
            if judge.best is not before:
                self._keep(point, None)
            return is_proof
        if judge.status in INFEASIBLE:
            return True
        grade = self.grader.grade(point)
        self.last_error, rounded_error = grade.worst, presolver.offer_point(rounded)
        if self.by_digits and self.written.is_model and rounded_error > max(self.options.eps, MODEL_EPS):
            grade = grade._replace(worst=max(grade.worst, rounded_error))
        if (not self.grade or grade.worst < self.grade.worst) if self.by_digits else judge.best is not before:
            self._keep(point, grade)
        return self._is_done()

    def save(self, point: Point, kappa: float) -> None:
        assert self.hooks.save
        if self.presolver.splits_blocks or self.seeks_feasible:
            return  # the last checkpoint stands
        point, variant = self.statement.undo(point), self.attempt.variant
        recipe = {"embedded": variant.embedded, "balanced": variant.balanced, "facial": 0}
        kappa *= self.problem.goal.objective
        self.hooks.save(Checkpoint(_rounded(point), kappa, recipe, self.progress.iterations, None, joined(*point)))
        self.progress.saved_at = self.clock.elapsed()

    def _status(self) -> Status:
        error = self.grade.worst if self.grade else np.inf
        if error <= self.options.eps:
            return Status.OPTIMAL
        return self.progress.limit or (Status.INACCURATE if error <= INACCURATE_UP_TO else Status.STALLED)

    def _ray(self) -> Point:
        """Return the ray that the judge has accepted, scaled as its rounded one is."""
        (x, X, Y), operators = self.best, self.best_grader.operators
        if self.judge.status == Status.PRIMAL_INFEASIBLE:
            return Point(0 * x, 0 * X, Y / operators.products(Y)[0])
        x = x / -(operators.c @ x)
        return Point(x, operators.combination(0, x), 0 * Y)

    def completed(self, result: Result) -> Result:
        """Add the digits to the judge's result, if its answer is ours."""
        written = self.written
        if self.best is None or self.presolver.splits_blocks:
            return replace(result, precision=self.bits or result.precision)
        point = self._ray() if self.judge.status in INFEASIBLE else self.best
        primal, dual = shown_objectives(written, *self.best_grader.objectives(point), Fraction(written.constant))
        objectives = Vector.of_fractions([primal, dual], self.best.x.limbs)
        precise = PreciseSolution(joined(*point, objectives), written.layout)
        result = replace(result, precision=self.bits, precise=precise)
        if not self.by_digits or not self.grade:
            return result
        return replace(
            result,
            status=self._status(),
            primal_objective=float(primal),
            dual_objective=float(dual),
            dimacs=self.grade.dimacs,
            _solution=Solution(_rounded(point), written.layout),
        )
