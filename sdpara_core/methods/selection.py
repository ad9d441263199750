"""Chooses the method for each attempt."""

from typing import Any

from ..options import BACK_END_PATHS, Options
from ..presolve import Choices, Presolver
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from .base import Attempt, Method
from .history import History, Retry, common_retry
from .ipm.method import InteriorPoint
from .ipm.plan import back_end_for
from .settings import Settings


class Selection:
    def __init__(self, options: Options, settings: Settings, team: Team, clock: Clock) -> None:
        self.options, self.team = options, team
        self.methods: dict[str, Method] = {"ipm": InteriorPoint(options, settings, team, clock)}

    def first_attempt(self, presolver: Presolver) -> Attempt:
        return self.methods["ipm"].first_attempt(presolver)

    def resumed_attempt(self, presolver: Presolver, recipe: dict[str, Any]) -> Attempt:
        """Return the attempt that a checkpoint was written in."""
        attempt = self.first_attempt(presolver)
        attempt = attempt.with_choices(**{name: recipe[name] for name in Choices._fields if name in recipe})
        return attempt.with_variant(**{name: recipe[name] for name in attempt.variant._fields if name in recipe})

    def usual_back_end(self) -> str:
        """Return the one to report when presolve has left nothing to factor."""
        path = BACK_END_PATHS.get(self.options.cholesky, "sparse" if self.options.scm == "sparse" else "dense")
        return back_end_for(self.options, path, 0, self.team.size, self.team.lacking)

    def retry(self, history: History) -> Retry | None:
        return common_retry(history) or self.methods[history.last.attempt.method].retry(history)
