"""What to try next, given why the last attempt fell short."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...formats.checkpoint import MOST_FACIAL
from ...presolve import Choices
from .strategy import Strategy
from .termination import Symptoms

ROUGH, FAR_OFF = 1e-4, 1e-2  # errors
DRIFT, LARGE = 2.0, 30.0  # the growth and the size of iterates that show a lost interior
FIRST_REACH = 10**2.5
REACH_STEPS = (1.0, -1.0, 0.5, -0.5)  # in decades
SPOILT = 15  # inexact directions


class Recipe(NamedTuple):
    """How one attempt states the problem, and which variant of the method it uses."""

    embedded: bool = True
    balanced: bool = True
    reach: float = 1.0
    facial: int = MOST_FACIAL  # the most rounds of facial reduction
    unattained: bool = False  # reduce a model's Y too
    other_units: bool = False  # the written ones where they seem odd, and the fitted ones where they do not
    shortcuts: bool = True  # allow single precision and low-rank terms
    other_form: bool = False
    objective: bool = True
    focus: int = 0  # if not zero, the attempt after which the best point became the origin and set the units

    @property
    def strategy(self) -> Strategy:
        return Strategy(self.embedded, self.balanced, self.reach)

    @property
    def choices(self) -> Choices:
        return Choices(self.objective, self.other_units, self.facial, self.unattained, self.other_form)

    def for_feasibility(self) -> "Recipe":
        return self._replace(objective=False, unattained=False, focus=0)


class Trial(NamedTuple):
    """An attempt that has ended."""

    recipe: Recipe
    symptoms: Symptoms
    error: float  # of its best point, on the user's data
    seconds: float  # predicted, like the next
    iteration_seconds: float


class Remedy(NamedTuple):
    recipe: Recipe
    reason: str


FIRST = Recipe()
ON_CLIQUES = Recipe(embedded=False, balanced=False)  # with a step length for each side, they take a third fewer steps
IS_IT_FEASIBLE = "the objective falls along a ray; looking for a feasible point"
ARE_THE_OTHERS_FEASIBLE = "only far bounds stop the objective; checking first that the other constraints can be met"
FAR_BOUND_MATTERS = "a far bound matters after all; fitting the units to it"
CLIQUES_FELL_SHORT = "progress stopped on the cliques; splitting no block"
GAVE_UP_TOO_SOON = "that start was no better; following the first path to its end"
OTHER_UNITS = "progress stopped in these units; changing between the written and the fitted ones"
FAR_BOUND_AHEAD = "the iterates run towards a far bound; fitting the units to it"
AFRESH = "the given point led nowhere; starting afresh"


def _start_further_out(trials: list[Trial]) -> Iterator[Recipe]:
    """Without an interior, the iterates stay about as large as the start.

    Larger ones come nearer to the optimum, until rounding takes over and spoils the directions.
    """
    reaches = [FIRST_REACH]
    if earlier := [trial for trial in trials if not trial.recipe.embedded]:
        best = min(earlier, key=lambda trial: trial.error)
        sense = -1 if best.symptoms.inexact >= SPOILT else 1
        reaches = [10 ** (round(2 * np.log10(best.recipe.reach)) / 2 + sense * decades) for decades in REACH_STEPS]
    other_units = min(trials, key=lambda trial: trial.error).recipe.other_units
    plain = Recipe(embedded=False, facial=0, shortcuts=False, other_units=other_units)
    return (plain._replace(reach=float(reach)) for reach in reaches)


def remedies(trials: list[Trial], feasible: bool, is_model: bool) -> Iterator[Remedy]:
    """Yield the remedies for the last trial, the most fitting first. `feasible` says that a feasible point is known."""
    last = trials[-1]
    best = min(trials, key=lambda trial: trial.error)
    symptoms = last.symptoms
    first = trials[0].symptoms
    base = last.recipe._replace(embedded=True, balanced=True, reach=1.0, objective=True, focus=0)
    base = base._replace(other_units=best.recipe.other_units, unattained=best.recipe.unattained)
    refocus = Remedy(
        best.recipe._replace(focus=len(trials), objective=True),
        "the solution is out of scale with the data; re-centring and re-scaling at the best point",
    )
    other_form = base._replace(other_form=not last.recipe.other_form)
    further_out = [
        Remedy(recipe, f"the iterates run far out; starting at {recipe.reach:.0e}")
        for recipe in _start_further_out(trials)
    ]
    if symptoms.cut_short:
        yield from further_out
    yield Remedy(trials[0].recipe._replace(other_units=True), OTHER_UNITS)
    if is_model and first.size > LARGE:
        yield Remedy(base._replace(unattained=True), "the iterates run far out; dropping what only needs x to be large")
    if symptoms.converged and last.error > ROUGH:
        yield Remedy(base._replace(facial=0), "the answer did not survive undoing presolve; leaving the blocks whole")
    suspect = best.error > FAR_OFF or (best.error > ROUGH and symptoms.infeasibility < ROUGH)
    if suspect and not feasible:
        yield Remedy(
            base.for_feasibility(),
            "no feasible point was found; looking for one, or for a proof",
        )
    if symptoms.inexact and last.recipe.shortcuts:
        yield Remedy(base._replace(shortcuts=False), "the directions were inexact; using no low-rank terms")
    if last.recipe.facial and last.error <= ROUGH and not is_model:
        yield Remedy(base._replace(facial=0), "the last digits were lost on a face; leaving the blocks whole")
    if first.size > LARGE and (first.growth > DRIFT or not is_model) and (best.error <= ROUGH or not is_model):
        yield from further_out
    if symptoms.inexact:
        yield Remedy(other_form, "the directions were inexact; solving the other form")
    found_better = best is last and np.isfinite(last.error)
    if found_better and not last.recipe.focus:
        yield refocus
    yield Remedy(other_form, "progress stopped in this form; solving the other")
    if found_better:
        yield refocus
    yield Remedy(base._replace(facial=0), "progress stopped; leaving the blocks whole")
    for recipe in _start_further_out(trials):
        yield Remedy(recipe, f"progress stopped; leaving the embedding, and starting at {recipe.reach:.0e}")
