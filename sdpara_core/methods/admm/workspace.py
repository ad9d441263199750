"""A rank's side of ADMM: it iterates, adapts the penalty, and has the monitor look at the points."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64
from ...data.program import Point
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ..base import Claim, Instruction, Monitor, Outcome, Start, Symptoms, Workspace
from ..goal import Goal
from ..settings import AdmmSettings
from .data import Constraints, Objective
from .linear_system import LinearSystem
from .measures import Measures, measure
from .pace import Pace, Work
from .penalty import Penalty
from .splitting import Splitting


class LocalProblem(NamedTuple):
    objective: Objective
    constraints: Constraints  # of this rank's blocks
    system: LinearSystem | None  # on the leader
    goal: Goal
    work: Work
    settings: AdmmSettings

    def workspace(self, team: Team, threads: Threads, clock: Clock, earlier: "Splitter | None") -> "Splitter":
        splitter = Splitter(self, team, threads, clock)
        splitter.solution = earlier.solution if earlier else None
        return splitter


class Splitter(Workspace):
    def __init__(self, local: LocalProblem, team: Team, threads: Threads, clock: Clock) -> None:
        objective, self.constraints, self.system, self.goal, self.work, self.settings = local
        self.team, self.clock = team, clock
        self.splitting = Splitting(objective, self.constraints, self.system, self.settings, team, threads, clock)
        self.solution: tuple[F64, F64, float] | None = None  # the last X and Y that were accepted, and their penalty

    @property
    def nbytes(self) -> int:
        return self.system.nbytes if self.system else 0

    def run(self, instruction: Instruction, monitor: Monitor) -> Outcome:
        s, settings, team, weights = self.splitting, self.settings, self.team, self.constraints.weights
        pace, penalty = Pace(self.goal.eps, instruction.budget, settings), Penalty(settings)
        best: tuple[F64, F64, F64] | None = None
        with self.clock.timing("steps"):
            solution, self.solution = self.solution, None
            if instruction.start is Start.LAST_SOLUTION and solution:
                s.restart(solution[0] * weights, solution[1] / weights, solution[2])
            else:
                self._start(
                    monitor if instruction.start in (Start.CHECKPOINT, Start.PAUSED) else None, instruction.start
                )
            spent_before = self._operations()
            for count in itertools.count():
                now = measure(s, self.goal)
                score, residual = team.broadcast((now.score, s.residual))
                if pace.observe(score, residual, self._operations() - spent_before) or not best:
                    best = now.x, s.X.copy(), now.Y
                errors = now.errors.from_other_side() if self.goal.other_side else now.errors
                stop, save = monitor.step(count, errors, (1.0, 1.0), settings.max_iters)
                if answered := self._is_answer(now, pace, instruction, monitor):
                    self.solution = s.X / weights, now.Y * weights, s.penalty
                    break
                if save and math.isfinite(score):
                    monitor.save(self._whole(now.x, s.X, now.Y), 0.0)
                if pace.gives_up() or stop:
                    pace.is_over_budget |= stop and instruction.budget < math.inf
                    best = (now.x, s.X, now.Y) if pace.is_over_budget and math.isfinite(score) else best  # it may go on
                    break
                if factor := penalty.change(s, now.Y):
                    s.restart(s.X, now.Y, factor * s.penalty)
                del now
                s.advance(settings.steps)
            if best and not answered:
                monitor.offer(self._whole(*best), Claim.BEST_SO_FAR)
        symptoms = Symptoms(size=team.broadcast(1 + float(np.linalg.norm(s.x))), cut_short=pace.is_over_budget)
        return Outcome(symptoms, self._operations() - spent_before, self.work.of(1, settings.steps), s.penalty)

    def _operations(self) -> float:
        return self.work.of(self.splitting.projections, self.splitting.linear_steps)

    def _start(self, monitor: Monitor | None, start: Start) -> None:
        s, weights = self.splitting, self.constraints.weights
        s.single, s.newton_length = not monitor, 0.0
        if monitor:
            point, penalty = monitor.start()
            X, Y = self.constraints.packing.packed(*point[1:])
            X, Y = X * weights, Y / weights
            s.restart(X, Y, penalty if start is Start.PAUSED else self._penalty_for(s.norm(X), s.norm(Y)))
        else:
            slope = s.objective.at(np.zeros(len(s.objective.c)))[1]
            s.restart(0 * weights, 0 * weights, self._penalty_for(s.norm(s.b / weights), float(np.linalg.norm(slope))))

    def _penalty_for(self, primal_size: float, dual_size: float) -> float:
        ratio = dual_size / primal_size if 0 < primal_size * dual_size < math.inf else 1.0
        return self.team.broadcast(ratio)

    def _is_answer(self, now: Measures, pace: Pace, instruction: Instruction, monitor: Monitor) -> bool:
        """Offer what may end the attempt. Return whether it does."""
        s = self.splitting
        if pace.is_worth_judging:
            if monitor.offer(self._whole(now.x, s.X, now.Y), Claim.SOLUTION):
                return True
            pace.was_refused(monitor.last_error())
        if not pace.suspects_a_ray():
            return False
        if monitor.offer(self._whole(*s.rays()), Claim.RAY):
            return True
        return instruction.bounds_aside and monitor.offer(self._whole(now.x, s.X, now.Y), Claim.DIVERGING)

    def _whole(self, x: F64, X: F64, Y: F64) -> Point:
        with self.clock.timing("check"):
            packing, _, _, weights = self.constraints
            return Point(x, *map(self.team.gather, packing.unpacked(X / weights, Y * weights)))
