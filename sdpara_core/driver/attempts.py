"""One solve on a team: the attempts, their limits, and the result."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from ..data.program import Point, Program
from ..formats.checkpoint import Checkpoint
from ..ipm.loop import centred, iterates
from ..ipm.start import starting_point
from ..ipm.state import Iterate
from ..ipm.strategy import ATTEMPTS, CENTRE_BELOW, PATIENT_BELOW, Strategy, may_retry
from ..ipm.termination import Errors, Watch
from ..options import BACK_END_PATHS, Options
from ..planning.plan import back_end_for
from ..result import Progress, RankReport, Result, Status
from ..runtime.clock import Clock
from ..runtime.memory import peak_bytes
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from ..verdict.judge import Judge
from .hooks import Hooks
from .preparation import Preparation
from .workspace import Stage

Value = TypeVar("Value")


class Run:
    """Only the leader has the problem. It presolves, plans, judges and saves; all ranks iterate."""

    def __init__(self, options: Options, hooks: Hooks, team: Team, threads: Threads, clock: Clock) -> None:
        self.options, self.hooks, self.team, self.threads, self.clock = options, hooks, team, threads, clock
        self.stage: Stage | None = None
        self.iterations, self.attempts, self.scm_bytes, self.saved_at = 0, 0, 0, 0.0
        self.cholesky = back_end_for(options, "sparse" if options.scm == "sparse" else "dense", team.size)
        self.spent = 0.0  # predicted seconds
        self.limit: Status | None = None

    def _by_leader(self, work: Callable[[], Value]) -> Value:
        return self.team.share(work() if self.team.leads else None)  # type: ignore[return-value]

    def _open(self, program: Program) -> int:
        """Set up the leader's parts. Return the attempt to begin with."""
        options = self.options
        self.judge = Judge(program, options.eps)
        self.preparation = Preparation(program, options, self.team.size, self.team.neighbours, self.clock)
        self.resume = self.hooks.resume
        self.iterations = self.resume.iterations if self.resume else 0
        return min(max(self.resume.attempt, 0), len(ATTEMPTS) - 1) if self.resume else 0

    def solve(self, program: Program | None) -> Result | None:
        """Return the result on the leader."""
        first = self._by_leader(lambda: self._open(program))  # type: ignore[arg-type]
        try:
            if resumed := self._by_leader(lambda: self.resume is not None):
                self._attempt(first, resumed)
            for number in range(first, len(ATTEMPTS)):
                if self._by_leader(partial(self._worth_trying, ATTEMPTS[number])):
                    self._attempt(number, resumed=False)
        except BaseException:
            if self.stage:
                self.stage.back_end.abandon()
            raise
        self._close_stage()
        report = RankReport(self.team.host, self.clock.phases["elements"], self.scm_bytes, peak_bytes())
        reports = self.team.gather(report)
        return self._result(reports) if self.team.leads else None

    def _worth_trying(self, strategy: Strategy) -> bool:
        if self.judge.settled or self.limit is not None:
            return False
        return may_retry(
            self.attempts, self.spent, self.judge.grade.worst / self.options.eps
        ) and self.preparation.is_new(strategy)

    def _close_stage(self) -> None:
        if self.stage:
            self.scm_bytes = max(self.scm_bytes, self.stage.back_end.nbytes)
            self.team.check()
            self.stage.back_end.close()
        self.stage = None

    def _presolve_settles(self, strategy: Strategy) -> bool:
        return any(self.judge.offer_ray(ray) for ray in self.preparation.presolved(strategy).rays)

    def _set_stage(self, strategy: Strategy) -> Stage | None:
        """Return the stage for a strategy, or None if presolve has already decided the problem."""
        if self._by_leader(lambda: self._presolve_settles(strategy)):
            return None
        if self._by_leader(lambda: self.preparation.needs_new_stage(strategy)):
            self._close_stage()
            prepared = self._by_leader(lambda: self.preparation.for_strategy(strategy))
            with self.clock.timing("plan"):
                self.stage = Stage(prepared, self.team, self.threads, self.clock)
            self.cholesky = prepared.plan.cholesky
            if self.team.leads:
                self.hooks.note(self.preparation.describe(prepared, self.threads.count))
        return self.stage

    def _resumed_point(self, stage: Stage, strategy: Strategy) -> Iterate:
        def reduced() -> tuple[Point, float]:
            assert self.resume
            saved, self.resume = self.resume, None
            self.judge.offer_point(saved.point)
            return self.preparation.pipeline.forward(saved.point), saved.kappa / stage.units.objective

        (x, X, Y), kappa = self._by_leader(reduced)
        X, Y = stage.model.on_pattern(X[stage.model.span]), Y[stage.model.span].copy()
        mu = stage.model.inner(X, Y) / max(stage.model.cone.degree, 1)
        return Iterate(x, X, Y, (kappa or mu or 1.0) if strategy.embedded else 0.0)

    def _attempt(self, number: int, resumed: bool) -> None:
        strategy = ATTEMPTS[number]
        if not (stage := self._set_stage(strategy)):
            return
        self.attempts, before = self.attempts + 1, self.iterations
        stage.newton.scm.restart(single=strategy.shortcuts and stage.single)
        start = self._resumed_point(stage, strategy) if resumed else starting_point(stage.model, strategy)
        watch = Watch(stage.model, stage.units, self.options.eps, patient=stage.iteration_seconds < PATIENT_BELOW)
        path = enumerate(
            iterates(stage.newton, start, strategy, stage.correctors, lambda: watch.gap_is_closed, self.clock)
        )
        del start
        with self.clock.timing("blocks"):
            for count, (state, steps) in path:
                self.iterations += count > 0
                errors = watch.observe(state, stage.newton.accurate)
                limit, save = self._by_leader(partial(self._report, count, errors, steps))
                if watch.converged and stage.iteration_seconds < CENTRE_BELOW:
                    if self._offer(centred(stage.newton, state, self.clock), ray=False):
                        return
                    stage.model.cone.linearise(state.point.X, state.point.Y)
                if (watch.converged or watch.sees_ray) and self._offer(state.point, ray=not watch.converged):
                    return
                if save and watch.finite:
                    self._save(state.point, number, stage.units.objective)
                if limit or watch.stalled or count >= self.options.max_iters:
                    break
        self.spent += (
            self.iterations - before
        ) * stage.iteration_seconds + stage.newton.scm.solves * stage.solve_seconds
        if watch.best:
            self._offer(watch.best, ray=False)

    def _report(self, count: int, errors: Errors, steps: tuple[float, float]) -> tuple[Status | None, bool]:
        """Pass on the progress. Return the limit that is reached, if any, and whether to save a checkpoint."""
        options, now = self.options, self.clock.elapsed()
        self.hooks.progress(Progress(self.iterations, self.attempts, *errors, *steps, now))
        if self.hooks.interrupted():
            self.limit = Status.INTERRUPTED
        elif options.time_limit is not None and now >= options.time_limit:
            self.limit = Status.TIME_LIMIT
        elif count >= options.max_iters and self.attempts == 1:  # later ones only give way to the next
            self.limit = Status.ITERATION_LIMIT
        due = self.limit is not None or now - self.saved_at >= options.checkpoint_interval
        return self.limit, self.hooks.save is not None and due

    def _collected(self, point: Iterate) -> Point:
        return Point(point.x, self.team.collect(point.X), self.team.collect(point.Y))

    def _offer(self, iterate: Iterate, ray: bool) -> bool:
        """Have an iterate judged on the original data. Return whether that settles the problem."""
        with self.clock.timing("check"):
            point = self._collected(iterate)

            def verdict() -> bool:
                original = self.preparation.pipeline.undo(point, ray)
                return self.judge.offer_ray(original) if ray else self.judge.offer_point(original)

            return self._by_leader(verdict)

    def _save(self, iterate: Iterate, number: int, objective_unit: float) -> None:
        with self.clock.timing("check"):
            point = self._collected(iterate)
            if self.team.leads and self.hooks.save:
                original = self.preparation.pipeline.undo(point)
                self.hooks.save(Checkpoint(original, iterate.kappa * objective_unit, number, self.iterations))
                self.saved_at = self.clock.elapsed()

    def _result(self, reports: list[RankReport]) -> Result:
        judge, program = self.judge, self.judge.program
        if judge.point is None:
            judge.offer_point(Point(np.zeros(program.m), *np.zeros((2, program.layout.length))))
        assert judge.point
        status = judge.status if judge.settled else self.limit or judge.status
        primal, dual, dimacs, _ = judge.grade
        if program.swapped:
            swap = {Status.PRIMAL_INFEASIBLE: Status.DUAL_INFEASIBLE, Status.DUAL_INFEASIBLE: Status.PRIMAL_INFEASIBLE}
            status, primal, dual = swap.get(status, status), -dual, -primal
        cholesky, team = self.cholesky, (self.team.size, self.threads.count)
        return Result(
            status, primal, dual, dimacs, self.iterations, BACK_END_PATHS[cholesky], cholesky, *team,
            self.clock.seconds(), reports, judge.point, program.layout,
        )  # fmt: skip


def run(program: Program | None, options: Options, hooks: Hooks, team: Team) -> Result | None:
    """Solve on a team whose leader has the problem, and return the result there. Call it inside `team.together`."""
    clock = Clock()
    with np.errstate(all="ignore"), Threads(options.threads or team.default_threads()) as threads:
        return Run(options, hooks, team, threads, clock).solve(program)
