"""Solves on a team.

Each rank keeps the workspace of the last set-up, and runs the attempts that the leader chooses. A session that `keeps`
its set-up can then take new numbers into it, for the next solve.
"""

from ..cholesky.libraries import lack_on_any_rank
from ..data.magnitudes import overflow_explained
from ..data.program import Program
from ..methods.base import Instruction, Workspace
from ..options import Options
from ..result import RankReport, Result
from ..runtime.clock import Clock
from ..runtime.memory import peak_bytes
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .hooks import Hooks
from .kept import Kept
from .leader import Leader
from .monitor import TeamMonitor
from .report import result_of


class Session:
    """One rank's state. All ranks must call `solve` alike, inside `team.together`."""

    def __init__(self, team: Team, keeps: bool = False) -> None:
        self.team, self.keeps, self.clock, self.threads = team, keeps, Clock(), Threads(1)
        self.workspace: Workspace | None = None
        self.kept: Kept | None = None  # on the leader

    def solve(self, program: Program | None, options: Options, hooks: Hooks) -> Result | None:
        """Only the leader has the problem, and gets the result."""
        team, threads, count = self.team, self.threads, self.threads.count
        kept, self.kept = self.kept, None
        threads.count, threads.shared = options.threads or team.default_threads(), not options.threads
        self.clock.restart()
        try:
            with overflow_explained(program), threads:
                if not self.keeps or not all(team.allgather(self.workspace is not None and threads.count == count)):
                    team.lacking, kept = lack_on_any_rank(team), None
                leader = Leader(program, options, hooks, team, threads.count, self.clock, kept) if program else None
                del kept  # if it is of no use, its memory is
                return self._run(leader)
        except BaseException:
            self.close(failed=True)
            raise

    def _run(self, leader: Leader | None) -> Result | None:
        team, most_bytes = self.team, 0
        monitor = TeamMonitor(leader, team, self.clock)
        instruction: Instruction | None = team.broadcast(leader.first_instruction()) if leader else team.receive()
        while instruction:
            if instruction.new_setup or instruction.new_numbers:
                self._set_up(leader, instruction.new_numbers)
            assert self.workspace
            outcome = self.workspace.run(instruction, monitor)
            most_bytes = max(most_bytes, self.workspace.nbytes)
            instruction = team.broadcast(leader.next_instruction(outcome)) if leader else team.receive()
        if self.keeps and leader:
            self.kept = leader.to_keep()
        if not self.keeps or not team.broadcast(self.kept is not None):
            self.close(failed=False)  # building the result needs memory too
        reports = team.allgather(RankReport(team.host, self.clock.phases["elements"], most_bytes, peak_bytes()))
        return result_of(leader, reports, self.threads.count) if leader else None

    def _set_up(self, leader: Leader | None, updates: bool) -> None:
        if not updates:
            self.close(failed=False)
        with self.clock.timing("plan"):
            local = self.team.scatter(leader.setup.local_problem if leader else None)
            self.workspace = local.workspace(self.team, self.threads, self.clock, self.workspace)

    def close(self, failed: bool) -> None:
        """Free the set-up. Unless it has `failed`, all ranks must do so together."""
        workspace, self.workspace, self.kept = self.workspace, None, None
        if workspace:
            workspace.close(failed)
