"""A rank's side of the interior-point method: it follows the path, and has the monitor look at it."""

from typing import NamedTuple, Self

from ...cholesky.system import SchurSystem
from ...data.program import Point
from ...operators.variables import Variables
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ..base import Claim, Instruction, Monitor, Outcome, Start, Workspace
from ..goal import Goal
from ..settings import IpmSettings
from .distribution import Subproblem
from .effort import Effort, effort_for
from .loop import centred, iterates
from .newton import Newton
from .scaled_data import ScaledData
from .schur_system import schur_system
from .start import starting_point
from .state import Iterate, State
from .termination import Termination
from .warm_start import warm_start


class LocalProblem(NamedTuple):
    part: Subproblem
    goal: Goal
    settings: IpmSettings
    same_matrices: bool  # whether an update changes only c and F_0

    def workspace(self, team: Team, threads: Threads, clock: Clock, earlier: "PathFollower | None") -> "PathFollower":
        return PathFollower(self, team, threads, clock, earlier)


class PathFollower(Workspace):
    scm: SchurSystem
    effort: Effort
    data: ScaledData

    def __init__(self, local: LocalProblem, team: Team, threads: Threads, clock: Clock, earlier: Self | None) -> None:
        part, self.goal, self.settings, same_matrices = local
        self.clock, self.operations = clock, part.iteration_operations
        self.is_small = self.operations < self.settings.small_below
        if self.operations < self.settings.one_thread_below:
            threads = threads.alone()
        if earlier and earlier.data.reload(part.program):
            self.data = earlier.data
        else:
            variables = Variables(part.program.m, team, part.subdomain if part.divides_x else None)
            self.data = ScaledData(part.program, variables, threads, earlier.data.cone if earlier else None)
        if earlier:
            is_kept = same_matrices or earlier.scm.elements.reload(part.program)
            self.scm = earlier.scm if is_kept else schur_system(part, team, threads, clock, earlier.scm.back_end)
            self.effort = earlier.effort
        else:
            self.scm = schur_system(part, team, threads, clock)
            self.effort = team.broadcast(effort_for(part, self.scm.elements.column_seconds, self.settings, team))
        self.newton = Newton(self.data, self.scm, self.settings)
        # In a polyhedral cone, x and Y are as near to a solution off the central path as on it.
        self.centres = self.is_small and bool(team.total(not part.program.layout.row_is_scalar.all()))
        self.solution: Iterate | None = earlier.solution if earlier else None  # the last one that was accepted

    @property
    def nbytes(self) -> int:
        return self.scm.back_end.nbytes

    def close(self, failed: bool) -> None:
        if failed:
            self.scm.back_end.abandon()
        else:
            self.scm.back_end.close()

    def run(self, instruction: Instruction, monitor: Monitor) -> Outcome:
        variant, settings, effort, newton = instruction.variant, self.settings, self.effort, self.newton
        patience = settings.patient if self.operations < settings.patient_below else settings.brisk
        end = Termination(self.data, self.goal, patience, settings)
        start, is_warm = self._start(instruction, monitor)
        newton.restart(variant.shortcuts and effort.single)
        path = iterates(newton, start, variant, effort.correctors, lambda: end.gap_is_closed, self.clock)
        del start
        count, answered = 0, False
        with self.clock.timing("blocks"):
            for count, (state, steps) in enumerate(path):
                errors = end.observe(state, newton.accurate)
                stop, save = monitor.step(count, errors, steps, settings.max_iters)
                if answered := self._is_answer(state, end, instruction, monitor):
                    self.solution = (end.best or state).point
                    break
                if save and end.finite:
                    monitor.save(self._whole(state.point), state.point.kappa)
                if (
                    stop
                    or self._spent(count) > instruction.budget
                    or end.stalled(instruction.bounds_aside)
                    or (is_warm and end.warm_start_fails())
                ):
                    break
            if end.best and not answered:
                monitor.offer(self._whole(end.best.point), Claim.BEST_SO_FAR)
        return Outcome(end.symptoms(), self._spent(count), self.operations)

    def _spent(self, iterations: int) -> float:
        return float(self.operations * (iterations + self.scm.solves * self.effort.solve_share))

    def _start(self, instruction: Instruction, monitor: Monitor) -> tuple[Iterate, bool]:
        """Return the first iterate, and whether it is a warm start."""
        solution, self.solution = self.solution, None
        if instruction.start is Start.CHECKPOINT:
            return self.resumed(monitor, instruction.variant.embedded), False
        usual = starting_point(self.data, instruction.variant, self.settings)
        if instruction.start is Start.BEST_POINT:
            solution = self.resumed(monitor, embedded=False)
        if instruction.start is not Start.COLD and solution:
            return warm_start(self.data, solution, usual, self.settings), True
        return usual, False

    def resumed(self, monitor: Monitor, embedded: bool) -> Iterate:
        (x, X, Y), kappa = monitor.start()
        X = self.data.on_pattern(X)
        mu = self.data.inner(X, Y) / max(self.data.cone.degree, 1)
        return Iterate(x, X, Y, float(kappa or mu or 1.0) if embedded else 0.0)

    def _is_answer(self, state: State, end: Termination, instruction: Instruction, monitor: Monitor) -> bool:
        """Offer an iterate that may end the attempt. Return whether it does."""
        if end.converged and end.best and end.history[-1][0] > 2 * end.best_score:  # rounding has spoilt the last step
            return monitor.offer(self._whole(end.best.point), Claim.SOLUTION)
        if end.converged and self.centres and instruction.start is not Start.BEST_POINT:
            if monitor.offer(self._whole(centred(self.newton, state, self.clock)), Claim.SOLUTION):
                return True
            self.data.cone.linearise(state.point.X, state.point.Y)
        claims = [Claim.SOLUTION] if end.converged else [Claim.RAY] if end.sees_ray else []
        if end.diverging and instruction.bounds_aside:
            claims.append(Claim.DIVERGING)
        return any(monitor.offer(self._whole(state.point), claim) for claim in claims)

    def _whole(self, iterate: Iterate) -> Point:
        with self.clock.timing("check"):
            return self.data.gathered(Point(iterate.x, iterate.X, iterate.Y))
