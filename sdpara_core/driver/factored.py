"""The best answer of the low-rank method. It stands in for an `Incumbent`, whose judge needs whole matrices."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..data.program import Point
from ..formats.checkpoint import Checkpoint
from ..methods.base import Attempt, Claim, Description, Outcome, Setup
from ..presolve.factored_form import FactoredForm
from ..presolve.factored_solution import FactoredSolution
from ..presolve.solution import Solution
from ..result import Answer
from ..runtime.clock import TimeIsUp
from ..runtime.parallel.threads import Threads
from ..verdict.factored import FactoredJudge


class FactoredIncumbent:
    def __init__(self, form: FactoredForm, eps: float, threads: Threads) -> None:
        self.form, self.judge = form, FactoredJudge(form.data, form.pattern, eps, threads)
        self.source: tuple[Attempt, Description] | None = None
        self.last_error, self.penalty = np.inf, 1.0

    @property
    def has_news(self) -> bool:
        return self.judge.settled

    def resumed(self, saved: Checkpoint) -> Point:
        return saved.point

    def needs(self, attempt: Attempt) -> bool:
        return True

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        self.penalty = outcome.state

    def offer(self, attempt: Attempt, setup: Setup, point: Point, claim: Claim) -> bool:
        """A trial that pauses claims nothing, as a certificate would be wasted on it."""
        self.source = attempt, setup.description
        if claim is not Claim.DIVERGING:
            with suppress(TimeIsUp):  # the iteration ends at its next report
                self.last_error = self.judge.offer(setup.rounded(point), claim is Claim.BEST_SO_FAR)
        return self.judge.settled

    def checkpoint(self, attempt: Attempt, setup: Setup, point: Point, state: float, iterations: int) -> Checkpoint:
        return Checkpoint(setup.rounded(point), state, {"lowrank": True}, iterations)

    def to_keep(self) -> Checkpoint | None:
        """Return the start for a problem with other numbers."""
        return Checkpoint(self.judge.best, self.penalty, {"lowrank": True}, 0) if self.judge.best else None

    def solution(self) -> tuple[Any, Answer | None]:
        """Return what a result shows, and a model's answer. A model has whole matrices anyway."""
        assert self.judge.best
        model, grade = self.form.model, self.judge.grade
        solution = FactoredSolution(self.form.data.program, self.judge.best)
        if not model:
            return solution, None
        point, program = model.in_model(solution.x(), solution.flat(dual=True)), model.original
        if program.shows_digits:
            return Solution(point._replace(X=program.combination(-1.0, point.x)), program.layout), None
        objectives = program.constant - grade.dual_objective, program.constant - grade.primal_objective
        return solution, Answer(point.x, point.Y, self.judge.error, True, objectives)
