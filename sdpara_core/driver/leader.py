"""What only rank 0 has: the user's problem and its judges. It sets up each attempt, and looks at what that finds."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from ..data.program import Point, Program
from ..formats.checkpoint import SAVED_CHOICES, Checkpoint
from ..methods.base import Attempt, Claim, Instruction, LocalProblem, Method, Outcome, Setup, Start, Symptoms
from ..options import DOUBLE, Options
from ..presolve import Presolver
from ..presolve.linear.dependent import weak_directions
from ..result import AttemptReport, Status
from ..runtime.clock import Clock, deadline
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

    def __init__(self, program: Program, options: Options, hooks: Hooks, threads: int, clock: Clock) -> None:
        self.program, self.options, self.hooks, self.threads, self.clock = program, options, hooks, threads, clock
        self.progress = Tracker(options, hooks, clock, program)
        self.incumbents: dict[Presolver, Incumbent] = {}
        self.reports: list[AttemptReport] = []
        self.setup_key: Hashable = None
        self.has_new_numbers = False  # whether the workspaces have yet to take those of a kept set-up
        self.paused: Record | None = None

    def presolve(self, **changes: Any) -> Presolver:
        """State the problem, with some options changed. A checkpoint decides the cliques, unless those do."""
        saved = self.hooks.resume
        cliques = (saved.groups, saved.point) if saved and "chordal" not in changes else None
        options = replace(self.options, **changes)
        with deadline(self.clock, None):  # even a solve without time left needs this, to return a point
            presolver = Presolver(self.program, options, self.hooks.settings.presolve, self.clock, cliques)
        for line in presolver.describe():
            self.hooks.note(line)
        self.incumbents[presolver] = Incumbent(presolver)
        return presolver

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
        saved = self._checkpoint(incumbent) if attempt.start is Start.CHECKPOINT else None
        if attempt.bits == DOUBLE:
            for pipeline, ray in attempt.presolved.rays:
                incumbent.offer_ray(pipeline, ray)
            incumbent.judge.directions = incumbent.judge.directions or weak_directions(attempt.presolved)
        judge = incumbent.judge
        has_ray = incumbent.ran_to_bound or judge.wants_feasible_point
        if (judge.finished and not judge.is_in_doubt) or (attempt.choices.objective and has_ray):
            return Record(attempt, incumbent, Outcome(Symptoms(cut_short=True), 0.0, 0.0), judge.error)
        instruction = self._set_up(attempt, method)
        self.attempt, self.incumbent = attempt, incumbent
        self.start = self._start(saved)
        self.progress.begin(attempt.is_first)
        outcome = iterate(instruction)
        if not attempt.choices.objective:
            judge.doubt_feasible(outcome.symptoms.x_growth)
        elif incumbent.source and incumbent.source[0] is attempt:
            judge.doubt(outcome.symptoms.x_growth, attempt.bits > DOUBLE)
        is_paused = outcome.symptoms.cut_short and outcome.state > 0
        record = Record(
            attempt,
            incumbent,
            outcome,
            self.error,
            self.progress.iterations - iterations,
            self.last_point if is_paused else None,
        )
        self.paused, self.last_point = record if is_paused and attempt.start is not Start.PAUSED else self.paused, None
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
            lines = [*self.setup.pipeline.describe(), *self.setup.describe(self.threads)]
        for line in [f"attempt {self.progress.attempts + 1}, by {method.title}: {attempt.reason}", *lines]:
            self.hooks.note(line)
        new_numbers, self.has_new_numbers = self.has_new_numbers and not new_setup, False
        bounds_aside = attempt.presolver.sets_bounds_aside and attempt.bits == DOUBLE
        return Instruction(attempt.variant, attempt.start, attempt.budget, bounds_aside, new_setup, new_numbers)

    def _checkpoint(self, incumbent: Incumbent) -> Point:
        """Return the checkpoint's point as one of the judged program, and count it as an answer."""
        saved, presolver = self.hooks.resume, incumbent.presolver
        assert saved
        point = presolver.resumed(saved.point)
        if saved.recipe.get("far_bounds"):
            incumbent.bring_back_bounds(presolver.units.big_m)
        if not self.options.asks_for_digits and saved.words is None:
            incumbent.offer_point(point)
        return point

    def _start(self, point: Point | None) -> tuple[Point, float] | None:
        if point and (saved := self.hooks.resume):
            digits = saved.point if self.attempt.bits > DOUBLE else None
            if digits and saved.words is not None:
                from ..precise.solution import point_in

                digits = point_in(saved.words, self.program.m, self.program.layout.length)
            return self.setup.start_at(point, digits), saved.kappa / self.setup.goal.objective
        if self.attempt.start is Start.PAUSED and self.paused and self.paused.paused_at:
            return self.paused.paused_at, self.paused.outcome.state
        if self.attempt.start is not Start.BEST_POINT:
            return None
        point = self.incumbent.iterate
        if not point:  # it comes from another statement of the problem
            best = min(self.incumbents.values(), key=lambda each: each.judge.error)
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
        incumbent, attempt, setup, words = self.incumbent, self.attempt, self.setup, None
        presolver = incumbent.presolver
        if (digits := setup.digits(point)) is not None:
            from ..precise.solution import joined

            if presolver.splits_blocks or not attempt.choices.objective:
                return  # the last checkpoint stands
            words = joined(*digits)
        chosen = attempt.choices._asdict() | (attempt.variant._asdict() if attempt.variant else {})
        chosen |= {"far_bounds": presolver.reduces and bool(presolver.active.any()), attempt.method: True}
        recipe = {name: value for name, value in chosen.items() if name in SAVED_CHOICES}
        written = presolver.cleaning.undo(setup.pipeline.undo(setup.rounded(point)))
        kappa *= setup.goal.objective
        self.hooks.save(Checkpoint(written, kappa, recipe, self.progress.iterations, presolver.groups, words))
        self.progress.saved_at = self.clock.elapsed()
