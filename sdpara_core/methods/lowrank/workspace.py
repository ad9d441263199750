"""The loop of the low-rank method (Burer and Monteiro 2003). An iteration is one trust-region step on R.
With a fixed diagonal and nothing else, sweeps of coordinate descent take its place while they pay.

Once the gradient is within a tolerance, a *round* ends. Its multipliers are taken, faint columns are dropped, and new
ones come where the slack is negative. If nothing is left to mend, the judge is asked to certify the point.
"""

import itertools
import math
from dataclasses import dataclass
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
from .sweeps import Sweeps


class LocalProblem(NamedTuple):
    part: Part
    goal: Goal  # its one `row` turns an eigenvalue of the slack into an error
    constant: float
    settings: LowRankSettings

    def workspace(self, team: Team, threads: Threads, clock: Clock, earlier: object) -> "Factoriser":
        return Factoriser(self, team, threads, clock)


@dataclass
class Round:
    """What the current round aims at and has spent, and what the last one found."""

    tolerance: float  # of the gradient
    negative: float  # the magnitude of the slack's least eigenvalue, as far as it is known
    least_search: int  # products, in the search for that eigenvalue
    steps: int = 0
    products: int = 0
    in_range: float = 0.0  # the slack's least eigenvalue on the range of R
    infeasibility: float = math.inf
    is_doubled: bool = False
    is_degenerate: bool = False  # the equations outnumber the entries of the strong columns, so x is not unique
    since_margin: float = math.inf  # rounds


