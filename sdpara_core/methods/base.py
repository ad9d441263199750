"""What the driver asks of a method.

A solve is a series of *attempts*. For each, the leader has the method *set up* a presolved program. Every rank turns
its part of that into a *workspace*, which runs the iteration and reports to a *monitor*. A set-up and its workspaces
serve all attempts with the same key.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from ..data.program import Point
from ..options import Options
from ..presolve import Choices, Pipeline, Presolver, Restart
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .goal import Errors, Goal

if TYPE_CHECKING:
    from .history import History, Retry


class Attempt(NamedTuple):
    """How one attempt states the problem, and how it solves it."""

    method: str
    choices: Choices
    variant: Any  # a named tuple that only the method reads
    focus: int = 0  # if not zero, the number of the attempt whose best point becomes the origin and sets the units
    restart: Restart | None = None  # a change to the presolver, after which earlier attempts no longer count

    def with_choices(self, **changes: Any) -> "Attempt":
        return self._replace(choices=self.choices._replace(**changes))

    def with_variant(self, **changes: Any) -> "Attempt":
        return self._replace(variant=self.variant._replace(**changes))

    def for_feasibility(self) -> "Attempt":
        return self.with_choices(objective=False, unattained=False)._replace(focus=0)


class Instruction(NamedTuple):
    """What the leader tells all ranks before an attempt."""

    variant: Any
    new_setup: bool  # or they keep the workspace that they have
    bounds_aside: bool  # whether presolve has left out some far bounds
    first: bool
    resumes: bool = False  # whether the monitor has a starting point
    new_numbers: bool = False  # whether they must update their workspace from the set-up
    warm: bool = False  # whether to start near the last solution


class Claim(Enum):
    """What an iteration takes a point for."""

    SOLUTION = auto()
    RAY = auto()
    BEST_SO_FAR = auto()
    DIVERGING = auto()  # it grows without becoming a ray, perhaps for want of a bound that was set aside


class Symptoms(NamedTuple):
    """What an attempt shows about why it fell short."""

    converged: bool = False  # by its own estimate, at some time
    inexact: int = 0  # directions that missed their tolerance
    infeasibility: float = float("inf")  # how nearly the user's Y was a ray; zero would be a proof
    size: float = 1.0  # of the best iterate, in the equilibrated problem
    growth: float = 1.0  # of that size, while the last digits were gained
    cut_short: bool = False  # whether it was given up while it still made progress


class Outcome(NamedTuple):
    """How an attempt ended. Its effort is counted in operations, not in seconds, so that retries are repeatable."""

    symptoms: Symptoms
    operations: float
    iteration_operations: float


class Monitor(Protocol):
    """The driver, as an iteration sees it. All ranks call each method. Only the leader's points need to be whole."""

    def start(self) -> tuple[Point, float]:
        """Return this rank's part of the point to resume from, and the embedding's κ or zero."""

    def step(self, count: int, errors: Errors, steps: tuple[float, float], most: int) -> tuple[bool, bool]:
        """Report iterate number `count`, of at most `most` by default. Return whether to stop, and whether to save."""

    def offer(self, point: Point, claim: Claim) -> bool:
        """Have a point judged on the user's data. Return whether the attempt can end."""

    def last_error(self) -> float:
        """Return the error that the judge found in the last solution that was offered."""

    def save(self, point: Point, kappa: float) -> None:
        """Write a checkpoint."""


class Workspace(ABC):
    """What one rank needs in order to iterate."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory held for the linear system and its factor."""

    @abstractmethod
    def run(self, instruction: Instruction, monitor: Monitor) -> Outcome: ...

    @abstractmethod
    def close(self, failed: bool) -> None:
        """Release what a library holds. After a failure this must not communicate."""


class LocalProblem(Protocol):
    """One rank's part of a set-up. It is sent to that rank."""

    def workspace(self, team: Team, threads: Threads, clock: Clock, earlier: Any) -> Workspace:
        """`earlier` is None, or the workspace of the set-up that this one is an update of. It is used up."""


class Setup(ABC):
    """A program that is ready to iterate on. Only the leader has it."""

    pipeline: Pipeline  # from the judged program to this one
    goal: Goal
    cholesky: str  # the back end that factors the method's linear system

    @abstractmethod
    def updated(self, pipeline: Pipeline, goal: Goal) -> "Setup | None":
        """Return the set-up for the same pipeline with other numbers, or None if those need one of their own."""

    @abstractmethod
    def local_problem(self, rank: int) -> LocalProblem: ...

    @abstractmethod
    def part_of(self, point: Point, rank: int) -> Point: ...

    @abstractmethod
    def describe(self, threads: int) -> Iterator[str]:
        """Yield lines for the log."""


class Method(ABC):
    """A way to solve a presolved program. Only the leader has one."""

    name: ClassVar[str]

    def __init__(self, options: Options, team: Team, clock: Clock) -> None:
        self.options, self.team, self.clock = options, team, clock

    @abstractmethod
    def first_attempt(self, presolver: Presolver) -> Attempt: ...

    @abstractmethod
    def setup_key(self, presolver: Presolver, attempt: Attempt) -> Hashable:
        """Return a key that is equal for attempts which can use the same set-up."""

    @abstractmethod
    def set_up(self, presolver: Presolver, attempt: Attempt) -> Setup:
        """Prepare an attempt. Raise `MemoryLimitError` if it would not fit."""

    @abstractmethod
    def retry(self, history: "History") -> "Retry | None":
        """Return what to try after this method has fallen short."""
