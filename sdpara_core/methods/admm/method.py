"""The leader's side of ADMM: it packs a presolved program, plans the linear system, and divides the blocks."""

import math
from collections.abc import Callable, Hashable, Iterator
from copy import copy

import numpy as np

from ...cones.entropy.geometry import groups_of
from ...cones.entropy.spectral import Spectral
from ...cones.packing import Packing
from ...cones.projection import CHEAPER_DERIVATIVE, projection_operations
from ...cones.spectral_kernels import LARGEST_ORDER
from ...data.arrays import sums
from ...data.program import Point, Program
from ...data.structure import hermitian_blocks
from ...errors import InputError, MemoryLimitError
from ...partition.blocks import deal_blocks, in_one_process
from ...presolve import ALL_FACES, Choices, Pipeline, Presolver, for_iteration
from ...presolve.linear.objective_rows import without_repeated_blocks, without_soft_equalities
from ...presolve.rearrange import Rearrangement
from ...presolve.scaling.refocus import Recentring
from ...runtime.memory import INTERPRETER_BYTES, require
from ...runtime.parallel.team import Team
from ...schur.cost import PASS
from ..base import Attempt, Description, Method, Setup
from ..goal import Goal, goal_for
from ..settings import AdmmSettings
from .data import constraints_of, objective_of
from .linear_system import linear_system
from .pace import Work
from .workspace import LocalProblem

# A step passes so often over a packed vector, over x and over the data, and spends this long in the interpreter.
PACKED_PASSES, X_PASSES, DATA_PASSES, INTERPRETER = 12, 5, 2, 1e5 * PASS
# Bytes for each element of a packed vector, each of a flat one, and each entry of the data. The last two are the
# leader's.
PER_PACKED, PER_FLAT, PER_ENTRY = 330, 130, 200


def work_of(packing: Packing, program: Program, solve_operations: float = 0.0) -> Work:
    operations = projection_operations(packing)
    in_matrices = float(operations[packing.layout.widths > 0].sum())
    passes = PACKED_PASSES * packing.length + X_PASSES * program.m + DATA_PASSES * len(program.entries.value)
    step = INTERPRETER + PASS * passes + solve_operations + float(operations.sum()) - in_matrices
    return Work(step, in_matrices, in_matrices / CHEAPER_DERIVATIVE)


def step_operations(program: Program) -> float:
    """Predict a step with an exact projection, before the linear system is planned."""
    hermitian = hermitian_blocks(program, program.layout.widths > 0)
    return work_of(Packing(program.layout, hermitian), program).of(1, 0)


def bytes_without_factor(packing: Packing, program: Program) -> float:
    return float(
        PER_PACKED * packing.length + PER_FLAT * program.layout.length + PER_ENTRY * len(program.entries.value)
    )


def _lacks_projection(program: Program) -> str | None:
    for function, is_dual, _, _ in groups_of(program.layout):
        if is_dual or not isinstance(function, Spectral):
            return f"{'the dual of ' * is_dual}the cone {function.name!r}"
    return None


class _Setup(Setup):
    def __init__(self, attempt: Attempt, settings: AdmmSettings, team: Team) -> None:
        self.settings = settings
        pipeline = attempt.presolved.then()
        pipeline.apply([without_repeated_blocks])
        if attempt.centre:
            pipeline = pipeline.then(Recentring(pipeline.reduced, pipeline.forward(attempt.centre)))
        pipeline = for_iteration(pipeline)
        self.with_soft_equalities = len(pipeline.steps) - 1
        pipeline.apply([without_soft_equalities])
        pipeline = self._divided(pipeline, team.size)
        program = pipeline.reduced
        self._pack(pipeline, goal_for(attempt.presolver, attempt.choices, pipeline))
        self.system = linear_system(self.constraints.A, self.objective)
        self.description = Description("admm", "none", self.system.cholesky, program.m)
        self.work = work_of(self.constraints.packing, program, self.system.solve_operations)
        self.nbytes = bytes_without_factor(self.constraints.packing, program) + self.system.nbytes

    def _pack(self, pipeline: Pipeline, goal: Goal) -> None:
        self.pipeline, self.goal = pipeline, goal
        self.objective = objective_of(pipeline.steps[self.with_soft_equalities].reduced)
        self.constraints = constraints_of(pipeline.reduced, self.hermitian, self.settings.equality_weight)

    def updated(self, pipeline: Pipeline, goal: Goal) -> Setup | None:
        program, setup = pipeline.reduced, copy(self)
        if self.hermitian.any() and not hermitian_blocks(program, self.hermitian)[self.hermitian].all():
            return None
        setup._pack(pipeline, goal)
        new, old = (each.steps[self.with_soft_equalities].reduced for each in (pipeline, self.pipeline))
        if not new.has_matrices_of(old):
            setup.system = linear_system(setup.constraints.A, setup.objective)
        return setup

    def _divided(self, pipeline: Pipeline, ranks: int) -> Pipeline:
        """Deal the blocks out by the cost of their projections, and put them in the ranks' order."""
        program, layout = pipeline.reduced, pipeline.reduced.layout
        hermitian = hermitian_blocks(program, layout.widths > 0)
        if ranks > 1:
            by_row = (projection_operations(Packing(layout, hermitian)) / layout.sizes)[layout.row_block]
            by_cone = sums(layout.row_cone, by_row, layout.rows)
            self.is_shared = bool(by_cone.max(initial=0.0) <= self.settings.alone_above * by_cone.sum())
        owners = deal_blocks(by_cone, layout, ranks) if ranks > 1 and self.is_shared else in_one_process(layout)
        self.owners, self.hermitian = owners, hermitian[layout.row_block[owners.rows[owners.layout.first_row[:-1]]]]
        return pipeline.then(Rearrangement(program, owners.layout, owners.rows, np.arange(program.m)))

    def local_problem(self, rank: int) -> LocalProblem:
        own = self.constraints.of_blocks(slice(*self.owners.rank_blocks[rank : rank + 2].tolist()))
        row = self.goal.row[self.owners.rows_of(rank)][own.packing.rows()] / own.weights
        system = self.system if rank == 0 else None
        return LocalProblem(self.objective, own, system, self.goal._replace(row=row), self.work, self.settings)

    def part_of(self, point: Point, rank: int) -> Point:
        return Point(point.x, self.owners.part_of(point.X, rank), self.owners.part_of(point.Y, rank))

    def describe(self, threads: int) -> Iterator[str]:
        yield from self.pipeline.describe()
        program, ranks = self.pipeline.reduced, len(self.owners.rank_blocks) - 1
        yield (
            f"after presolve: m = {program.m:,}, blocks = {program.layout.count:,}; ADMM, with "
            f"{self.settings.steps} steps or more in an iteration; ranks = {ranks}, threads = {threads}"
        )


