"""Counts iterations, tells the caller about them, and notices when a limit is reached or a checkpoint is due."""

from ..data.program import Program
from ..methods.goal import Errors
from ..options import Options
from ..result import Progress, Status
from ..runtime.clock import Clock
from .hooks import Hooks


class Tracker:
    def __init__(self, options: Options, hooks: Hooks, clock: Clock, program: Program) -> None:
        self.options, self.hooks, self.clock = options, hooks, clock
        self.sense, self.swapped = program.sense or 1, program.swapped
        self.attempts = 0
        self.is_first = False  # whether the current attempt is the first full one
        self.iterations = hooks.resume.iterations if hooks.resume else 0
        self.limit: Status | None = None
        self.saved_at = 0.0

    def begin(self, is_first: bool) -> None:
        self.attempts, self.is_first = self.attempts + 1, is_first

    def step(self, count: int, errors: Errors, steps: tuple[float, float], most: int) -> tuple[bool, bool]:
        """Report an attempt's iterate number `count`. Return whether the attempt must stop, and whether to save."""
        options = self.options
        most = most if options.max_iters is None else options.max_iters
        now = self.clock.elapsed()
        self.iterations += count > 0
        errors = errors.from_other_side() if self.swapped else errors
        objectives = (self.sense * errors.primal_objective, self.sense * errors.dual_objective)
        self.hooks.progress(Progress(self.iterations, self.attempts, *objectives, *errors[2:], *steps, now))
        if self.hooks.interrupted():
            self.limit = Status.INTERRUPTED
        elif options.time_limit is not None and now - self.clock.compiling() >= options.time_limit:
            self.limit = Status.TIME_LIMIT
        elif count >= most and self.is_first:  # other attempts only give way to the next
            self.limit = Status.ITERATION_LIMIT
        due = self.limit is not None or now - self.saved_at >= options.checkpoint_interval
        return self.limit is not None or count >= most, self.hooks.save is not None and due
