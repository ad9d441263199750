"""The remedies for an attempt that falls short: each has a symptom, and the attempts that may cure it.

The planner takes the first that applies, has not been tried, and fits the budget. `benchmarks/remedies.py` switches
them off in turn, and counts what each wins.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..cones.catalogue import first_nonsymmetric
from ..methods.base import Attempt, Start
from ..methods.ipm.variant import Variant
from ..options import DOUBLE, MOST_BITS
from ..presolve.scaling.equilibrate import equilibrate
from .history import History


class Remedy(NamedTuple):
    name: str
    methods: tuple[str, ...]  # whose attempts it follows
    symptom: Callable[[History], object]
    attempts: Callable[[History], Iterable[Attempt]]
    reason: str  # the symptom, a semicolon, and the cure
    option: str | None = None  # that runs it whatever it costs; without one, a larger `budget` does


def _usual(history: History) -> Attempt:
    """Return the first attempt, in the form of the last, and in the units that have done best."""
    best, last = history.best.attempt.choices, history.last.attempt.choices
    attempt = history.first.attempt.again()._replace(centre=None, choices=last)
    attempt = attempt.with_choices(objective=True, other_units=best.other_units)
    return attempt._replace(variant=attempt.variant and Variant(shortcuts=history.last.attempt.variant.shortcuts))


def _with(**choices: object) -> Callable[[History], list[Attempt]]:
    return lambda history: [_usual(history).with_choices(**choices)]


def _units_matter(history: History) -> bool:
    """Equilibration can take both sets of units to the same numbers. A second attempt would then repeat the first."""
    presolver, first = history.presolver, history.first.attempt
    if not (presolver.has_two_units or presolver.has_small_entries):
        return False
    one, other = (equilibrate(first.with_choices(other_units=each).presolved.reduced).reduced for each in (False, True))
    if not one.has_pattern_of(other):
        return True
    numbers = ((each.c, each.entries.value, each.quadratic.value, each.softness) for each in (one, other))
    return not all(map(np.array_equal, *numbers))


def _larger_starts(history: History) -> Iterator[Attempt]:
    """Yield attempts without the embedding, from starting points near the best so far in size.

    Without an interior, their iterates stay about as large as their start. Larger ones come nearer to the optimum,
    until rounding spoils the directions.
    """
    settings = history.settings
    scales = [settings.first_start_scale]
    if earlier := [record for record in history.records if record.attempt.variant.start_scale > 1]:
        best = min(earlier, key=lambda record: record.error)
        hoped = history.first.error * (100 if len(earlier) == 1 else 0.1)
        if best.error > hoped:  # the size of the start is not what matters
            return iter(())
        half_decades = round(2 * math.log10(best.attempt.variant.start_scale))
        scales = [10 ** (half_decades / 2 + decades) for decades in (1.0, -1.0, 0.5, -0.5)]
    attempt = _usual(history).with_choices(facial=0, other_form=False)
    return (attempt._replace(variant=Variant(False, True, float(scale), shortcuts=False)) for scale in scales)


def _other_form(history: History) -> list[Attempt]:
    attempt = _usual(history).with_choices(other_form=not history.last.attempt.choices.other_form)
    return [attempt] * history.presolver.has_other_form


def _is_whole_model(history: History) -> bool:
    return history.presolver.program.tolerance.in_own_units and not history.presolver.splits_blocks


def _model_is_near(history: History) -> bool:
    """The two forms of a model round differently, so one often has the last digit that the other lacks."""
    is_first = len(history.records) == 1
    return is_first and _is_whole_model(history) and history.best.error <= history.settings.rough


def _recentred(history: History) -> list[Attempt]:
    return [
        history.best.attempt.again().with_choices(objective=True)._replace(centre=history.last.incumbent.judge.best)
    ]


def _may_lack_an_interior(history: History) -> bool:
    """Errors that are relative to each term allow for a large solution, so there the iterates must not have stopped."""
    settings = history.settings
    still_growing = history.first.outcome.symptoms.growth > settings.drift and history.best.error <= settings.rough
    return history.first.outcome.symptoms.size > settings.large and (
        still_growing or not history.presolver.program.tolerance.in_own_units
    )


def heads_for_a_bound(history: History) -> bool:
    """Return whether a big-M bound that was set aside may be needed: the iterates grew huge, or no remedy came near."""
    settings, attempt = history.settings, history.last.attempt
    is_lost = len(history.records) > 2 and history.best.error > settings.far_off
    is_watched = history.presolver.sets_bounds_aside and attempt.choices.objective and attempt.bits == DOUBLE
    return is_watched and (history.symptoms.size > settings.diverging or is_lost)


def _resumed(history: History) -> list[Attempt]:
    trial = history.paused
    return [trial.attempt.again()._replace(start=Start.PAUSED)] if trial and trial.paused_at else []


def _may_extend(history: History) -> bool:
    presolver = history.presolver
    return presolver.options.may_extend and not first_nonsymmetric(presolver.program.layout)


def _in_more_bits(history: History) -> list[Attempt]:
    return [history.method("extended").first_attempt(history.answer.presolver)]


def _may_finish(history: History) -> bool:
    answer = history.answer
    return _may_extend(history) and bool(answer.iterate) and answer.judge.error < history.settings.warm_below


def _stopped_by_rounding(history: History) -> bool:
    """Another start would end alike if the iterates have settled. On whole blocks, a model's other form often helps."""
    has_settled = history.first.outcome.symptoms.growth <= history.settings.drift
    return has_settled and not _is_whole_model(history) and _may_finish(history)


