"""The attempts so far, and the retries that do not depend on the method."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

from ..presolve import Presolver, Restart
from .base import Attempt, Method, Outcome, Symptoms
from .settings import Settings


class Trial(NamedTuple):
    """An attempt that has ended."""

    attempt: Attempt
    outcome: Outcome
    error: float  # of its best point, on the user's data


class Retry(NamedTuple):
    attempt: Attempt
    reason: str  # for the log: the symptom, a semicolon, and the remedy


class History:
    """The attempts since the presolver was last restarted."""

    def __init__(self, presolver: Presolver, settings: Settings) -> None:
        self.presolver, self.judge, self.settings = presolver, presolver.judge, settings
        self.trials: list[Trial] = []
        self.exhausted: set[Hashable] = set()  # the attempts that would only end as they did before

    def record(self, trial: Trial, method: Method, resumed: bool) -> None:
        self.trials.append(trial)
        if not resumed and not trial.outcome.symptoms.cut_short:
            self.exhausted.add(self._key(trial.attempt, method))

    def _key(self, attempt: Attempt, method: Method) -> Hashable:
        return method.setup_key(self.presolver, attempt), attempt.variant.path

    def is_new(self, attempt: Attempt, method: Method) -> bool:
        return self._key(attempt, method) not in self.exhausted

    @property
    def first(self) -> Trial:
        return self.trials[0]

    @property
    def last(self) -> Trial:
        return self.trials[-1]

    @property
    def best(self) -> Trial:
        return min(self.trials, key=lambda trial: trial.error)

    @property
    def symptoms(self) -> Symptoms:
        """The symptoms of the last attempt."""
        return self.last.outcome.symptoms

    @property
    def is_near(self) -> bool:
        return self.judge.error <= self.settings.near * self.judge.eps


class Rule(NamedTuple):
    """A row of a table of retries."""

    symptom: Callable[[History], object]
    remedies: Callable[[History], Iterable[Attempt]]
    reason: str


def _can_afford(history: History, operations: Callable[[], float]) -> bool:
    """Return whether the last attempt fell short, and one with iterations of so many operations is worth making."""
    presolver, settings = history.presolver, history.settings
    if history.judge.settled or presolver.bounds_in_the_way is not None or not history.last.attempt.choices.objective:
        return False
    affordable = settings.whole_blocks_when_near if history.is_near else settings.whole_blocks_otherwise
    return operations() <= max(affordable, settings.costlier * history.last.outcome.iteration_operations)


def _cliques_fell_short(history: History) -> bool:
    return _can_afford(history, lambda: history.presolver.whole_operations)


def _symmetry_fell_short(history: History) -> bool:
    """ADMM's trial may fall short for its own reasons, so it does not count."""
    is_trial = history.last.attempt.method == "admm" and history.symptoms.cut_short
    choices = history.last.attempt.choices
    return not is_trial and _can_afford(history, lambda: history.presolver.operations_without_symmetry(choices))


def _heads_for_a_far_bound(history: History) -> bool:
    """Return whether a bound that was set aside may be needed: the iterates grew huge, or no remedy got near a
    solution.
    """
    settings = history.settings
    is_large = history.symptoms.size > settings.diverging
    is_lost = len(history.trials) >= settings.attempts_at_any_cost and history.best.error > settings.ipm.far_off
    return (is_large or is_lost) and history.presolver.sets_bounds_aside and history.last.attempt.choices.objective


def _without_objective(history: History) -> list[Attempt]:
    return [history.last.attempt.for_feasibility()]


def _restarted(restart: Restart) -> Callable[[History], list[Attempt]]:
    return lambda history: [history.last.attempt._replace(restart=restart)]


# These come before a method's own, and the first that applies is taken.
RETRIES = (
    Rule(_cliques_fell_short, _restarted(Restart.WHOLE_BLOCKS), "progress stopped on the cliques; splitting no block"),
    Rule(_symmetry_fell_short, _restarted(Restart.NO_SYMMETRY), "progress stopped; doing without symmetry"),
    Rule(
        lambda h: h.judge.wants_feasible_point and h.last.attempt.choices.objective,
        _without_objective,
        "the objective falls along a ray; looking for a feasible point",
    ),
    Rule(  # x is then huge, which could hide a clash between the other constraints
        lambda h: h.presolver.ran_to_far_bound and h.last.attempt.choices.objective and not h.judge.seen_feasible,
        _without_objective,
        "only far bounds stop the objective; checking first that the other constraints can be met",
    ),
    Rule(
        lambda h: h.presolver.bounds_in_the_way is not None,
        _restarted(Restart.FAR_BOUNDS),
        "a far bound matters after all; fitting the units to it",
    ),
    Rule(
        _heads_for_a_far_bound,
        _restarted(Restart.FAR_BOUNDS),
        "the iterates run towards a far bound; fitting the units to it",
    ),
)


def remedies(rules: Iterable[Rule], history: History) -> Iterator[Retry]:
    """Yield the remedies of each rule whose symptom the last attempt shows, in the table's order."""
    for rule in rules:
        if rule.symptom(history):
            yield from (Retry(attempt, rule.reason) for attempt in rule.remedies(history))


def common_retry(history: History) -> Retry | None:
    return next(remedies(RETRIES, history), None)