class Factoriser(Workspace):
    def __init__(self, local: LocalProblem, team: Team, threads: Threads, clock: Clock) -> None:
        part, self.goal, self.constant, self.settings = local
        self.f, self.team, self.clock = Lagrangian(part, team, threads), team, clock
        self.steps = Steps(self.f, self.settings)
        self.sweeps = Sweeps(self.f, self.settings) if team.total(len(part.colours)) else None
        self.allowed = self.goal.eps / self.goal.row[0]  # the magnitude of a negative eigenvalue of the slack

    @property
    def nbytes(self) -> int:
        return self.steps.cholesky.nbytes if self.steps.cholesky else 0

    def _start(self, start: Start, monitor: Monitor) -> State:
        f = self.f
        f.margin = 0.0
        if start is Start.COLD:
            f.sigma, rank = self.settings.first_penalty, max(LANES, 2 * f.part.unit_shape[0])
            R = self.steps.rng.standard_normal((f.rows, rank)) / math.sqrt(rank)
        else:
            (x, _, R), f.sigma = monitor.start()
            f.x = x[: f.m]
        return self.steps.with_columns(R, R[:, :0])

    def _errors(self, at: State, negative: float) -> Errors:
        goal, effect = self.goal, float(at.x @ at.residual)
        primal, dual = (goal.objective * each + self.constant for each in (effect - at.cost, -at.cost))
        equations = (
            float(np.linalg.norm(at.residual * goal.constraint, np.inf if goal.objective_floor else 2))
            if self.f.m
            else 0.0
        )
        size = min(abs(primal), abs(dual)) if goal.objective_floor else goal.hoped_floor + abs(primal) + abs(dual)
        errors = Errors(
            primal, dual, negative * goal.row[0], equations, float(np.divide(abs(primal - dual), size + 1e-300))
        )
        return self.team.broadcast(errors)

    def _whole(self, at: State) -> Point:
        with self.clock.timing("check"):
            multipliers = np.array([at.on_trace]) if self.f.trace else self.team.gather(at.units.multipliers)
            return Point(np.append(at.x, multipliers), np.zeros(0), self.team.gather(at.R[: self.f.rows].ravel()))

    def _stationarity(self, at: State) -> float:
        return math.sqrt(at.gradient_squared / self.f.n)

    def run(self, instruction: Instruction, monitor: Monitor) -> Outcome:
        f, settings, begun = self.f, self.settings, self.f.operations
        with self.clock.timing("steps"):
            at = self._start(instruction.start, monitor)
            first = self._stationarity(at)
            now = Round(min(settings.first_tolerance, max(first, self.allowed) / 10), first, settings.least_search)
            best, best_at, is_paused = math.inf, 0, False
            for count in itertools.count():
                errors = self._errors(at, max(now.negative, self._stationarity(at)))
                stop, save = monitor.step(count, errors, (1.0, 1.0), settings.max_iters)
                if save and math.isfinite(errors.worst):
                    monitor.save(self._whole(at), f.sigma)
                if errors.worst < best / 2:
                    best, best_at = errors.worst, count
                is_paused = f.operations - begun > instruction.budget
                if stop or is_paused or count > settings.patience + 2 * best_at or not errors.worst < math.inf:
                    monitor.offer(self._whole(at), Claim.DIVERGING if is_paused else Claim.BEST_SO_FAR)
                    break
                at, is_round_over = self.sweeps.step(at, self.allowed) if self.sweeps else self._newton(at, now)
                if not is_round_over:
                    continue
                W, columns, errors = self._examine(at, errors, now)
                if errors.worst <= self.goal.eps and not columns.shape[1]:
                    if monitor.offer(self._whole(at), Claim.SOLUTION):
                        break
                    if not self.sweeps:  # the judge has seen what the search missed
                        now.least_search = 2 * max(now.least_search, now.products)
                at = self._next_round(at, W, columns, errors, now)
        spent = f.operations - begun
        return Outcome(Symptoms(cut_short=is_paused), spent, spent / max(count, 1), f.sigma)

    def _next_round(self, at: State, W: F64, columns: F64, errors: Errors, now: Round) -> State:
        if self.sweeps and columns.shape[1]:
            rank = W.shape[1]
            return self.sweeps.widened(at, W, self._more_columns(rank, now, 3 * rank), self.steps.rng)
        if self.sweeps and self.sweeps.relax_further():
            return at
        self.sweeps, R = None, at.R[: self.f.rows] @ W
        self._update_multipliers(at, R, errors, now)
        self._tighten(at, errors, now, has_grown=columns.shape[1] > 0)
        return self.steps.with_columns(R, columns)

    def _newton(self, at: State, now: Round) -> tuple[State, bool]:
        at, products = self.steps.newton(at, now.tolerance)
        now.products, now.steps = now.products + products, now.steps + 1
        is_long = now.steps >= self.settings.steps_in_round or self._is_singular(now)
        return at, is_long or not self._stationarity(at) > now.tolerance

    def _is_singular(self, now: Round) -> bool:
        """Faint columns make the Hessian nearly singular. New multipliers then help more than further products."""
        return now.is_degenerate and now.products > self.settings.products_in_round

    def _more_columns(self, rank: int, now: Round, widest: float) -> int:
        """On random graphs, the slack's least eigenvalue falls with the square of the rank."""
        hoped = min(rank * math.sqrt(2 * now.negative / self.allowed), widest)
        return LANES * math.ceil(max(hoped, rank + 1) / LANES) - rank

    def _examine(self, at: State, errors: Errors, now: Round) -> tuple[F64, F64, Errors]:
        """Return the rotation onto the columns to keep, those to add, and the errors with the slack's eigenvalue."""
        stationarity = self._stationarity(at)
        W, now.in_range = self.steps.rotation(at, self.settings.faint * min(self.settings.faint, errors.worst))
        below = max(self.allowed / 2, 2 * stationarity, -2 * now.in_range)
        most = now.least_search * self.sweeps.count if self.sweeps else max(now.least_search, now.products // 2)
        values, columns = self.steps.negative_directions(at, below, most)
        now.negative = max(-now.in_range, -values.min(initial=0.0))
        if len(values) > LANES / 2 and not self.sweeps:
            rank = W.shape[1]
            wanted = self._more_columns(rank, now, min(2 * rank, max(rank + 2 * LANES, 1.5 * rank)))
            more = (self.steps.negative_directions(at, below, most)[1] for _ in range((wanted - 1) // len(values)))
            columns = np.hstack([columns, *more])[:, :wanted]
        return W, columns, self._errors(at, max(now.negative, stationarity))

    def _update_multipliers(self, at: State, R: F64, errors: Errors, now: Round) -> None:
        f = self.f
        # A faint column shrinks slowly under the plain update. Every other round therefore takes a double step.
        squares = np.diagonal(f.gram(R, R))
        is_strong = squares >= self.settings.faint * squares[0]
        now.is_degenerate = f.m > f.n * is_strong.sum()
        f.margin = self._margin(not is_strong.all(), errors, now)
        if f.margin:
            f.Q = R[:, is_strong] / np.sqrt(squares[is_strong])
        now.is_doubled = not (now.is_doubled or is_strong.all() or f.margin)
        f.x = at.x + now.is_doubled * f.sigma * at.residual
        before, now.infeasibility = now.infeasibility, self.team.broadcast(float(np.linalg.norm(at.residual)))
        equations_lag = max(errors.dual, errors.gap) > max(self.goal.eps / 2, errors.primal)
        if now.infeasibility > before / 4 and equations_lag and self._stationarity(at) <= now.tolerance:
            was_easy = now.steps < self.settings.steps_in_round / 2
            f.sigma *= self.settings.penalty_growth ** (2 if was_easy else 1)

    def _margin(self, has_faint: bool, errors: Errors, now: Round) -> float:
        """Faint columns linger while x creeps up to the boundary of the optimal multipliers from outside.

        So some rounds ask for a slack with a margin off the range Q of the other columns. That takes x inside.
        """
        rounds = self.settings.rounds_with_margin
        now.since_margin += 1
        if now.since_margin >= 2 * rounds and has_faint and self._is_singular(now):
            now.since_margin = 0
            return min(self.settings.margin, 10 * errors.worst)
        return self.f.margin if now.since_margin < rounds else 0.0

    def _tighten(self, at: State, errors: Errors, now: Round, has_grown: bool) -> None:
        """Begin the next round. Its tolerance follows the errors down, as far as the certificate needs."""
        wanted = max(now.negative, errors.worst / self.goal.row[0]) / 10
        needed = self.allowed / 4 * self.settings.least_search / now.least_search
        needed *= min(1, self._stationarity(at) / max(-now.in_range, 1e-300))
        if self.f.m:  # the multipliers are about to move, so far more digits than they have are wasted
            needed = max(needed, wanted / 100)
        now.tolerance = max(min(wanted, now.tolerance if has_grown else now.tolerance / 10), needed)
        now.products = now.steps = 0
