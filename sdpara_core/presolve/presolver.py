"""The user's problem in all its statements, with the judge of its answers.

    the user's program ─ cliques ─► `written` ─ `meant` ─► `program` ─ `presolved` ─► what a method iterates on

Splitting blocks into cliques is the first reduction. Its undo is put off until the answer is read, so that nothing of a
block's order squared is made, and the judge works on the cliques after making them agree exactly. `meant` drops
rounding noise and changes the coordinates of some cones.
"""

from copy import copy
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ..data.arrays import I64, Mask
from ..data.program import Point, Program
from ..options import Options
from ..result import Dropped, Status
from ..runtime.clock import Clock
from ..verdict.dropped import broken
from ..verdict.judge import Judge
from .chordal.choice import conversion_by, conversion_for, describe_splits, fitting_conversion
from .facial.dual_side import is_ray_on_face
from .light_cone import digits_lost, enter_light_cone
from .noise import drop_noise
from .pipeline import Pipeline
from .sequence import Choices, Reductions
from .settings import PresolveSettings
from .size_checks import check_blocks_fit
from .solution import Solution


class Restart(Enum):
    FAR_BOUNDS = auto()  # bring back the far bounds that are in the way, and fit the units to them
    WHOLE_BLOCKS = auto()  # split no block
    NO_SYMMETRY = auto()


