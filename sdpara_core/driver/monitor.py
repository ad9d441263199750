"""Passes what an iteration reports to the leader, and the leader's decisions back to all ranks."""

from ..data.program import Point
from ..methods.base import Claim
from ..methods.goal import Errors
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from .leader import Leader


class TeamMonitor:
    """A `Monitor`. Only rank 0 has a `leader`."""

    def __init__(self, leader: Leader | None, team: Team, clock: Clock) -> None:
        self.leader, self.team, self.clock = leader, team, clock

    def start(self) -> tuple[Point, float]:
        return self.team.scatter(self.leader.start_for if self.leader else None)

    def step(self, count: int, errors: Errors, steps: tuple[float, float], most: int) -> tuple[bool, bool]:
        return self.team.broadcast(
            self.leader.progress.step(count, errors, steps, most) if self.leader else (True, True)
        )

    def offer(self, point: Point, claim: Claim) -> bool:
        with self.clock.timing("check"):
            return self.team.broadcast(self.leader is not None and self.leader.offer(point, claim))

    def last_error(self) -> float:
        return self.team.broadcast(self.leader.incumbent.last_error if self.leader else 0.0)

    def save(self, point: Point, kappa: float) -> None:
        if self.leader:
            with self.clock.timing("check"):
                self.leader.save(point, kappa)
