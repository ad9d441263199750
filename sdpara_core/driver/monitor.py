"""Passes what an iteration reports to the leader, and the leader's decisions back to all ranks."""

from typing import Protocol

from ..data.program import Point
from ..methods.base import Claim, Instruction, LocalProblem, Outcome
from ..methods.goal import Errors
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from .progress import Tracker


class Leads(Protocol):
    """Chooses attempts and looks at what they find. `Leader` says what each method does."""

    progress: Tracker
    last_error: float

    def first_instruction(self) -> Instruction | None: ...
    def next_instruction(self, outcome: Outcome) -> Instruction | None: ...
    def local_problem(self, rank: int) -> LocalProblem: ...
    def start_for(self, rank: int) -> tuple[Point, float]: ...
    def offer(self, point: Point, claim: Claim) -> bool: ...
    def save(self, point: Point, kappa: float) -> None: ...


class TeamMonitor:
    """A `Monitor`. Only rank 0 has a `leader`."""

    def __init__(self, leader: Leads | None, team: Team, clock: Clock) -> None:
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
        return self.team.broadcast(self.leader.last_error if self.leader else 0.0)

    def save(self, point: Point, kappa: float) -> None:
        if self.leader:
            with self.clock.timing("check"):
                self.leader.save(point, kappa)
