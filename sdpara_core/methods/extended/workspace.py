"""A rank's side of the method in extended precision."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...data.program import Program
from ...precise.factor_kernels import Panels
from ...precise.operators import Numbers, PreciseOperators
from ...precise.workers import Workers
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ..base import Instruction, Monitor
from ..goal import Goal
from ..ipm.effort import Effort
from ..ipm.start import starting_point
from ..ipm.state import Iterate
from ..ipm.warm_start import warm_start
from ..ipm.workspace import PathFollower
from ..precision import ExtendedAttempt
from ..settings import IpmSettings, Settings
from .data import ExtendedData
from .newton import ExtendedNewton
from .scm import ExtendedScm

PRODUCTS = 5  # with each block, that one more corrector takes


class ExtendedProblem(NamedTuple):
    """A `LocalProblem`. It is the same for all ranks."""

    program: Program
    numbers: Numbers
    panels: Panels
    long_from: float
    goal: Goal
    settings: Settings
    attempt: ExtendedAttempt

    def workspace(self, team: Team, threads: Threads, clock: Clock, earlier: Any) -> "ExtendedFollower":
        return ExtendedFollower(self, team, threads, clock)


def _scaled_to(eps: float, settings: Settings, attempt: ExtendedAttempt) -> IpmSettings:
    """Return the settings without the limits that rounding to doubles sets."""
    ipm, ray_quality = settings.ipm, min(eps, 2.0 ** -min(attempt.bits / 2, 900))
    return replace(
        ipm,
        max_iters=attempt.max_iters,
        search_iterations=attempt.max_iters,
        minor=ipm.minor * attempt.is_remedy,
        exhausted=0.0,
        ray_quality=ray_quality,
        rough_ray_quality=ray_quality * ipm.rough_ray_quality / ipm.ray_quality,
        ray_exhausted=ray_quality**2,
        patient=settings.extended.patience,
        largest_iterate=settings.extended.largest_iterate,
        warmest=settings.extended.warmest,
    )


class ExtendedFollower(PathFollower):
    data: ExtendedData
    scm: Any

    def __init__(self, local: ExtendedProblem, team: Team, threads: Threads, clock: Clock) -> None:
        program, settings, workers = local.program, local.settings, Workers(local.numbers.c.limbs, threads)
        operators = PreciseOperators(program, local.numbers, workers)
        self.goal, self.clock, self.settings = (
            local.goal,
            clock,
            _scaled_to(local.goal.eps, settings, local.attempt),
        )
        self.data, self.scm = (
            ExtendedData(operators, team),
            ExtendedScm(operators, local.panels, local.long_from, team, clock),
        )
        self.newton = ExtendedNewton(self.data, self.scm, self.settings, settings.extended)
        self.operations, self.is_small, self.solution = 0.0, True, None
        self.centres = not local.attempt.is_warm and not program.layout.line_is_scalar.all()

        blocks = PRODUCTS * float((1.0 * program.layout.widths**3).sum()) * workers.per_product_in_blas
        others = (
            PRODUCTS * program.layout.length * workers.per_result
            + 2 * len(self.scm.matrix.values) * workers.per_product
        )
        correctors = int(
            np.clip(1.7 + self.scm.seconds / (blocks + others + 1e-3) / 2, 1, self.settings.most_correctors)
        )
        self.effort = Effort(correctors, single=False, gradient_steps=0, solve_share=0.0)

    @property
    def nbytes(self) -> int:
        return int(self.scm.nbytes)

    def close(self, failed: bool) -> None:
        """No library holds anything."""

    def _start(self, instruction: Instruction, monitor: Monitor) -> tuple[Iterate, bool]:
        """Return the first iterate. A given point that is not inside the cone is moved there."""
        data, embedded = self.data, instruction.variant.embedded
        rough = starting_point(data.rough, instruction.variant, self.settings)
        usual = Iterate._make([*map(data.operators.vector, rough[:3]), rough.kappa])
        if not instruction.resumes:
            return usual, False
        saved = self.resumed(monitor, embedded)
        if not instruction.warm and all(data.cone.linearise(saved.X, saved.Y)):
            return saved, False
        near = warm_start(data, saved, usual, self.settings)
        if instruction.warm:  # its few iterations could not finish from the usual start; outside the cone it has none
            return near, False
        return (near if all(data.cone.linearise(near.X, near.Y)) else usual), False
