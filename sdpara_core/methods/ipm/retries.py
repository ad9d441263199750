"""What the interior-point method tries next, given why its last attempt fell short."""

from collections.abc import Iterator

import numpy as np

from ...presolve import ALL_FACES
from ..base import Attempt
from ..history import History, Rule
from .variant import Variant


def _usual(history: History) -> Attempt:
    """Return the last attempt with the embedding and the objective, in the units that have done best."""
    best = history.best.attempt.choices
    attempt = history.last.attempt.with_choices(
        objective=True, other_units=best.other_units, unattained=best.unattained
    )
    return attempt.with_variant(embedded=True, balanced=True, start_scale=1.0)._replace(focus=0)


def _larger_starts(history: History) -> Iterator[Attempt]:
    """Yield attempts without the embedding, from starting points near the best so far in size.

    Without an interior, their iterates stay about as large as their start. Larger ones come nearer to the optimum,
    until rounding spoils the directions.
    """
    settings = history.settings.ipm
    scales = [settings.first_start_scale]
    if earlier := [trial for trial in history.trials if not getattr(trial.attempt.variant, "embedded", True)]:
        best = min(earlier, key=lambda trial: trial.error)
        sense = -1 if best.outcome.symptoms.inexact >= settings.spoilt else 1
        half_decades = round(2 * np.log10(best.attempt.variant.start_scale))
        scales = [10 ** (half_decades / 2 + sense * decades) for decades in settings.start_scale_steps]
    attempt = _usual(history).with_choices(facial=0, other_form=False, unattained=False)
    return (attempt._replace(variant=Variant(False, True, float(scale), shortcuts=False)) for scale in scales)


def _without_faces(history: History) -> list[Attempt]:
    return [_usual(history).with_choices(facial=0)]


def _on_all_faces(history: History) -> list[Attempt]:
    return [_usual(history).with_choices(facial=ALL_FACES)]


def _other_form(history: History) -> list[Attempt]:
    return [_usual(history).with_choices(other_form=not history.last.attempt.choices.other_form)]


def _recentred(history: History) -> list[Attempt]:
    return [history.best.attempt.with_choices(objective=True)._replace(focus=len(history.trials))]


def _may_be_infeasible(history: History) -> bool:
    settings, error = history.settings.ipm, history.best.error
    nearly_a_ray = error > settings.rough and history.symptoms.infeasibility < settings.rough
    return not history.judge.seen_feasible and (error > settings.far_off or nearly_a_ray)


def _grew_large(history: History) -> bool:
    return history.first.outcome.symptoms.size > history.settings.ipm.large


def _may_lack_an_interior(history: History) -> bool:
    """Return whether the iterates grew large.

    A model may have a large solution, so its iterates must not have stopped.
    """
    settings = history.settings.ipm
    still_growing = history.first.outcome.symptoms.growth > settings.drift and history.best.error <= settings.rough
    return _grew_large(history) and (still_growing or not history.judge.program.is_model)


def _has_more_faces(history: History) -> bool:
    """Return whether facial reduction would find more than it did in the first attempt."""
    presolver, choices = history.presolver, history.first.attempt.choices
    return presolver.presolved(choices._replace(facial=ALL_FACES)) is not presolver.presolved(choices)


def _found_better(history: History) -> bool:
    return history.best is history.last and bool(np.isfinite(history.last.error))


_FURTHER_OUT = "the iterates run far out; starting further out"
_RECENTRING = "the solution is out of scale with the data; re-centring and re-scaling at the best point"

# The first remedy that applies, is affordable and has not been tried is taken.
RETRIES = (
    Rule(lambda h: h.symptoms.cut_short, _larger_starts, _FURTHER_OUT),
    Rule(
        lambda h: h.presolver.has_two_units,
        lambda h: [_usual(h).with_choices(other_units=True)],
        "progress stopped in these units; changing between the written and the fitted ones",
    ),
    Rule(
        lambda h: h.judge.program.is_model and _grew_large(h),
        lambda h: [_usual(h).with_choices(unattained=True)],
        "the iterates run far out; dropping what only needs x to be large",
    ),
    Rule(
        lambda h: h.symptoms.converged and h.last.error > h.settings.ipm.rough,
        _without_faces,
        "the answer did not survive undoing presolve; doing without facial reduction",
    ),
    Rule(
        _may_be_infeasible,
        lambda h: [_usual(h).for_feasibility()],
        "no feasible point was found; looking for one, or for a proof",
    ),
    Rule(
        lambda h: h.symptoms.inexact and h.last.attempt.variant.shortcuts,
        lambda h: [_usual(h).with_variant(shortcuts=False)],
        "the directions were inexact; using no low-rank terms",
    ),
    Rule(
        lambda h: h.last.error <= h.settings.ipm.rough and not h.judge.program.is_model,
        _without_faces,
        "the last digits were lost on a face; doing without facial reduction",
    ),
    Rule(_has_more_faces, _on_all_faces, "the face still has no interior; running facial reduction to its end"),
    Rule(_may_lack_an_interior, _larger_starts, _FURTHER_OUT),
    Rule(lambda h: h.symptoms.inexact, _other_form, "the directions were inexact; solving the other form"),
    Rule(lambda h: _found_better(h) and not h.last.attempt.focus, _recentred, _RECENTRING),
    Rule(lambda h: True, _other_form, "progress stopped in this form; solving the other"),
    Rule(_found_better, _recentred, _RECENTRING),
)