def _finishing(history: History) -> list[Attempt]:
    (attempt,), settings = _in_more_bits(history), history.settings
    bits = max(settings.finishing_bits, math.ceil(-2 * math.log2(attempt.presolver.options.eps)))
    attempt = attempt._replace(start=Start.BEST_POINT, bits=bits)
    iteration = history.method("extended").iteration_operations(attempt, history.first.outcome.iteration_operations)
    return [attempt._replace(budget=3 * settings.warm_iterations * iteration)]


def _twice_the_bits(history: History) -> list[Attempt]:
    (attempt,) = _in_more_bits(history)
    is_free = attempt.presolver.options.precision == "auto"
    return [attempt._replace(bits=min(MOST_BITS, 2 * attempt.bits)) if is_free else attempt]


IPM, DOUBLES, ALL = ("ipm",), ("ipm", "admm"), ("ipm", "admm", "extended")
_RESUMING = "the interior-point method fell short; going on with the trial"
_OTHER_FORM = "progress stopped in this form; solving the other"
_FINISHING = "the last digits were lost; finishing in more bits"

REMEDIES = (
    Remedy("the paused trial", IPM, lambda h: h.best.error > h.settings.rough, _resumed, _RESUMING, 'method="admm"'),
    Remedy(
        "a cold start",
        DOUBLES,
        lambda h: h.first.attempt.start is Start.CHECKPOINT,
        lambda h: [h.method(h.first.attempt.method).first_attempt(h.presolver)],
        "the given point led nowhere; starting afresh",
    ),
    Remedy("the other form", IPM, _model_is_near, _other_form, _OTHER_FORM),
    Remedy(
        "other units",
        DOUBLES,
        _units_matter,
        _with(other_units=True),
        "progress stopped in these units; changing between the written and the fitted ones",
    ),
    Remedy("a finish in more bits", IPM, _stopped_by_rounding, _finishing, _FINISHING),
    Remedy(
        "a larger start", IPM, _may_lack_an_interior, _larger_starts, "the iterates run far out; starting further out"
    ),
    Remedy("the other form", IPM, lambda h: True, _other_form, _OTHER_FORM),
    Remedy(
        "a new origin",
        DOUBLES,
        lambda h: h.best.error < math.inf and not h.last.attempt.centre,
        _recentred,
        "the solution is out of scale with the data; re-centring and re-scaling at the best point",
    ),
    Remedy("a finish in more bits", IPM, _may_finish, _finishing, _FINISHING),
    Remedy(
        "more bits",
        ALL,
        _may_extend,
        _in_more_bits,
        "double precision fell short; going on to more bits",
        "precision={bits}",
    ),
    Remedy(
        "twice the bits",
        ("extended",),
        lambda h: not h.symptoms.exhausted,
        _twice_the_bits,
        "progress stopped; doubling the bits",
        "precision={bits}",
    ),
    Remedy("the paused trial", ALL, lambda h: True, _resumed, _RESUMING, 'method="admm"'),
)
