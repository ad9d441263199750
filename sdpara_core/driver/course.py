"""One solve on a team: attempts, for as long as the leader orders them."""

from ..cholesky.libraries import lack_on_any_rank
from ..data.magnitudes import overflow_explained
from ..data.program import Program
from ..methods.ipm.attempt import Attempt
from ..methods.ipm.workspace import Workspace
from ..options import Options
from ..result import RankReport, Result
from ..runtime.clock import Clock
from ..runtime.memory import peak_bytes
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .hooks import Hooks
from .leader import Leader, Order
from .report import result_of


def _follow_orders(leader: Leader | None, team: Team, threads: Threads, clock: Clock) -> int:
    """Return the most bytes that this rank has held for an SCM."""
    scm_bytes = 0
    order: Order | None = team.broadcast(leader.first_order()) if leader else team.receive()
    while order:
        with clock.timing("plan"):
            workspace = Workspace(team.scatter(leader.prepared.local_problem if leader else None), team, threads, clock)
        try:
            while True:
                outcome = Attempt(workspace, leader, clock).run(order)
                order = team.broadcast(leader.next_order(outcome)) if leader else team.receive()
                if not order or order.new_program:
                    break
            team.check()
        except BaseException:
            workspace.back_end.abandon()
            raise
        scm_bytes = max(scm_bytes, workspace.back_end.nbytes)
        workspace.back_end.close()
        del workspace
    return scm_bytes


def run(program: Program | None, options: Options, hooks: Hooks, team: Team) -> Result | None:
    """Solve on a team whose leader has the problem, and return the result there. Call it inside `team.together`."""
    clock = Clock()
    wanted = options.threads or team.default_threads()
    with overflow_explained(program), Threads(wanted, shared=not options.threads) as threads:
        team.lacking = lack_on_any_rank(team)
        leader = Leader(program, options, hooks, team, threads.count, clock) if program else None
        scm_bytes = _follow_orders(leader, team, threads, clock)
        reports = team.allgather(RankReport(team.host, clock.phases["elements"], scm_bytes, peak_bytes()))
        return result_of(leader, reports, threads.count) if leader else None
