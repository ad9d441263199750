"""The course of a solve on rank 0: attempts in double precision, attempts in extended precision, and a proof."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from ..data.program import Point, Program
from ..errors import MemoryLimitError
from ..methods import precision
from ..options import DOUBLE, Options
from ..result import INFEASIBLE, RankReport, Result, Status
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .hooks import Hooks
from .kept import Kept
from .leader import Leader
from .monitor import Leads
from .report import result_of

if TYPE_CHECKING:
    from .extension import Extension
    from .proof import Bounds


class Solve:
    """`run` has the whole team carry out the attempts of a leader."""

    leader: Leader

    def __init__(
        self,
        program: Program,
        options: Options,
        hooks: Hooks,
        team: Team,
        threads: Threads,
        clock: Clock,
        run: Callable[[Leads], None],
    ) -> None:
        self.program, self.options, self.hooks, self.run = program, options, hooks, run
        self.team, self.threads, self.clock = team, threads, clock
        self.extension: Extension | None = None
        self.bounds: Bounds | None = None
        self.kept: Kept | None = None  # from the last solve, and then for the next

    def _leader(self, program: Program, options: Options, hooks: Hooks) -> Leader:
        kept, self.kept = self.kept, None  # if it is of no use, its memory is
        return Leader(program, options, hooks, self.team, self.threads.count, self.clock, kept)

    def _extend(self, attempts: list[precision.ExtendedAttempt], by_digits: bool) -> None:
        """Run attempts in extended precision. Unless the user has named the bits, lack of memory only ends them."""
        from .extension import Extension

        self.kept, self.extension = None, Extension(self.leader, attempts, by_digits, self.threads)
        try:
            self.run(self.extension)
        except MemoryLimitError as refusal:
            if self.options.precision != "auto":
                raise
            self.extension = None
            self.hooks.note(f"staying in double precision: {refusal}")

    def carry_out(self, keeps: bool) -> None:
        program, options, hooks, settings = self.program, self.options, self.hooks, self.hooks.settings.extended
        saved = hooks.resume
        if attempts := precision.asked_for(program, options, saved is not None and saved.words is not None, settings):
            whole = hooks._replace(resume=None) if saved and saved.groups is not None else hooks
            self.leader = self._leader(program, replace(options, presolve="off", chordal="off"), whole)
            reads_digits = precision.asks_for_digits(options, settings)
            self._extend(attempts, reads_digits and (not program.is_model or program.sense != 0))
        if not self.extension:
            self.run(leader := self._leader(program, options, hooks))
            self.leader, self.kept = leader, leader.to_keep() if keeps and not options.rigorous else None
            presolver = leader.best_presolver()
            judge = presolver.judge
            if not (judge.settled or judge.finished or leader.progress.limit):
                work = leader.spent, leader.iteration_operations
                if attempts := precision.as_remedy(presolver.written, options, judge.error, *work, settings):
                    self._extend(attempts, by_digits=False)
        if options.rigorous:
            self._prove()

    def _roughly_solved(self, program: Program, eps: float) -> Point | None:
        if self.leader.progress.limit in (Status.INTERRUPTED, Status.TIME_LIMIT):
            return None
        self.hooks.note("solving again with a margin, for the proof")
        options = replace(self.options, eps=eps, precision=DOUBLE, max_iters=None)
        hooks = Hooks(interrupted=self.hooks.interrupted, settings=replace(self.hooks.settings, max_attempts=1))
        try:
            self.run(leader := self._leader(program, options, hooks))
        except MemoryLimitError:  # that may cost a bound, but not the answer
            return None
        return _whole_point(leader)

    def _prove(self) -> None:
        from .proof import Bounds, proved_bounds

        judge, best = self.leader.best_presolver().judge, self.extension.best if self.extension else None
        if judge.status in INFEASIBLE or not judge.best:
            self.bounds = Bounds(causes=("the solve found no solution to start from",))
            return
        digits = best if not self.leader.best_presolver().splits_blocks else None
        with self.clock.timing("check"):
            self.bounds = proved_bounds(
                self.program,
                lambda: digits or _whole_point(self.leader) or self.program.origin(),
                digits.x.limbs if digits else None,
                self.threads,
                self.options.memory_limit,
                self._roughly_solved,
            )

    def result(self, reports: list[RankReport]) -> Result:
        result = result_of(self.leader, reports, self.threads.count)
        result = self.extension.completed(result) if self.extension else result
        return replace(result, bounds=self.bounds[:2], _unproved=self.bounds.causes) if self.bounds else result


def _whole_point(leader: Leader) -> Point | None:
    """Return a leader's best point with the blocks of the problem that it was given, unless that is a ray."""
    presolver = leader.best_presolver()
    if not presolver.judge.best or presolver.judge.error == float("inf"):
        return None
    solution = presolver.solution(presolver.judge.best, ray=False)
    return Point(solution.x(), solution.flat(dual=False), solution.flat(dual=True))