class Presolver(Reductions):
    def __init__(
        self,
        given: Program,
        options: Options,
        settings: PresolveSettings,
        clock: Clock,
        saved: tuple[I64 | None, Point] | None = None,
    ) -> None:
        """`saved` has the `groups` of a checkpoint, which are None if it split no block, and its point."""
        self.given, self.options, self.settings, self.clock = given, options, settings, clock
        self.saved = saved
        reduces = options.presolve != "off"
        with clock.timing("presolve"):
            self._split(reduces, saved)
            super().__init__(self._clean(reduces), reduces, options.symmetry, settings)
        self._start_judging()

    def _clean(self, reduces: bool) -> Program:
        """Return the program after the reductions that the judge undoes itself."""
        self.written = written = self.conversion.reduced if self.conversion else self.given
        check_blocks_fit(written, self.options.memory_limit)
        self.meant, self.dropped = Pipeline(written), Dropped()
        if reduces and (noise := drop_noise(written)):
            self.meant = self.meant.then(noise)
            lines = np.delete(np.arange(written.layout.lines), noise.lines)
            matrices = np.delete(np.arange(written.m), noise.constraints)
            self.dropped = Dropped(tuple(lines.tolist()), tuple(matrices.tolist()))
        self.lost = digits_lost(self.meant.steps[-1]) if self.meant.apply([enter_light_cone]) else None
        return self.meant.reduced

    def _start_judging(self) -> None:
        self.best_iterate: Point | None = None  # as it was offered; making its cliques agree may leave the cone
        self.judge = Judge(self.written, self.program, self.meant.undo, self.units, self.options.eps, self.lost)
        self.bounds_in_the_way: Mask | None = None  # the far bounds that an iterate or a ray has crossed
        self.ran_to_far_bound = False  # whether it was a ray

    def updated(
        self, given: Program, options: Options, choices: Choices, longer: Pipeline
    ) -> tuple["Presolver", Pipeline] | None:
        """Return a presolver for other numbers, and `replay`'s pipeline.

        Return None if they need a presolve of their own.
        """
        with self.clock.timing("presolve"):
            if not given.has_pattern_of(self.given) or (given.form, given.sense) != (self.given.form, self.given.sense):
                return None
            new = copy(self)
            new.given, new.options = self.given.with_numbers_of(given), options
            if self.conversion:
                if not (conversion := fitting_conversion(new.given, self.conversion.groups, self.written.origin())):
                    return None
                new.conversion = conversion
            if not (pipeline := new.replay(new._clean(self.reduces), choices, longer)):
                return None
        new._start_judging()
        return new, pipeline

    def _split(self, reduces: bool, saved: tuple[I64 | None, Point] | None) -> None:
        choice = self.options.chordal
        self.conversion, self.whole_operations = None, np.inf  # the second is of an iteration on whole blocks
        if saved and saved[0] is not None:
            self.conversion = conversion_by(self.given, saved[0], saved[1])
        elif not saved and (reduces or choice == "on"):
            self.conversion, operations = conversion_for(self.given, choice, self.settings)
            self.whole_operations = operations if self.conversion and choice == "auto" else np.inf

    @property
    def splits_blocks(self) -> bool:
        return self.conversion is not None

    @property
    def groups(self) -> I64 | None:
        """The clique of each line, as checkpoints have it."""
        return self.conversion.groups if self.conversion else None

    def splits(self) -> list[dict[str, int]]:
        return self.conversion.summary() if self.conversion else []

    def describe(self) -> list[str]:
        return describe_splits(self.splits())

    def presolved(self, choices: Choices) -> Pipeline:
        with self.clock.timing("presolve"):
            return super().presolved(choices)

    def activate(self, bounds: Mask) -> None:
        self.fit_units(bounds)
        self.judge.units = self.units
        self.bounds_in_the_way, self.ran_to_far_bound = None, False

    def restarted(self, restart: Restart) -> "Presolver":
        if restart is Restart.WHOLE_BLOCKS:
            return Presolver(self.given, self.options, self.settings, self.clock, (None, self.program.origin()))
        if restart is Restart.NO_SYMMETRY:
            return Presolver(self.given, replace(self.options, symmetry="off"), self.settings, self.clock, self.saved)
        if (bounds := self.bounds_in_the_way) is None:
            bounds = self.judge.far_bounds_ahead((self.judge.best or self.program.origin()).x)
        self.activate(bounds)
        return self

    def resumed(self, saved: Point) -> Point:
        """Return a checkpoint's point as one of `program`."""
        return self.meant.forward(self.conversion.relinked(saved) if self.conversion else saved)

    def _for_judge(self, point: Point, ray: bool = False) -> Point:
        """Make the cliques agree, so that what is judged is a point of the user's problem."""
        if not self.conversion:
            return point
        return self.meant.forward(self.conversion.reconciled(self.meant.undo(point, ray), ray))

    def offer_point(self, point: Point) -> float:
        """Have a point of `program` judged, and return its error."""
        judge, before, eps = self.judge, self.judge.best, self.options.eps
        error = judge.offer_point(agreed := self._for_judge(point))
        if self.conversion and not self.written.is_model and eps < error < self.settings.restorable * eps:
            from .chordal.least_change import nearer_to_equations  # most solves start faster without it

            agreed = self.meant.undo(agreed)
            agreed = agreed._replace(Y=nearer_to_equations(self.written, agreed, self.conversion.home()))
            error = min(error, judge.offer_point(self._for_judge(self.meant.forward(agreed))))
        if judge.best is not before:
            self.best_iterate = point
        return error

    def offer_feasible(self, point: Point) -> bool:
        return self.judge.offer_feasible(self._for_judge(point))

    def offer_ray(self, pipeline: Pipeline, point: Point) -> bool:
        """Have a point at the end of a pipeline judged as a ray. Return whether there is no need for a better one."""
        judge = self.judge
        ray = self._for_judge(pipeline.undo(point, ray=True), ray=True)
        if judge.offer_ray(ray):
            return True
        if self.sets_bounds_aside:
            if blocked := judge.is_blocked_by_far_bound(ray.x):
                self.bounds_in_the_way, self.ran_to_far_bound = judge.far_bounds_ahead(ray.x), True
            return blocked
        other_side = pipeline.reduced.swapped != judge.program.swapped
        status = Status.PRIMAL_INFEASIBLE if other_side else Status.DUAL_INFEASIBLE
        return not judge.settled and is_ray_on_face(pipeline, point) and judge.offer_limit_of_rays(ray, status)

    def crosses_far_bound(self, point: Point) -> bool:
        if crosses := self.sets_bounds_aside and self.judge.crosses_far_bound(point.x):
            self.bounds_in_the_way = self.judge.far_bounds_ahead(point.x)
        return crosses

    def solution(self, point: Point, ray: bool) -> Solution:
        """Return a point of `program` as an answer to the user's problem."""
        return Solution(self.meant.undo(point, ray), self.written.layout, self.conversion, ray)

    def broken_by(self, solution: Solution) -> Dropped:
        """Return the equations of the user's problem that were dropped as noise, and that a solution does not meet."""
        unmet = broken(self.written, self.dropped, solution.point, solution.ray)
        if not self.conversion or not any(unmet):
            return unmet
        lines = self.conversion.original_lines(np.array(unmet.lines, np.int64))
        return Dropped(tuple(lines.tolist()), tuple(self.conversion.variables[list(unmet.matrices)].tolist()))
