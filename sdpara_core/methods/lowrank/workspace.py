"""The loop of the low-rank method (Burer and Monteiro 2003). An iteration is one trust-region step on R.

Once the gradient is within a tolerance, a *round* ends. Its multipliers are taken, faint columns are dropped, and new
ones come where the slack is negative. If nothing is left to mend, the judge is asked to certify the point.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import F64
from ...data.program import Point
from ...runtime.clock import Clock
from ...runtime.native.routines import LANES
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ..base import Claim, Instruction, Monitor, Outcome, Start, Symptoms, Workspace
from ..goal import Errors, Goal
from ..settings import LowRankSettings
from .lagrangian import Lagrangian, State
from .statement import Part
from .steps import Steps

import os
T = {k: float(os.environ.get(k, v)) for k, v in dict(SIG=1, TOL=0.2, UP=3, TE=0.1, ROUND=15, DEBUG=0).items()}

class LocalProblem(NamedTuple):
    part: Part
    goal: Goal  # its one `row` turns an eigenvalue of the slack into an error
    constant: float
    settings: LowRankSettings

    def workspace(self, team: Team, threads: Threads, clock: Clock, earlier: object) -> "Factoriser":
        return Factoriser(self, team, threads, clock)


class Factoriser(Workspace):
    def __init__(self, local: LocalProblem, team: Team, threads: Threads, clock: Clock) -> None:
        part, self.goal, self.constant, self.settings = local
        self.f, self.team, self.clock = Lagrangian(part, team, threads), team, clock
        self.steps = Steps(self.f, self.settings)

    @property
    def nbytes(self) -> int:
        return self.steps.cholesky.cholesky.back_end.nbytes if self.steps.cholesky else 0

    def _start(self, start: Start, monitor: Monitor) -> State:
        f = self.f
        if start is Start.COLD:
            f.sigma, rank = T["SIG"], max(LANES, 2 * f.part.unit_shape[0])
            R = self.steps.rng.standard_normal((f.rows, rank)) / math.sqrt(rank)
        else:
            (x, _, R), f.sigma = monitor.start()
            f.x = x[: f.m]
        return self.steps.with_columns(R, R[:, :0])

    def _errors(self, at: State, negative: float) -> Errors:
        goal, effect = self.goal, float(at.x @ at.residual)
        primal, dual = (goal.objective * each + self.constant for each in (effect - at.cost, -at.cost))
        equations = float(np.linalg.norm(at.residual * goal.constraint, np.inf if goal.objective_floor else 2)) if self.f.m else 0.0
        size = min(abs(primal), abs(dual)) if goal.objective_floor else goal.hoped_floor + abs(primal) + abs(dual)
        errors = Errors(primal, dual, negative * goal.row[0], equations, float(np.divide(abs(primal - dual), size + 1e-300)))
        return self.team.broadcast(errors)

    def _whole(self, at: State) -> Point:
        with self.clock.timing("check"):
            multipliers = np.array([at.on_trace]) if self.f.trace else self.team.gather(at.units.multipliers)
            return Point(np.append(at.x, multipliers), np.zeros(0), self.team.gather(at.R[: self.f.rows].ravel()))

    def _stationarity(self, at: State) -> float:
        return math.sqrt(at.gradient_squared / self.f.n)

    def run(self, instruction: Instruction, monitor: Monitor) -> Outcome:
        f, steps, settings, eps = self.f, self.steps, self.settings, self.goal.eps
        allowed, begun = eps / self.goal.row[0], f.operations  # of the slack's eigenvalues
        with self.clock.timing("steps"):
            at = self._start(instruction.start, monitor)
            tolerance = min(settings.first_tolerance, max(self._stationarity(at) / 10, allowed / 10))
            negative, products, in_round, searched = self._stationarity(at), 0, 0, settings.least_search
            infeasibility, best, best_at, record_at = math.inf, math.inf, 0, begun
            for count in itertools.count():
                errors = self._errors(at, max(negative, self._stationarity(at)))
                stop, save = monitor.step(count, errors, (1.0, 1.0), settings.max_iters)
                if save and math.isfinite(errors.worst):
                    monitor.save(self._whole(at), f.sigma)
                if errors.worst < best / 2:
                    best, best_at = errors.worst, count
                is_paused = f.operations - begun > instruction.budget
                if stop or is_paused or count > settings.patience + 2 * best_at or not errors.worst < math.inf:
                    monitor.offer(self._whole(at), Claim.DIVERGING if is_paused else Claim.BEST_SO_FAR)
                    break
                at, more = steps.newton(at, tolerance)
                products, in_round = products + more, in_round + 1
                if (stationarity := self._stationarity(at)) > tolerance and in_round < T["ROUND"]:
                    continue

                R, in_range = steps.rotated(at, min(1e-2, errors.worst))
                below = max(allowed / 2, 2 * stationarity, -2 * in_range)
                values, columns = steps.negative_directions(at, below, max(searched, products))
                negative = max(-in_range, -values.min(initial=0.0))
                errors = self._errors(at, max(negative, stationarity))
                if T["DEBUG"]: print(f"{self.clock.elapsed():.2f} it={count} rank={R.shape[1]}+{len(values)} prod={products} g={stationarity:.0e} in={in_range:.0e} neg={negative:.0e} eq={errors.dual:.0e} gap={errors.gap:.0e} sig={f.sigma:.0e} shift={steps.cholesky and steps.cholesky.shift}")
                if errors.worst <= eps and not len(values):
                    if monitor.offer(self._whole(at), Claim.SOLUTION):
                        is_paused = False
                        break
                    searched = 2 * max(searched, products)
                before, infeasibility = infeasibility, self.team.broadcast(float(np.linalg.norm(at.residual)) / math.sqrt(f.n))
                f.x = at.x
                if infeasibility > before / 4 and stationarity <= tolerance and max(errors.dual, errors.gap) > eps / 2:
                    f.sigma *= T["UP"]
                elif stationarity > tolerance:
                    f.sigma /= 2
                at = steps.with_columns(R, columns)
                wanted = T["TE"] * max(negative, errors.worst / self.goal.row[0])
                tolerance = max(min(tolerance, wanted) if len(values) else min(wanted, T["TOL"] * tolerance), allowed / 1e3)
                products = in_round = 0
        spent = f.operations - begun
        return Outcome(Symptoms(cut_short=is_paused), spent, spent / max(count, 1), f.sigma)
