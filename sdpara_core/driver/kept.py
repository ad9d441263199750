"""What the leader keeps of a solve, so that one with other numbers can skip presolve and planning.

Each reduction is applied again as it was, and may notice that it no longer holds. One that does not notice can only
cost an attempt: the judge sees the new data, and if it is not satisfied, the problem is set up afresh.
"""

from dataclasses import replace
from typing import NamedTuple

from ..data.program import Program
from ..methods.base import Attempt, Setup
from ..methods.goal import goal_for
from ..options import Options


def _bearing_on_setup(options: Options) -> Options:
    return replace(options, verbose=False, callback=None, time_limit=None, warm_start=True, checkpoint=None, budget=0)


class KeptSetup(NamedTuple):
    attempt: Attempt
    setup: Setup
    is_solved: bool  # whether the workspaces hold a solution to start from

    def updated(self, given: Program, options: Options) -> "KeptSetup | None":
        """Return the same for a program with other numbers, or None if it needs a set-up of its own."""
        earlier, choices = self.attempt.presolver, self.attempt.choices
        if _bearing_on_setup(options) != _bearing_on_setup(earlier.options):
            return None
        if not (found := earlier.updated(given, options, choices, self.setup.pipeline)):
            return None
        presolver, pipeline = found
        with presolver.clock.timing("plan"):
            setup = self.setup.updated(pipeline, goal_for(presolver, choices, pipeline))
        return self._replace(attempt=self.attempt._replace(presolver=presolver), setup=setup) if setup else None
