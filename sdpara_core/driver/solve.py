"""The course of a solve on rank 0: the loop over the planner's attempts, and a proof if one is asked for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..cones.catalogue import first_nonsymmetric, first_only_in_double, names_of
from ..cones.entropy.parameters import KINDS
from ..data.program import Point, Program
from ..errors import InputError, MemoryLimitError
from ..formats.checkpoint import Checkpoint
from ..methods.base import Instruction, Outcome
from ..options import DOUBLE, Options
from ..result import INFEASIBLE, RankReport, Result, Status
from ..runtime.clock import Clock, TimeIsUp, deadline
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .hooks import Hooks
from .incumbent import Incumbent
from .kept import KeptSetup
from .leader import Leader
from .planner import Planner
from .remedies import REMEDIES
from .report import result_of

if TYPE_CHECKING:
    from .proof import Bounds


def _begins_in_more_bits(program: Program, options: Options, hooks: Hooks) -> bool:
    is_named = options.precision not in ("auto", DOUBLE)
    if is_named and (kind := first_only_in_double(program.layout)):
        raise InputError(f"precision={options.precision} cannot be used with {kind!r} cones, which need precision=53")
    if options.rigorous and (new := set(names_of(program.layout)) & set(KINDS) - {"log_det", "quantum_entropy"}):
        raise InputError(f"rigorous=True cannot be used with {min(new)!r} cones, for which there is no proof")
    is_wanted = options.asks_for_digits or (hooks.resume is not None and hooks.resume.words is not None)
    return is_wanted and options.may_extend and (is_named or not first_nonsymmetric(program.layout))


class Solve:
    """`iterate` has the whole team carry out an instruction of a leader."""

    answer: Any  # an `Incumbent`, or that of the low-rank method

    def __init__(
        self,
        program: Program,
        options: Options,
        hooks: Hooks,
        team: Team,
        threads: Threads,
        clock: Clock,
        iterate: Callable[[Leader, Instruction], Outcome],
    ) -> None:
        self.program, self.options, self.hooks, self.iterate = program, options, hooks, iterate
        self.team, self.threads, self.clock = team, threads, clock
        self.leader = Leader(program, options, hooks, threads, clock)
        self.planner = Planner(self.leader, team)
        self.bounds: Bounds | None = None
        self.kept: KeptSetup | Checkpoint | None = None  # from the last solve, and then for the next

    def _run_attempts(self) -> None:
        leader, planner = self.leader, self.planner
        if isinstance(self.kept, Checkpoint):
            is_usable = self.options.warm_start and not self.hooks.resume and planner.fits_factor(self.kept)
            leader.hooks, self.kept = self.hooks._replace(resume=self.kept) if is_usable else self.hooks, None
        # Drop our reference to the old set-up, so that an unusable one can be freed.
        kept, self.kept = self.kept and not self.hooks.resume and self.kept.updated(self.program, self.options), None
        if kept:
            leader.adopt(kept, planner.method(kept.attempt.method).setup_key(kept.attempt))
        attempts = planner.attempts(
            kept or None, leader.hooks.resume, _begins_in_more_bits(self.program, self.options, self.hooks)
        )
        del kept
        attempt = next(attempts)
        while True:
            try:
                record = leader.run(attempt, planner.method(attempt.method), partial(self.iterate, leader))
            except MemoryLimitError as refusal:
                attempt = attempts.throw(refusal)
                continue
            if leader.progress.limit:
                planner.history.incumbents.append(record.incumbent)
                return
            attempt = attempts.send(record)

    def _find_answer(self) -> None:
        try:
            with deadline(self.clock, self.options.time_limit):
                self._run_attempts()
        except StopIteration:
            pass
        except TimeIsUp:
            self.leader.progress.limit = Status.TIME_LIMIT
        self.answer = self._best()

    def carry_out(self, keeps: bool) -> None:
        self._find_answer()
        if keeps and not self.options.rigorous:
            self.kept = (
                self.leader.to_keep(self.answer) if isinstance(self.answer, Incumbent) else self.answer.to_keep()
            )
        if self.options.rigorous:
            self._prove()

    def _best(self) -> Any:
        found = [
            *self.planner.history.incumbents,
            *(each for each in self.leader.incumbents.values() if not isinstance(each, Incumbent) and each.judge.best),
        ]
        return min(
            found or [[*self.leader.incumbents.values()][-1]],
            key=lambda each: (not each.judge.settled, each.judge.error),
        )

    def _roughly_solved(self, program: Program, eps: float) -> Point | None:
        if self.leader.progress.limit in (Status.INTERRUPTED, Status.TIME_LIMIT):
            return None
        self.hooks.note("solving again with a margin, for the proof")
        options, settings = replace(self.options, eps=eps, precision=DOUBLE, max_iters=None), self.hooks.settings
        planner = replace(settings.planner, switched_off=frozenset(remedy.name for remedy in REMEDIES))
        hooks = Hooks(interrupted=self.hooks.interrupted, settings=replace(settings, planner=planner))
        solve = Solve(program, options, hooks, self.team, self.threads, self.clock, self.iterate)
        try:
            solve._find_answer()
        except MemoryLimitError:  # that may cost a bound, but not the answer
            return None
        return solve.answer.whole_point()

    def _prove(self) -> None:
        from .proof import Bounds, proved_bounds

        answer = self.answer
        if answer.judge.status in INFEASIBLE or not answer.judge.best:
            self.bounds = Bounds(causes=("the solve found no solution to start from",))
            return
        digits = None if answer.presolver.splits_blocks else answer.digits
        with self.clock.timing("check"):
            self.bounds = proved_bounds(
                answer.presolver.given,
                lambda: digits or answer.whole_point() or self.program.origin(),
                digits.x.limbs if digits else None,
                self.threads,
                self.options.memory_limit,
                self._roughly_solved,
            )

    def result(self, reports: list[RankReport]) -> Result:
        result = result_of(self.leader, self.answer, reports, self.team)
        if not self.answer.judge.settled:
            result = replace(result, advice=self.planner.budget.advice())
        return replace(result, bounds=self.bounds[:2], _unproved=self.bounds.causes) if self.bounds else result
