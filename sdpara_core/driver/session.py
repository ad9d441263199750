"""Solves on a team.

Each rank keeps the workspace of the last set-up, and runs the attempts that the leader chooses. A session that `keeps`
its set-up can then take new numbers into it, for the next solve.
"""

from ..data.magnitudes import overflow_explained
from ..data.program import Program
from ..errors import InputError
from ..formats.checkpoint import Checkpoint
from ..methods.base import Instruction, Outcome, Workspace
from ..methods.ipm.schur_system import lack_on_any_rank
from ..options import Options
from ..result import RankReport, Result
from ..runtime.clock import Clock
from ..runtime.memory import peak_bytes
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .hooks import Hooks
from .kept import KeptSetup
from .leader import Leader
from .monitor import TeamMonitor
from .solve import Solve


class Session:
    """One rank's state. All ranks must call `solve` alike, inside `team.together`."""

    def __init__(self, team: Team, keeps: bool = False) -> None:
        self.team, self.keeps, self.clock, self.threads = team, keeps, Clock(), Threads(1)
        self.workspace: Workspace | None = None
        self.is_set_up = False  # even on a rank that has no part in the set-up
        self.kept: KeptSetup | Checkpoint | None = None  # on the leader

    def solve(self, program: Program | None, options: Options, hooks: Hooks) -> Result | None:
        """Only the leader has the problem, and gets the result."""
        team, threads, count = self.team, self.threads, self.threads.count
        kept, self.kept = self.kept, None
        threads.count, threads.shared = options.threads or team.default_threads(), not options.threads
        if threads.count > 1 and not team.allows_threads:
            raise InputError(
                "MPI was started for one thread only; use threads=1, or mpi4py.rc.thread_level = 'funneled'"
            )
        self.clock.restart()
        try:
            with overflow_explained(program), threads:
                if not self.keeps or not all(team.allgather(self.is_set_up and threads.count == count)):
                    team.lacking, kept = lack_on_any_rank(team), None
                solve = Solve(program, options, hooks, team, threads, self.clock, self._lead) if program else None
                if solve:
                    solve.kept, kept = kept, None
                return self._run(solve)
        except BaseException:
            self.close(failed=True)
            raise

    def _run(self, solve: Solve | None) -> Result | None:
        team, self.most_bytes = self.team, 0
        if solve:
            solve.carry_out(self.keeps)
            team.broadcast(None)
            self.kept = solve.kept
        else:
            while instruction := team.receive():
                self._follow(instruction)
        if not self.keeps or not team.broadcast(self.kept is not None):
            self.close(failed=False)  # building the result needs memory too
        reports = team.allgather(RankReport(team.host, self.clock.phases["elements"], self.most_bytes, peak_bytes()))
        return solve.result(reports) if solve else None

    def _lead(self, leader: Leader, instruction: Instruction) -> Outcome:
        return self._attempt(self.team.broadcast(instruction), leader)

    def _follow(self, instruction: Instruction) -> None:
        if instruction.is_shared:
            self._attempt(instruction, None)
        elif instruction.new_setup:
            self.close(failed=False)
            self.is_set_up = True

    def _attempt(self, instruction: Instruction, leader: Leader | None) -> Outcome:
        team = self.team if instruction.is_shared else Team()
        if instruction.new_setup or instruction.new_numbers:
            self._set_up(team, leader, instruction.new_numbers)
        assert self.workspace
        outcome = self.workspace.run(instruction, TeamMonitor(leader, team, self.clock))
        self.most_bytes = max(self.most_bytes, self.workspace.nbytes)
        return outcome

    def _set_up(self, team: Team, leader: Leader | None, updates: bool) -> None:
        if not updates:
            self.close(failed=False)
        with self.clock.timing("plan"):
            local = team.scatter(leader.local_problem if leader else None)
            self.workspace, self.is_set_up = local.workspace(team, self.threads, self.clock, self.workspace), True

    def close(self, failed: bool) -> None:
        """Free the set-up. Unless it has `failed`, all ranks must do so together."""
        workspace, self.workspace, self.kept = self.workspace, None, None
        self.is_set_up = False
        if workspace:
            workspace.close(failed)
