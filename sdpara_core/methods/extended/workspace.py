"""A rank's side of the method in extended precision."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...data.arrays import I64
from ...data.program import Program
from ...precise.operators import Numbers
from ...precise.workers import Workers
from ...runtime.clock import Clock
from ...runtime.parallel.team import Team
from ...runtime.parallel.threads import Threads
from ...verdict.precise_rays import ray_tolerance
from ..base import Instruction, Monitor, Start
from ..goal import Goal
from ..ipm.effort import Effort
from ..ipm.start import starting_point
from ..ipm.state import Iterate
from ..ipm.warm_start import warm_start
from ..ipm.workspace import PathFollower
from ..settings import IpmSettings, Settings
from .data import ExtendedData
from .newton import ExtendedNewton
from .ownership import EliminationTree, Ownership
from .scm import ExtendedScm

PRODUCTS = 5  # with each block, that one more corrector takes


class ExtendedProblem(NamedTuple):
    """A `LocalProblem`. It is the same for all ranks."""

    program: Program
    numbers: Numbers
    block_cuts: I64
    tree: EliminationTree
    long_from: float
    goal: Goal
    settings: Settings
    bits: int
    reads_digits: bool  # whether the status rests on all digits of the answer
    is_asked: bool  # or it is a remedy
    operations: float = 0.0  # in an iteration

    def workspace(self, team: Team, threads: Threads, clock: Clock, earlier: Any) -> "ExtendedFollower":
        return ExtendedFollower(self, team, threads, clock)


def _without_limits_of_doubles(local: ExtendedProblem) -> IpmSettings:
    ipm, extended, eps = local.settings.ipm, local.settings.extended, local.goal.eps
    most = extended.max_iters + round(extended.iterations_per_digit * max(0.0, -math.log10(eps)))
    ray_quality = ray_tolerance(local.bits) ** 0.5 if local.is_asked else ipm.ray_quality**2
    return replace(
        ipm,
        max_iters=most,
        # If a point this good fails after rounding, better ones will too.
        exhausted=0.0 if local.reads_digits else max(1e-4 * eps, min(eps, 1e-17)),
        ray_quality=ray_quality,
        rounding=0.0,
        rough_ray_quality=ray_quality * ipm.rough_ray_quality / ipm.ray_quality,
        patient=extended.patience,
        brisk=extended.patience,
        warmest=extended.warmest,
    )


class ExtendedFollower(PathFollower):
    data: ExtendedData
    scm: Any

    def __init__(self, local: ExtendedProblem, team: Team, threads: Threads, clock: Clock) -> None:
        program, settings, workers = local.program, local.settings, Workers(local.numbers.c.limbs, threads)
        own = Ownership(program, local.numbers, local.block_cuts, team)
        self.goal = local.goal._replace(row=local.goal.row[own.rows])
        self.clock, self.settings = clock, _without_limits_of_doubles(local)
        self.data = ExtendedData(own, workers, team)
        self.scm = ExtendedScm(program, local.numbers.values, local.tree, local.long_from, workers, team, clock)
        self.newton = ExtendedNewton(self.data, self.scm, self.settings, settings.extended)
        self.operations, self.is_small, self.solution = local.operations, True, None
        self.centres = not program.layout.row_is_scalar.all()

        blocks = PRODUCTS * float((1.0 * program.layout.widths**3).sum()) * workers.per_product_in_blas
        others = (
            PRODUCTS * program.layout.length * workers.per_result
            + 2 * len(self.scm.matrix.values) * workers.per_product
        )
        correctors = int(
            np.clip(1.7 + self.scm.seconds / (blocks + others + 1e-3) / 2, 1, self.settings.most_correctors)
        )
        self.effort = Effort(correctors, single=False, solve_share=0.0)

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
        if instruction.start is Start.COLD:
            return usual, False
        saved = self.resumed(monitor, embedded)
        if instruction.start is Start.CHECKPOINT and all(data.cone.linearise(saved.X, saved.Y)):
            return saved, False
        near = warm_start(data, saved, usual, self.settings)
        if instruction.start is Start.BEST_POINT:  # its few iterations could not finish from the usual start
            return near, False
        return (near if all(data.cone.linearise(near.X, near.Y)) else usual), False
