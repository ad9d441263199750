"""A solve on a team.

Each rank keeps the workspace of the last set-up, and runs the attempts that the leader chooses.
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
from .leader import Leader
from .monitor import TeamMonitor
from .report import result_of


class Session:
    """One rank's state during a solve. The leader's constructor presolves, and a set-up is kept until `close`."""

    def __init__(self, program: Program | None, options: Options, hooks: Hooks, team: Team, threads: Threads) -> None:
        self.team, self.threads, self.clock = team, threads, Clock()
        team.lacking = lack_on_any_rank(team)
        self.leader = Leader(program, options, hooks, team, threads.count, self.clock) if program else None
        self.workspace: Workspace | None = None
        self.most_bytes = 0  # that this rank has held for a linear system

    def _set_up(self) -> None:
        self.close(failed=False)
        with self.clock.timing("plan"):
            local = self.team.scatter(self.leader.setup.local_problem if self.leader else None)
            self.workspace = local.workspace(self.team, self.threads, self.clock)

    def solve(self) -> Result | None:
        """Return the result on the leader."""
        team, leader = self.team, self.leader
        monitor = TeamMonitor(leader, team, self.clock)
        instruction: Instruction | None = team.broadcast(leader.first_instruction()) if leader else team.receive()
        while instruction:
            if instruction.new_setup:
                self._set_up()
            assert self.workspace
            outcome = self.workspace.run(instruction, monitor)
            self.most_bytes = max(self.most_bytes, self.workspace.nbytes)
            instruction = team.broadcast(leader.next_instruction(outcome)) if leader else team.receive()
        self.close(failed=False)  # building the result needs memory too
        reports = team.allgather(RankReport(team.host, self.clock.phases["elements"], self.most_bytes, peak_bytes()))
        return result_of(leader, reports, self.threads.count) if leader else None

    def close(self, failed: bool) -> None:
        workspace, self.workspace = self.workspace, None
        if workspace:
            workspace.close(failed)


def run(program: Program | None, options: Options, hooks: Hooks, team: Team) -> Result | None:
    """Solve on a team whose leader has the problem, and return the result there. Call it inside `team.together`."""
    wanted = options.threads or team.default_threads()
    with overflow_explained(program), Threads(wanted, shared=not options.threads) as threads:
        session = Session(program, options, hooks, team, threads)
        try:
            return session.solve()
        finally:
            session.close(failed=True)
