"""Chooses the method for each attempt.

The interior-point method takes a steady number of iterations, so its cost can be predicted. That of ADMM cannot. So
where a small share of the predicted cost buys many steps of ADMM, it gets that share as a *trial*, and goes on for as
long as its rate promises to finish first. Either method takes over when the other falls short or does not fit in
memory.
"""

import math
from typing import Any

from ..errors import MemoryLimitError
from ..options import BACK_END_PATHS, Options
from ..presolve import Choices, Presolver
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from .base import Attempt, Method
from .history import History, Retry, common_retry
from .ipm.method import InteriorPoint
from .ipm.plan import back_end_for
from .settings import Settings

_NAMES = {"ipm": "the interior-point method", "admm": "ADMM"}


class Selection:
    def __init__(self, options: Options, settings: Settings, team: Team, clock: Clock) -> None:
        self.options, self.settings, self.team, self.clock = options, settings, team, clock
        self.ipm = InteriorPoint(options, settings, team, clock)
        asks_for_scm = options.method == "auto" and (options.scm, options.cholesky) != ("auto", "auto")
        self.allowed = ["ipm"] if asks_for_scm else list(_NAMES) if options.method == "auto" else [options.method]
        self.refusals: dict[str, MemoryLimitError] = {}
        self.left_trial = False  # whether ADMM gave way while it still made progress

    def method(self, name: str) -> Method:
        if name == "ipm":
            return self.ipm
        from .admm.method import Admm  # most solves start faster without it

        return Admm(self.options, self.settings, self.team, self.clock)

    def _may_try_admm(self, presolver: Presolver) -> bool:
        """Return False if the problem is small or has no PSD block, or if the options ask too much of ADMM."""
        options, settings, program = self.options, self.settings.admm, presolver.program
        is_large = settings.rival_iterations * program.m**3 / 3 > settings.least_rival and program.layout.widths.any()
        has_iterations = options.max_iters is None or options.max_iters >= settings.fewest_iterations
        return bool(is_large and has_iterations and options.eps >= settings.finest_eps)

    def first_attempt(self, presolver: Presolver, ranks: int | None = None) -> Retry:
        """Return the first attempt, with the reason for its method if there was a choice."""
        usual = Retry(self.method(self.allowed[0]).first_attempt(presolver), "")
        if len(self.allowed) == 1 or not self._may_try_admm(presolver):
            return usual
        settings = self.settings.admm
        cheap = Retry(usual.attempt, "using the interior-point method, as its SCM is cheap beside the steps of ADMM")
        iterations = settings.rival_iterations / (ranks or self.team.size)
        rival = iterations * self.ipm.operations_as_stated(presolver)
        program = presolver.form(usual.attempt.choices._replace(as_stated=True)).reduced
        set_up = settings.set_up_per_entry * len(program.entries.value)
        if rival < max(settings.least_rival, set_up / settings.trial_share):  # whatever a step costs
            return cheap
        from .admm.method import step_operations

        step = step_operations(program)
        needed = max(settings.least_rival, (set_up + settings.fewest_steps * step) / settings.trial_share)
        if rival >= needed:
            rival = min(rival, iterations * self.ipm.operations_in_dual_form(presolver, needed / iterations))
        if rival < needed:
            return cheap
        trial = self.method("admm").first_attempt(presolver)
        reason = f"the interior-point method would cost about as much as {rival / step:,.0f} steps of ADMM"
        most = (self.options.max_iters or settings.max_iters) - 1
        return Retry(trial.with_variant(rival_operations=rival, trial_iterations=most), f"trying ADMM first: {reason}")

    def is_trial(self, attempt: Attempt) -> bool:
        return math.isfinite(getattr(attempt.variant, "rival_operations", math.inf))

    def resumed_attempt(self, presolver: Presolver, recipe: dict[str, Any]) -> Attempt:
        """Return the attempt that a checkpoint was written in."""
        saved = "admm" if recipe.get("admm") else "ipm"
        attempt = self.method(saved if saved in self.allowed else self.allowed[0]).first_attempt(presolver)
        if attempt.method == "admm" and (first := self.first_attempt(presolver).attempt).method == "admm":
            attempt = first
        attempt = attempt.with_choices(**{name: recipe[name] for name in Choices._fields if name in recipe})
        return attempt.with_variant(**{name: recipe[name] for name in attempt.variant._fields if name in recipe})

    def usual_back_end(self) -> str:
        """Return the back end to report when presolve has left nothing to factor."""
        path = BACK_END_PATHS.get(self.options.cholesky, "sparse" if self.options.scm == "sparse" else "dense")
        return back_end_for(self.options, self.settings.plan, path, 0, self.team.size, self.team.lacking)

    def after_refusal(
        self, presolver: Presolver, attempt: Attempt, refusal: MemoryLimitError, has_run: bool
    ) -> Retry | None:
        """Return an attempt with the other method. Without one, keep the answer so far, or refuse the problem."""
        self.refusals[attempt.method] = refusal
        self.allowed.remove(attempt.method)
        if self.allowed and (not has_run or self.left_trial):
            other = self.method(self.allowed[0]).first_attempt(presolver)
            other = other.with_variant(continues=True) if has_run else other
            return Retry(other, f"{_NAMES[attempt.method]} does not fit in memory; using {_NAMES[other.method]}")
        if not has_run:
            raise MemoryLimitError(
                "; and ".join(str(self.refusals[name]) for name in _NAMES if name in self.refusals)
            ) from None
        return None

    def retry(self, history: History) -> Retry | None:
        last = history.last.attempt
        if common := common_retry(history):
            return common
        if last.method == "admm" and "ipm" in self.allowed:
            self.left_trial = history.symptoms.cut_short
            cause = "would take longer" if history.symptoms.cut_short else "has stopped making progress"
            first = self.ipm.first_attempt(history.presolver)
            history.trials.clear()  # they say nothing about the other method
            return Retry(first, f"ADMM {cause}; changing to the interior-point method")
        return self.method(last.method).retry(history)
