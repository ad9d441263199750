"""What only rank 0 has: the user's problem and its judges. It sets up each attempt, and looks at what that finds."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from ..data.program import Point, Program
from ..methods.base import Attempt, Claim, Instruction, LocalProblem, Method, Outcome, Setup, Start, Symptoms
from ..options import DOUBLE, Options
from ..presolve import Presolver
from ..result import AttemptReport, Status
from ..runtime.clock import Clock, deadline
from ..runtime.parallel.threads import Threads
from ..verdict.judge import INACCURATE_UP_TO
from .history import Record
from .hooks import Hooks
from .incumbent import Incumbent
from .kept import KeptSetup
from .progress import Tracker


class Leader:
    setup: Setup
    attempt: Attempt
    incumbent: Incumbent
    last_point: Point | None

    def __init__(self, program: Program, options: Options, hooks: Hooks, threads: Threads, clock: Clock) -> None:
        self.program, self.options, self.hooks, self.threads, self.clock = program, options, hooks, threads, clock
        self.progress = Tracker(options, hooks, clock, program)
        self.incumbents: dict[Any, Any] = {}  # for each statement of the problem
        self.reports: list[AttemptReport] = []
        self.setup_key: Hashable = None
        self.has_new_numbers = False  # whether the workspaces have yet to take those of a kept set-up
        self.paused: dict[str, Record] = {}  # by method

    def presolve(self, **changes: Any) -> Presolver:
        """State the problem, with some options changed. A checkpoint decides the cliques, unless those do."""
        saved = self.hooks.resume
        cliques = (saved.groups, saved.point) if saved and not saved.is_factored and "chordal" not in changes else None
        options = replace(self.options, **changes)
        with deadline(self.clock, None):  # even a solve without time left needs this, to return a point
            presolver = Presolver(self.program, options, self.hooks.settings.presolve, self.clock, cliques)
        for line in presolver.describe():
            self.hooks.note(line)
        self.incumbents[presolver] = Incumbent(presolver)
        return presolver

    def in_factors(self, fullest: float) -> Any:
        """State the problem for the low-rank method, or return None. Most solves start faster without these imports."""
        from ..presolve.factored_form import factored_form
        from .factored import FactoredIncumbent

        with self.clock.timing("presolve"):
            if form := factored_form(self.program, fullest):
                self.incumbents[form] = FactoredIncumbent(form, self.options.eps, self.threads)
        return form

    def adopt(self, kept: KeptSetup, key: Hashable) -> None:
        self.incumbents[kept.attempt.presolver] = Incumbent(kept.attempt.presolver)
        self.setup, self.setup_key, self.has_new_numbers = kept.setup, key, True

    def to_keep(self, answer: Incumbent) -> KeptSetup | None:
        """Return the last set-up, if it gave the answer and would suit other numbers."""
        if not self.progress.attempts or not answer.judge.settled or self.incumbent is not answer:
            return None
        attempt, pipeline = self.attempt, self.setup.pipeline
        if attempt.centre or not attempt.choices.objective or attempt.bits > DOUBLE:
            return None
        steps = attempt.presolved.steps
        if pipeline.original is not answer.presolver.program or pipeline.steps[: len(steps)] != steps:
            return None  # presolve gave the answer, before any set-up
        return KeptSetup(attempt, self.setup, answer.judge.status == Status.OPTIMAL)

    def run(self, attempt: Attempt, method: Method, iterate: Callable[[Instruction], Outcome]) -> Record:
        """Set up an attempt, and have the team `iterate`. Raise `MemoryLimitError` if it does not fit."""
        started, iterations = self.clock.elapsed(), self.progress.iterations
        incumbent = self.incumbents[attempt.presolver]
        self.error, self.last_point = math.inf, None  # of this attempt
        saved = (
            incumbent.resumed(self.hooks.resume) if attempt.start is Start.CHECKPOINT and self.hooks.resume else None
        )
        if not incumbent.needs(attempt):
            return Record(attempt, incumbent, Outcome(Symptoms(cut_short=True), 0.0, 0.0), incumbent.judge.error)
        instruction = self._set_up(attempt, method)
        self.attempt, self.incumbent = attempt, incumbent
        self.start = self._start(saved)
        self.progress.begin(attempt.is_first)
        outcome = iterate(instruction)
        incumbent.learn(attempt, outcome)
        is_paused = outcome.symptoms.cut_short and outcome.state > 0
        record = Record(
            attempt,
            incumbent,
            outcome,
            self.error,
            self.progress.iterations - iterations,
            self.last_point if is_paused else None,
        )
        self.last_point = None
        if is_paused and attempt.start is not Start.PAUSED:
            self.paused[attempt.method] = record
        seconds = self.clock.elapsed() - started
        name = self.setup.description.method
        self.reports.append(
            AttemptReport(name, attempt.reason, record.iterations, seconds, self.error, self._end(record), attempt.bits)
        )
        return record

    def _end(self, record: Record) -> str:
        judge = record.incumbent.judge
        if not record.attempt.choices.objective and judge.seen_feasible:
            return "feasible"
        if judge.settled or self.progress.limit:
            return str(judge.status if judge.settled else self.progress.limit)
        if record.outcome.symptoms.cut_short or record.incumbent.has_news:
            return "paused" if record.paused_at else "given_up"
        if record.error <= judge.error:
            return str(judge.status)
        return str(Status.INACCURATE if record.error <= INACCURATE_UP_TO else Status.STALLED)

    def _set_up(self, attempt: Attempt, method: Method) -> Instruction:
        lines = []
        if new_setup := method.setup_key(attempt) != self.setup_key:
            with self.clock.timing("plan"):
                self.setup = method.set_up(attempt)
            self.setup_key = method.setup_key(attempt)
            lines = list(self.setup.describe(self.threads.count))
        for line in [f"attempt {self.progress.attempts + 1}, by {method.title}: {attempt.reason}", *lines]:
            self.hooks.note(line)
        new_numbers, self.has_new_numbers = self.has_new_numbers and not new_setup, False
        bounds_aside = attempt.presolver.sets_bounds_aside and attempt.bits == DOUBLE
        return Instruction(
            attempt.variant, attempt.start, attempt.budget, bounds_aside, new_setup, new_numbers, self.setup.is_shared
        )

    def _start(self, point: Point | None) -> tuple[Point, float] | None:
        if point and (saved := self.hooks.resume):
            digits = saved.point if self.attempt.bits > DOUBLE else None
            if digits and saved.words is not None:
                from ..precise.solution import point_in

                digits = point_in(saved.words, self.program.m, self.program.layout.length)
            return self.setup.start_at(point, digits), saved.kappa / (
                1.0 if saved.is_factored else self.setup.goal.objective
            )
        if self.attempt.start is Start.PAUSED and (paused := self.paused[self.attempt.method]).paused_at:
            return paused.paused_at, paused.outcome.state
        if self.attempt.start is not Start.BEST_POINT:
            return None
        point = self.incumbent.iterate
        if not point:  # it comes from another statement of the problem
            best = min(
                (each for each in self.incumbents.values() if isinstance(each, Incumbent)),
                key=lambda each: each.judge.error,
            )
            point = self.incumbent.presolver.resumed(best.whole_point() or self.program.origin())
        return self.setup.start_at(point, None), 0.0

    def local_problem(self, rank: int) -> LocalProblem:
        return self.setup.local_problem(rank)

    def start_for(self, rank: int) -> tuple[Point, float]:
        assert self.start
        return self.setup.part_of(self.start[0], rank), self.start[1]

    def offer(self, point: Point, claim: Claim) -> bool:
        """Judge a point of the current attempt. Return whether the attempt can end."""
        self.incumbent.last_error, self.last_point = math.inf, point
        done = self.incumbent.offer(self.attempt, self.setup, point, claim)
        self.error = min(self.error, self.incumbent.last_error)
        return done

    def save(self, point: Point, kappa: float) -> None:
        assert self.hooks.save
        if checkpoint := self.incumbent.checkpoint(self.attempt, self.setup, point, kappa, self.progress.iterations):
            self.hooks.save(checkpoint)
        self.progress.saved_at = self.clock.elapsed()
