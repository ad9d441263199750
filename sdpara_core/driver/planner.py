"""Says which attempt comes next: its method, its form and reductions, its start, and its bits.

The planner is a generator. The driver runs each attempt that it yields, and sends back how that ended. An attempt that
does not fit in memory raises `MemoryLimitError` at its `yield`. The driver stops asking once a limit is reached.

The interior-point method takes a steady number of iterations, so its cost can be predicted. That of the others cannot.
So they may get a share of that cost as a *trial*, which pauses unless its rate promises to finish first.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from ..errors import InputError, MemoryLimitError
from ..formats.checkpoint import Checkpoint
from ..methods.base import Attempt, Method, Start
from ..options import DOUBLE
from ..presolve import ALL_FACES, Choices, Presolver
from ..result import Status
from ..runtime.native.routines import LANES
from ..runtime.parallel.team import Team
from .budget import Budget
from .history import History, Record
from .kept import KeptSetup
from .leader import Leader
from .remedies import REMEDIES, heads_for_a_bound

# The class of each method, in the folder of its name. It is imported when it is needed, which keeps start-up short.
METHODS = {"ipm": "InteriorPoint", "admm": "Admm", "extended": "Extended", "lowrank": "LowRank"}
ON_TRIAL = ("admm",)

Value = TypeVar("Value")
Attempts = Generator[Attempt, Record, Value]


class Planner:
    def __init__(self, leader: Leader, team: Team) -> None:
        options, settings, presolve = leader.options, leader.hooks.settings, leader.presolve
        self.program, self.in_factors, self.lowrank = leader.program, cache(leader.in_factors), settings.lowrank
        self.factored: Record | None = None  # the last attempt of the low-rank method

        @cache
        def method(name: str) -> Any:
            module = import_module(f"..methods.{name}.method", __package__)
            return getattr(module, METHODS[name])(options, settings, team)

        self.options, self.settings, self.ranks, self.presolve = options, settings.planner, team.size, presolve
        self.method: Callable[[str], Method] = method
        self.history = History(self.settings, method)
        self.usual = "ipm" if options.method == "auto" else options.method
        self.others = ON_TRIAL * ((options.method, options.scm, options.cholesky) == ("auto",) * 3)
        self.budget = Budget(options.budget, self.settings.least_budget)

    def attempts(self, kept: KeptSetup | None, saved: Checkpoint | None, extends: bool) -> Attempts[None]:
        """The policy. With `extends`, the solve begins in extended precision, and has no budget."""
        if kept and (yield from self._on_kept_setup(kept)):
            return
        if first := None if extends else self.choice_in_factors(saved):
            self.factored = yield first
            if self.factored.incumbent.judge.settled or self.usual == first.method:
                return
        try:
            yield from self._in_matrices(None if saved and saved.is_factored else saved, extends)
        except MemoryLimitError as refusal:
            yield from self._in_factors_after_all(refusal)

    def _may_try_factors(self) -> bool:
        options, order = self.options, self.program.layout.widths.max(initial=0)
        is_plain = options.eps >= self.settings.finest_for_trials and options.chordal != "on" and not options.rigorous
        return bool(self.others and is_plain and order >= self.lowrank.least_order)

    def choice_in_factors(self, saved: Checkpoint | None) -> Attempt | None:
        """The low-rank method is chosen from the entries alone, as presolve would make whole matrices."""
        is_asked, is_saved = self.usual == "lowrank", bool(saved and saved.is_factored)
        if saved and (not self.others and is_asked != is_saved):
            raise InputError(f"the checkpoint was {'not ' * is_asked}written by the low-rank method; leave out method")
        if is_asked or (is_saved and not self.options.rigorous):  # a proof needs whole matrices
            first = self.method("lowrank").first_attempt(self.in_factors(1.0))
            first = first._replace(start=Start.CHECKPOINT) if is_saved else first
            return first._replace(
                reason="starting from an earlier factor" if is_saved else "the options call for this method",
                is_first=True,
            )
        form = not saved and self._may_try_factors() and self.in_factors(self.lowrank.fullest)
        return self.method("lowrank").trial(form, float) if form else None

    def fits_factor(self, kept: Checkpoint) -> bool:
        """Return whether the last solve's factor can start this one."""
        form = (self.usual == "lowrank" or self._may_try_factors()) and self.in_factors(1.0)
        return bool(form and len(kept.point.x) == form.data.m and len(kept.point.Y) % (LANES * form.data.n) == 0)

    def _in_factors_after_all(self, refusal: MemoryLimitError) -> Attempts[None]:
        reason = "no other method fits in memory"
        if self.factored and self.factored.paused_at:
            self.factored = yield self.factored.attempt.again()._replace(
                start=Start.PAUSED, reason=reason, is_first=True
            )
        elif not self.factored:
            if not (form := self._may_try_factors() and self.in_factors(self.lowrank.fullest)):
                raise refusal
            try:
                self.factored = yield self.method("lowrank").first_attempt(form)._replace(reason=reason, is_first=True)
            except MemoryLimitError as other:
                raise min(refusal, other, key=lambda each: each.need) from None

    def _in_matrices(self, saved: Checkpoint | None, extends: bool) -> Attempts[None]:
        if not (extends and (yield from self._in_more_bits(saved))):
            yield from self._first_that_fits(saved)
            self.budget.fund(self.history.first.outcome.operations)
        while True:
            yield from self._completed()
            if self.history.answer.judge.finished or not (attempt := self._remedy()):
                return
            self.history.tried.add(self.history.key(attempt))
            with suppress(MemoryLimitError):
                record = yield self.budget.capped(attempt)
                self.budget.spend(record.outcome.operations)
                self.history.add(record)

    def _on_kept_setup(self, kept: KeptSetup) -> Attempts[bool]:
        """Repeat the attempt that answered the last problem. Return whether it answers this one."""
        attempt, is_warm = kept.attempt.again(), self.options.warm_start and kept.is_solved
        reason = "keeping the set-up of the last solve" + ", and starting from its solution" * is_warm
        record = yield attempt._replace(reason=reason, start=Start.LAST_SOLUTION if is_warm else Start.COLD)
        if is_warm and record.outcome.symptoms.cut_short:
            record = yield attempt._replace(reason="the warm start does not help; starting cold")
        if record.incumbent.judge.finished:
            self.history.incumbents.append(record.incumbent)
        return record.incumbent.judge.finished

    def _in_more_bits(self, saved: Checkpoint | None) -> Attempts[bool]:
        """Return whether the attempt fits in memory. It must if the user has named the bits."""
        is_named = self.options.precision != "auto"
        attempt = self.method("extended").first_attempt(self.presolve(presolve="off", chordal="off"))
        is_lifted = self.program.layout.is_entropy.any()
        start = Start.CHECKPOINT if saved and saved.groups is None and not is_lifted else Start.COLD
        reason = "as asked" if is_named else f"eps = {self.options.eps:g} needs more bits"
        with suppress(*[MemoryLimitError] * (not is_named)):
            self.history.add((yield attempt._replace(reason=reason, start=start, is_first=True)), anew=True)
            return True
        return False

    def choice(self, presolver: Presolver, ranks: int) -> Attempt:
        """Return a trial if one is worth making, and else the usual attempt."""
        usual, program, settings = self.method(self.usual).first_attempt(presolver), presolver.program, self.settings
        if not self.others:
            return usual._replace(reason="the options call for this method")
        has_matrices = program.layout.widths.any() or program.layout.functions is not None
        iterations = settings.rival_iterations * (settings.with_entropies if program.layout.is_entropy.any() else 1.0)
        if iterations * program.m**3 / 3 < settings.least_rival or not has_matrices:
            return usual._replace(reason="the problem is small, or has no matrix")
        iterations /= max(1.0, ranks / 2)  # it was measured on two cores

        def rival(enough: float) -> float:
            return float(iterations * self.method("ipm").least_operations(presolver, enough / iterations))  # type: ignore[attr-defined]

        trials = filter(None, (self.method(name).trial(presolver, rival) for name in self.others))
        return next(trials, None) or usual._replace(reason="the SCM is cheap beside the steps of other methods")

    def _ways(self, presolver: Presolver, saved: Checkpoint | None) -> Iterator[Attempt]:
        """Yield the best way to begin, and then every method and form that the options allow."""
        first, usual = self.choice(presolver, self.ranks), self.method(self.usual).first_attempt(presolver)
        if saved:
            name = next((name for name in self.others if saved.recipe.get(name)), self.usual)
            first = _as_saved(first if first.method == name else self.method(name).first_attempt(presolver), saved)
        yield first
        if (trial := self.history.paused) and trial.attempt.presolver is presolver:
            cause = "would take longer" if trial.paused_at else "has stopped making progress"
            yield usual._replace(
                reason=f"{self.method(first.method).title} {cause}; changing to the interior-point method"
            )
            if trial.paused_at:
                reason = "the interior-point method does not fit in memory; going on with the trial"
                yield trial.attempt.again()._replace(start=Start.PAUSED, reason=reason)
        names = [name for name in (self.usual, *self.others) if name != first.method]
        others = [self.method(name).first_attempt(presolver) for name in names if self.method(name).takes(presolver)]
        if self.usual == "ipm" and presolver.has_other_form:
            others.append(usual.with_choices(other_form=True))
        for attempt in others:
            yield attempt._replace(reason="the first choice does not fit in memory")

    def _first_that_fits(self, saved: Checkpoint | None) -> Attempts[None]:
        """Make the first full attempt, after a trial if there is one. Refuse the problem only if nothing fits."""
        refusals: list[MemoryLimitError] = []
        may_split = self.options.chordal == "auto" and not saved
        for changes in [{}, *[{"chordal": "on"}] * may_split]:
            try:
                presolver = self.presolve(**changes)
            except MemoryLimitError as refusal:
                refusals.append(refusal)
                continue
            for attempt in self._ways(presolver, saved) if presolver.splits_blocks or not changes else ():
                if changes:
                    attempt = attempt._replace(reason="whole blocks do not fit in memory; splitting them")
                try:
                    record = yield attempt._replace(is_first=attempt.budget == math.inf)
                except MemoryLimitError as refusal:
                    refusals.append(refusal)
                    continue
                self.history.add(record, anew=True)
                if attempt.method == self.usual or refusals or record.incumbent.has_news:
                    return
                self.history.paused = record
        if not self.history.incumbents:
            causes = dict.fromkeys(map(str, sorted(refusals, key=lambda refusal: refusal.need)))
            raise MemoryLimitError("; and ".join(causes)) from None

    def _completed(self) -> Attempts[None]:
        """Supply what a verdict still needs. These attempts are no remedies, so the budget does not limit them."""
        history = self.history
        while True:
            (attempt, incumbent, *_), judge = history.last, history.last.incumbent.judge
            is_blocked = incumbent.ran_to_bound and not judge.seen_feasible  # a huge x could hide a clash
            if judge.needs_dropped_equations:
                reason = "the ray breaks an equation that was taken for noise; keeping all equations"
                yield from self._first_that_fits_again(self.presolve(presolve="off"), reason)
            elif (judge.wants_feasible_point or is_blocked) and attempt.choices.objective:
                reason = "the objective falls along a ray; looking for a feasible point"
                history.add((yield attempt.for_feasibility()._replace(reason=reason)))
            elif not judge.finished and (incumbent.bounds_in_the_way is not None or heads_for_a_bound(history)):
                incumbent.bring_back_bounds()
                yield from self._first_that_fits_again(
                    incumbent.presolver, "a big-M bound matters after all; fitting the units to it"
                )
            elif judge.wants_check:
                judge.wants_check, check = False, self.method("ipm").first_attempt(incumbent.presolver)
                yield check.for_feasibility()._replace(
                    reason="x runs far out; checking that the constraints can be met"
                )
            else:
                break
        # Extended precision goes without presolve, which can show that an answer with huge entries is none.
        runs_far = attempt.bits > DOUBLE and history.symptoms.growth > self.settings.drift
        lacked_presolve = self.options.presolve != "off" and not attempt.presolver.reduces
        if runs_far and lacked_presolve and judge.status == Status.OPTIMAL:
            check = self.method("ipm").first_attempt(self.presolve()).with_choices(facial=ALL_FACES)
            record = yield check._replace(reason="the iterates run far out; looking for a face")
            judge.is_refuted |= record.incumbent.judge.is_refuted

    def _first_that_fits_again(self, presolver: Presolver, reason: str) -> Attempts[None]:
        first, self.history.paused = self.choice(presolver, self.ranks), None
        if self.history.first.attempt.method == self.usual:
            first = self.method(self.usual).first_attempt(presolver)
        record = yield first._replace(reason=reason)
        if first.method != self.usual and not record.incumbent.has_news:
            record = yield self.method(self.usual).first_attempt(presolver)._replace(reason=reason)
        self.history.add(record, anew=True)
        if self.budget.first:  # a solve that began in extended precision stays without a limit
            self.budget.fund(record.outcome.operations)

    def _remedy(self) -> Attempt | None:
        history, last = self.history, self.history.last
        for remedy in REMEDIES:
            if remedy.name in self.settings.switched_off or last.attempt.method not in remedy.methods:
                continue
            if not remedy.symptom(history):
                continue
            for attempt in remedy.attempts(history):
                attempt = attempt.for_feasibility() if last.incumbent.judge.wants_feasible_point else attempt
                is_new = history.key(attempt) not in history.tried
                if is_new and self.budget.allows(remedy, attempt, self._cost(attempt)):
                    return attempt._replace(reason=remedy.reason)
        return None

    def _iteration_cost(self, attempt: Attempt) -> float:
        """Predict an iteration. The first attempt shows by how much such a prediction errs for this problem."""
        first, method = self.history.first, self.method(attempt.method)
        if attempt.method != first.attempt.method:
            return method.iteration_operations(attempt, first.outcome.iteration_operations)
        ratio = method.iteration_operations(attempt) / max(method.iteration_operations(first.attempt), 1.0)
        return max(ratio, 1.0) * first.outcome.iteration_operations

    def _cost(self, attempt: Attempt) -> float:
        is_cold = attempt.start is Start.COLD
        iterations = max(self.history.first.iterations, 1) if is_cold else self.settings.warm_iterations
        return iterations * self._iteration_cost(attempt)


def _as_saved(attempt: Attempt, saved: Checkpoint) -> Attempt:
    """Return the attempt that a checkpoint was written in."""
    recipe = saved.recipe
    attempt = attempt.with_choices(**{name: recipe[name] for name in Choices._fields if name in recipe})
    if attempt.variant:
        attempt = attempt.with_variant(**{name: recipe[name] for name in attempt.variant._fields if name in recipe})
    return attempt._replace(start=Start.CHECKPOINT, reason="resuming")
