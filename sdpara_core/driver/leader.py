"""What only rank 0 has: the user's problem and its judge. It chooses each attempt, and looks at what that finds."""

from collections.abc import Hashable

import numpy as np

from ..data.program import Point, Program
from ..errors import MemoryLimitError
from ..formats.checkpoint import SAVED_CHOICES, Checkpoint
from ..methods.base import Attempt, Claim, Instruction, LocalProblem, Outcome, Setup
from ..methods.history import History, Trial
from ..methods.selection import Selection
from ..options import Options
from ..presolve import Presolver, Restart
from ..result import Status
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from .hooks import Hooks
from .kept import Kept
from .progress import Tracker


class Leader:
    setup: Setup
    attempt: Attempt

    def __init__(
        self,
        program: Program,
        options: Options,
        hooks: Hooks,
        team: Team,
        threads: int,
        clock: Clock,
        kept: Kept | None,
    ) -> None:
        self.program, self.options, self.hooks, self.threads, self.clock = program, options, hooks, threads, clock
        self.selection = Selection(options, hooks.settings, team, clock)
        self.progress = Tracker(options, hooks, clock, program)
        self.best_attempts: dict[Presolver, Attempt] = {}  # the attempt that gave each presolver's judge its best point
        self.setup_key: Hashable = None
        self.factored: dict[str, tuple[str, int]] = {}  # the back end and the m of each method's last set-up
        self.attempts_left = hooks.settings.max_attempts
        self.kept = kept.updated(program, options) if kept and not hooks.resume else None  # for as long as it is in use
        self.is_warm = False
        self.spent = 0.0  # operations, in all attempts
        self.iteration_operations = 0.0  # in the costliest one
        self._use(self.kept.presolver if self.kept else self._presolver())

    def _presolver(self) -> Presolver:
        saved, settings = self.hooks.resume, self.hooks.settings.presolve
        presolver = Presolver(
            self.program, self.options, settings, self.clock, (saved.groups, saved.point) if saved else None
        )
        for line in presolver.describe():
            self.hooks.note(line)
        return presolver

    def _use(self, presolver: Presolver) -> None:
        self.presolver, self.history = presolver, History(presolver, self.hooks.settings)

    def best_presolver(self) -> Presolver:
        """Return the one whose judge holds the answer."""
        return min(
            self.best_attempts, key=lambda each: (not each.judge.settled, each.judge.error), default=self.presolver
        )

    def to_keep(self) -> Kept | None:
        """Return the last set-up, if it gave the answer and would suit other numbers."""
        judge = self.presolver.judge
        if not self.progress.attempts or not judge.settled or self.attempt.focus or not self.attempt.choices.objective:
            return None
        steps = self.presolver.presolved(self.attempt.choices).steps
        if (
            self.setup.pipeline.original is not self.presolver.program
            or self.setup.pipeline.steps[: len(steps)] != steps
        ):
            return None  # presolve gave the answer, before any set-up
        return Kept(self.presolver, self.attempt, self.setup, judge.status == Status.OPTIMAL)

    def _kept_instruction(self, kept: Kept, warm: bool) -> Instruction:
        """Repeat the attempt that answered the last problem. A warm start does not count towards the limit."""
        self._begin(kept.attempt)
        self.setup, self.is_warm = kept.setup, warm
        self.factored[kept.attempt.method] = kept.setup.cholesky, kept.setup.pipeline.reduced.m
        self.progress.attempts += 1
        self.progress.first_cold_attempt += warm
        is_first = self.progress.attempts == 1
        return Instruction(kept.attempt.variant, False, self.presolver.sets_bounds_aside, True, False, is_first, warm)

    def _after_kept(self, kept: Kept, outcome: Outcome) -> Instruction | None:
        if self.progress.limit or self.presolver.judge.finished:
            return None
        if self.is_warm and outcome.symptoms.cut_short:
            self.hooks.note(f"attempt {self.progress.attempts + 1}: the warm start does not help; starting cold")
            return self._kept_instruction(kept, warm=False)
        self.hooks.note(f"attempt {self.progress.attempts + 1}: the kept set-up fell short; setting up afresh")
        self.kept, self.best_attempts, self.progress.first_cold_attempt = None, {}, self.progress.attempts + 1
        self._use(self._presolver())
        return self._first_attempt()

    def first_instruction(self) -> Instruction | None:
        if self.kept:
            warm = self.options.warm_start and self.kept.is_solved
            self.hooks.note("keeping the set-up of the last solve" + ", and starting from its solution" * warm)
            return self._kept_instruction(self.kept, warm)
        if not (saved := self.hooks.resume):
            return self._first_attempt()
        point = self.presolver.resumed(saved.point)
        if saved.recipe.get("far_bounds"):
            self.presolver.activate(self.presolver.units.far)
        self.presolver.offer_point(point)
        if not (instruction := self._instruction(self.selection.resumed_attempt(self.presolver, saved.recipe))):
            return None
        self.start = self.setup.pipeline.forward(point), saved.kappa / self.setup.goal.objective
        return instruction._replace(resumes=True)

    def next_instruction(self, outcome: Outcome) -> Instruction | None:
        self.spent += outcome.operations
        self.iteration_operations = max(self.iteration_operations, outcome.iteration_operations)
        if self.kept:
            return self._after_kept(self.kept, outcome)
        resumed = self.hooks.resume is not None and self.progress.attempts == 1
        self.history.record(
            Trial(self.attempt, outcome, self.error), self.selection.method(self.attempt.method), resumed
        )
        self.attempts_left -= 1 - self.selection.is_trial(self.attempt)
        spent = self.attempts_left <= 0 and self.presolver.bounds_in_the_way is None
        if self.progress.limit or spent or self.presolver.judge.finished:
            return None
        if not (retry := self.selection.retry(self.history)):
            return None
        self.hooks.note(f"attempt {self.progress.attempts + 1}: {retry.reason}")
        if not (restart := retry.attempt.restart):
            return self._instruction(retry.attempt)
        self.attempts_left += len(self.history.trials) if restart is not Restart.WHOLE_BLOCKS else 0
        self._use(self.presolver.restarted(restart))
        return self._first_attempt()

    def _first_attempt(self) -> Instruction | None:
        with self.clock.timing("plan"):
            attempt, reason = self.selection.first_attempt(self.presolver)
        if reason:
            self.hooks.note(reason)
        return self._instruction(attempt)

    def _begin(self, attempt: Attempt) -> None:
        self.attempt = attempt
        self.error = self.last_error = np.inf  # of this attempt's best point, and of its last
        if self.presolver.judge.best is None or self.presolver not in self.best_attempts:
            self.best_attempts[self.presolver] = attempt

    def _instruction(self, attempt: Attempt) -> Instruction | None:
        """Set up an attempt, and return what the ranks need to run it. Return None if there is nothing left to do."""
        presolver, method = self.presolver, self.selection.method(attempt.method)
        self._begin(attempt)
        for pipeline, ray in presolver.presolved(attempt.choices).rays:
            presolver.offer_ray(pipeline, ray)
        if presolver.judge.finished:
            return None
        if attempt.choices.objective and (presolver.ran_to_far_bound or presolver.judge.wants_feasible_point):
            return self._instruction(attempt.for_feasibility())
        if new_setup := method.setup_key(presolver, attempt) != self.setup_key:
            try:
                with self.clock.timing("plan"):
                    self.setup = method.set_up(presolver, attempt)
            except MemoryLimitError as refusal:
                if not (other := self.selection.after_refusal(presolver, attempt, refusal, self.progress.attempts > 0)):
                    return None
                self.hooks.note(other.reason)
                return self._instruction(other.attempt)
            self.setup_key = method.setup_key(presolver, attempt)
            self.factored[attempt.method] = self.setup.cholesky, self.setup.pipeline.reduced.m
            for line in [*self.setup.pipeline.describe(), *self.setup.describe(self.threads)]:
                self.hooks.note(line)
        self.progress.attempts += 1
        return Instruction(attempt.variant, new_setup, presolver.sets_bounds_aside, self.progress.is_first)

    def local_problem(self, rank: int) -> LocalProblem:
        return self.setup.local_problem(rank)

    def start_for(self, rank: int) -> tuple[Point, float]:
        return self.setup.part_of(self.start[0], rank), self.start[1]

    def offer(self, point: Point, claim: Claim) -> bool:
        """Judge a point of the current attempt. Return whether the attempt can end."""
        presolver, judge = self.presolver, self.presolver.judge
        if claim is Claim.RAY:
            if is_proof := presolver.offer_ray(self.setup.pipeline, point):
                self.best_attempts[presolver] = self.attempt
            return is_proof
        point = self.setup.pipeline.undo(point)
        done = False
        if not self.attempt.choices.objective:
            done = claim is Claim.SOLUTION and presolver.offer_feasible(point)
        elif claim is not Claim.DIVERGING:
            best = judge.best
            self.last_error = presolver.offer_point(point)
            self.error = min(self.error, self.last_error)
            done = judge.settled or judge.finished
            if judge.best is not best:
                self.best_attempts[presolver] = self.attempt
        return done or presolver.crosses_far_bound(point)

    def save(self, point: Point, kappa: float) -> None:
        assert self.hooks.save
        presolver, attempt = self.presolver, self.attempt
        chosen = attempt.choices._asdict() | attempt.variant._asdict() | {"far_bounds": bool(presolver.active.any())}
        recipe = {name: value for name, value in chosen.items() if name in SAVED_CHOICES}
        recipe |= {"admm": True} if attempt.method == "admm" else {}
        written = presolver.meant.undo(self.setup.pipeline.undo(point))
        kappa *= self.setup.goal.objective
        self.hooks.save(Checkpoint(written, kappa, recipe, self.progress.iterations, presolver.groups))
        self.progress.saved_at = self.clock.elapsed()