class Admm(Method):
    name, title = "admm", "ADMM"

    def takes(self, presolver: Presolver) -> bool:
        return not _lacks_projection(presolver.form(self.first_attempt(presolver).choices).reduced)

    def first_attempt(self, presolver: Presolver) -> Attempt:
        """Keep the model's form. ADMM takes the same steps in either, so building the dual one would gain nothing."""
        facial = ALL_FACES if presolver.program.tolerance.keeps_x_feasible else 1
        return Attempt(self.name, presolver, Choices(facial=facial, as_stated=True))

    def trial(self, presolver: Presolver, rival: Callable[[float], float]) -> Attempt | None:
        options, settings, attempt = self.options, self.settings.admm, self.first_attempt(presolver)
        if not self.takes(presolver):
            return None
        if options.eps < self.settings.planner.finest_for_trials or (
            options.max_iters is not None and options.max_iters < settings.patience
        ):
            return None
        program, least = presolver.form(attempt.choices).reduced, self.settings.planner.least_rival
        set_up = settings.set_up_per_entry * len(program.entries.value)
        if rival(math.inf) < max(least, set_up):  # whatever a step costs
            return None
        step = step_operations(program)
        needed = max(least, set_up + settings.fewest_steps * step)
        if (operations := rival(needed)) < needed:
            return None
        reason = f"the interior-point method would cost about as much as {operations / step:,.0f} steps of ADMM"
        return attempt._replace(budget=operations, reason=f"trying ADMM first: {reason}")

    def iteration_operations(self, attempt: Attempt, planned: float = 0.0) -> float:
        return step_operations(attempt.presolved.reduced)

    def setup_key(self, attempt: Attempt) -> Hashable:
        return self.name, attempt.presolved, id(attempt.centre)

    def set_up(self, attempt: Attempt) -> Setup:
        program = attempt.presolved.reduced
        if kind := _lacks_projection(program):
            raise InputError(f"ADMM cannot project onto {kind}; leave out method='admm'")
        if (order := program.layout.widths.max(initial=0)) > LARGEST_ORDER:
            cause = "LAPACK counts its workspace in 32 bits"
            raise MemoryLimitError(f"ADMM takes blocks up to order {LARGEST_ORDER:,}, not {order:,}, as {cause}")
        # Hermitian blocks take least, so this refuses a hopeless problem before its data are packed.
        is_even = (program.layout.widths > 0) & (program.layout.sizes % 2 == 0)
        least, need = (
            bytes_without_factor(Packing(program.layout, each), program) for each in (is_even, is_even & False)
        )
        self._require(need, program, least)
        setup = _Setup(attempt, self.settings.admm, self.team)
        self._require(setup.nbytes, setup.pipeline.reduced, setup.nbytes)
        return setup

    def _require(self, nbytes: float, program: Program, least: float) -> None:
        limit, advice = self.options.memory_limit, "try a larger machine, or smaller blocks"
        more = INTERPRETER_BYTES * bool(limit)
        require(nbytes + more, limit, f"ADMM (m = {program.m:,})", advice, refused_from=least + more)

    def peak_bytes(self, presolver: Presolver) -> int:
        return int(INTERPRETER_BYTES + _Setup(self.first_attempt(presolver), self.settings.admm, self.team).nbytes)
