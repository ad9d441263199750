"""The user's problem in all its statements.

    the user's program ─ cliques ─► `written` ─ `cleaning` ─► `program` ─ `presolved` ─► what a method iterates on

Splitting blocks into cliques is the first reduction. Its undo is put off until the answer is read, so that nothing of a
block's order squared is made, and the judge works on the cliques after making them agree exactly. `cleaning` drops
rounding noise and changes the coordinates of some cones.
"""

from copy import copy

import numpy as np

from ..data.arrays import I64
from ..data.program import Point, Program
from ..options import Options
from ..result import Dropped
from ..runtime.clock import Clock
from ..verdict.dropped import broken
from .chordal.choice import conversion_by, conversion_for, describe_splits, fitting_conversion
from .linear.noise import drop_noise
from .pipeline import Pipeline
from .scaling.light_cone import digits_lost, enter_light_cone
from .sequence import Choices, Reductions
from .settings import PresolveSettings
from .size_checks import check_blocks_fit, multiplied_out
from .solution import Solution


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
        self.given = multiplied_out(given, options.memory_limit)
        self.options, self.settings, self.clock = options, settings, clock
        reduces = options.presolve != "off"
        with clock.timing("presolve"):
            self._split(reduces, saved)
            super().__init__(self._clean(reduces), reduces, options.symmetry, settings)

    def _clean(self, reduces: bool) -> Program:
        """Return the program after the reductions that the judge undoes itself."""
        self.written = written = self.conversion.reduced if self.conversion else self.given
        check_blocks_fit(written, self.options.memory_limit)
        self.cleaning, self.dropped = Pipeline(written), Dropped()
        if reduces and (noise := drop_noise(written)):
            self.cleaning = self.cleaning.then(noise)
            rows = np.delete(np.arange(written.layout.rows), noise.rows)
            matrices = np.delete(np.arange(written.m), noise.constraints)
            self.dropped = Dropped(tuple(rows.tolist()), tuple(matrices.tolist()))
        self.lost = digits_lost(self.cleaning.steps[-1]) if self.cleaning.apply([enter_light_cone]) else None
        return self.cleaning.reduced

    def updated(
        self, given: Program, options: Options, choices: Choices, longer: Pipeline
    ) -> tuple["Presolver", Pipeline] | None:
        """Return a presolver for other numbers, and `replay`'s pipeline.

        Return None if they need a presolve of their own.
        """
        with self.clock.timing("presolve"):
            given = multiplied_out(given, options.memory_limit)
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
        return new, pipeline

    def _split(self, reduces: bool, saved: tuple[I64 | None, Point] | None) -> None:
        choice = self.options.chordal
        self.conversion = None
        if saved and saved[0] is not None:
            self.conversion = conversion_by(self.given, saved[0], saved[1])
        elif not saved and (reduces or choice == "on"):
            self.conversion = conversion_for(self.given, choice, self.settings)

    @property
    def splits_blocks(self) -> bool:
        return self.conversion is not None

    @property
    def groups(self) -> I64 | None:
        """The clique of each row, as checkpoints have it."""
        return self.conversion.groups if self.conversion else None

    def splits(self) -> list[dict[str, int]]:
        return self.conversion.summary() if self.conversion else []

    def describe(self) -> list[str]:
        return describe_splits(self.splits())

    def presolved(self, choices: Choices) -> Pipeline:
        with self.clock.timing("presolve"):
            return super().presolved(choices)

    def resumed(self, saved: Point) -> Point:
        """Return a checkpoint's point as one of `program`."""
        return self.cleaning.forward(self.conversion.relinked(saved) if self.conversion else saved)

    def reconciled(self, point: Point, ray: bool = False) -> Point:
        """Make the cliques agree, so that what is judged is a point of the user's problem."""
        if not self.conversion:
            return point
        return self.cleaning.forward(self.conversion.reconciled(self.cleaning.undo(point, ray), ray))

    def nearer_to_equations(self, point: Point) -> Point:
        """Move the Y of a reconciled point back towards F_k•Y = c_k."""
        from .linear.least_change import nearer_to_equations  # most solves start faster without it

        point, home = self.cleaning.undo(point), self.conversion.home() if self.conversion else None
        point = point._replace(Y=nearer_to_equations(self.written, point, home))
        return self.reconciled(self.cleaning.forward(point))

    def with_exact_slack(self, point: Point) -> Point:
        """Replace the X of a point of `program` by Σ x_k F_k - F_0."""
        return point._replace(X=self.program.combination(-1.0, point.x))

    def solution(self, point: Point, ray: bool) -> Solution:
        """Return a point of `program` as an answer to the user's problem."""
        return Solution(self.cleaning.undo(point, ray), self.written.layout, self.conversion, ray)

    def broken_by(self, solution: Solution) -> Dropped:
        """Return the equations of the user's problem that were dropped as noise, and that a solution does not meet."""
        unmet = broken(self.written, self.dropped, solution.point, solution.ray)
        if not self.conversion or not any(unmet):
            return unmet
        rows = self.conversion.original_rows(np.array(unmet.rows, np.int64))
        return Dropped(tuple(rows.tolist()), tuple(self.conversion.variables[list(unmet.matrices)].tolist()))
