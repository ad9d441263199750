"""What the driver asks of a method.

A solve is a series of *attempts*. For each, the leader has the method *set up* a presolved program. Every rank turns
its part of that into a *workspace*, which runs the iteration and reports to a *monitor*. A set-up and its workspaces
serve all attempts with the same key.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, Protocol

from ..data.program import Point
from ..options import DOUBLE, Options
from ..presolve import Choices, Pipeline, Presolver
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .goal import Errors, Goal
from .settings import Settings


class Start(Enum):
    COLD = auto()
    LAST_SOLUTION = auto()  # near that of the last solve, which the workspace has kept
    BEST_POINT = auto()  # near the best of this solve
    CHECKPOINT = auto()
    PAUSED = auto()  # where an attempt on the same set-up was paused


class Attempt(NamedTuple):
    """How one attempt states the problem, and how it solves it."""

    method: str
    presolver: Presolver
    choices: Choices
    variant: Any = None  # a named tuple that only the method reads
    reason: str = ""  # for the log and the result
    start: Start = Start.COLD
    bits: int = DOUBLE
    centre: Point | None = None  # a point that becomes the origin, and sets the units
    budget: float = math.inf  # the operations after which it stops
    is_first: bool = False  # whether it is the first full attempt, at whose iteration limit the solve ends

    @property
    def presolved(self) -> Pipeline:
        return self.presolver.presolved(self.choices)

    def with_choices(self, **changes: Any) -> "Attempt":
        return self._replace(choices=self.choices._replace(**changes))

    def with_variant(self, **changes: Any) -> "Attempt":
        return self._replace(variant=self.variant._replace(**changes))

    def again(self) -> "Attempt":
        """Return the same attempt as a later one, from the usual start."""
        return self._replace(start=Start.COLD, budget=math.inf, is_first=False)

    def for_feasibility(self) -> "Attempt":
        return self.again().with_choices(objective=False)._replace(centre=None)


class Instruction(NamedTuple):
    """What the leader tells all ranks before an attempt."""

    variant: Any
    start: Start
    budget: float
    bounds_aside: bool  # whether presolve has left out some big-M bounds
    new_setup: bool  # or they keep the workspace that they have
    new_numbers: bool  # whether they must update their workspace from the set-up
    is_shared: bool  # or the leader works alone


class Claim(Enum):
    """What an iteration takes a point for."""

    SOLUTION = auto()
    RAY = auto()
    BEST_SO_FAR = auto()
    DIVERGING = auto()  # it grows without becoming a ray, perhaps for want of a bound that was set aside


class Symptoms(NamedTuple):
    """What an attempt shows about why it fell short."""

    exhausted: bool = False  # whether its own errors became so small that more digits cannot help
    size: float = 1.0  # of the best iterate, in the equilibrated problem
    growth: float = 1.0  # of that size, while the last digits were gained
    x_growth: float = 1.0  # the same for x alone
    cut_short: bool = False  # whether it was paused or given up while it still made progress


class Outcome(NamedTuple):
    """How an attempt ended. Its effort is counted in operations, not in seconds, so that solves are repeatable."""

    symptoms: Symptoms
    operations: float
    iteration_operations: float
    state: float = 0.0  # what the method needs, besides its last point, to go on


class Monitor(Protocol):
    """The driver, as an iteration sees it. All ranks call each method. Only the leader's points need to be whole."""

    def start(self) -> tuple[Point, float]:
        """Return this rank's part of the point to start from, and the `state` that goes with it or zero."""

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

    def close(self, failed: bool) -> None:  # noqa: B027
        """Release what a library holds. After a failure this must not communicate."""


class LocalProblem(Protocol):
    """One rank's part of a set-up. It is sent to that rank."""

    def workspace(self, team: Team, threads: Threads, clock: Clock, earlier: Any) -> Workspace:
        """`earlier` is None, or the workspace of the set-up that this one is an update of. It is used up."""


class Description(NamedTuple):
    """What a result says of the set-up that gave it."""

    method: str
    scm: str
    cholesky: str
    m: int


class Setup(ABC):
    """A program that is ready to iterate on. Only the leader has it."""

    pipeline: Pipeline  # from the judged program to the one whose points `rounded` gives
    goal: Goal
    description: Description
    is_shared = True  # or the other ranks would only slow the leader, and get no part

    def updated(self, pipeline: Pipeline, goal: Goal) -> "Setup | None":
        """Return the set-up for the same pipeline with other numbers, or None if those need one of their own."""
        return None

    def rounded(self, point: Point) -> Point:
        """Return a point of the iteration in doubles, at the end of the `pipeline`."""
        return point

    def digits(self, point: Point) -> Any:
        """Return it with all its digits in the written program's terms, or None if it has only doubles."""
        return None

    def start_at(self, point: Point, digits: Point | None) -> Point:
        """Map a point of the judged program to the iteration. `digits` are as that method gives them."""
        return self.pipeline.forward(point)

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
    title: ClassVar[str]  # in messages

    def __init__(self, options: Options, settings: Settings, team: Team) -> None:
        self.options, self.settings, self.team = options, settings, team

    @abstractmethod
    def first_attempt(self, presolver: Presolver) -> Attempt: ...

    def takes(self, presolver: Presolver) -> bool:
        """Return whether the method can work on all the problem's cones."""
        return True

    def trial(self, presolver: Presolver, rival: Callable[[float], float]) -> Attempt | None:
        """Return an attempt that pauses unless it is on course to beat another method, or None if there is no hope.

        `rival` predicts that method's operations. Above its argument, a lower bound will do.
        """
        return None

    @abstractmethod
    def iteration_operations(self, attempt: Attempt, planned: float = 0.0) -> float:
        """Predict an iteration, without a set-up. `planned` is that of a first attempt by another method."""

    @abstractmethod
    def setup_key(self, attempt: Attempt) -> Hashable:
        """Return a key that is equal for attempts which can use the same set-up."""

    @abstractmethod
    def set_up(self, attempt: Attempt) -> Setup:
        """Prepare an attempt. Raise `MemoryLimitError` if it would not fit."""
