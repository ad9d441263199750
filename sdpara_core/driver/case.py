"""One statement of the user's problem, with its blocks split or whole, and what the attempts on it have found."""

from typing import TYPE_CHECKING

from ..data.arrays import Mask
from ..data.program import Point, Program
from ..methods.history import Retries
from ..methods.ipm import retries as remedies
from ..methods.ipm.memory import check_blocks_fit
from ..methods.ipm.method import Preparation
from ..options import Options
from ..presolve import Presolver
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..verdict.judge import Judge

if TYPE_CHECKING:
    from ..presolve.chordal.conversion import Conversion


class Case:
    def __init__(
        self, program: Program, conversion: "Conversion | None", options: Options, team: Team, clock: Clock
    ) -> None:
        self.conversion = conversion
        written = conversion.reduced if conversion else program
        check_blocks_fit(written, options.memory_limit)
        with clock.timing("presolve"):
            self.presolver = presolver = Presolver(written)
        self.judge = Judge(
            written, presolver.program, presolver.meant.undo, presolver.units, options.eps, presolver.lost
        )
        self.preparation = Preparation(presolver, options, team, clock)
        self.retries = Retries(self.preparation, self.judge)
        self.first_recipe = self.best_recipe = remedies.ON_CLIQUES if conversion else remedies.FIRST

    def activate(self, bounds: Mask) -> None:
        """Start anew, with far bounds that have proved to matter."""
        self.presolver.activate(bounds)
        self.judge.units = self.presolver.units
        self.retries = Retries(self.preparation, self.judge)

    def for_judge(self, point: Point, ray: bool = False) -> Point:
        """Make the cliques agree, so that what is judged is a point of the user's problem."""
        if not self.conversion:
            return point
        meant = self.presolver.meant
        return meant.forward(self.conversion.reconciled(meant.undo(point, ray), ray))
