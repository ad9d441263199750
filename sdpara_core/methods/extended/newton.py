"""The Newton system in extended precision. There are digits to spare, so no direction is refined."""

from typing import Any

from ..ipm.newton import Direction, Newton
from ..ipm.state import State
from ..settings import ExtendedSettings, IpmSettings
from .data import ExtendedData
from .scm import ExtendedScm


class ExtendedNewton(Newton):
    """Equalities enter the SCM with a penalty so large that a direction misses them by next to nothing."""

    data: ExtendedData
    scm: Any

    def __init__(self, data: ExtendedData, scm: ExtendedScm, settings: IpmSettings, extended: ExtendedSettings) -> None:
        self.data, self.scm, self.settings = data, scm, settings
        self.penalty_level = 2**extended.penalty_bits
        self.accurate = True
        self.no_change = data.zeros()

    def restart(self, single: bool) -> None:
        self.scm.solves = 0

    def prepare(self, state: State) -> bool:
        self.state = state
        cone: Any = self.data.cone
        equalities, exact, own = self.data.equalities, self.data.exact, self.data.own
        if self.data.has_equalities:
            # The multipliers count too, so that a ray can grow.
            left, right = own.largest(cone.left.largest()), own.largest(cone.right.largest())
            cone.right[equalities] = self.penalty_level * exact(max(left, 1.0)) * exact(max(right, 1.0))
        return self.scm.factor(own.joined(cone.left), own.joined(cone.right))

    def _refine(self, direction: Direction, wanted: Any, slack: float) -> bool:
        return True
