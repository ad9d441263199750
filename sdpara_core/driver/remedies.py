"""What to try next, given why the last attempt fell short."""

from collections.abc import Iterator
from typing import NamedTuple

from ..ipm.strategy import Strategy
from ..ipm.termination import Symptoms

MAX_ATTEMPTS = 5


class Recipe(NamedTuple):
    """How one attempt states the problem, and which variant of the method it uses."""

    embedded: bool = True
    balanced: bool = True
    reach: float = 1.0
    facial: int = 1  # rounds of facial reduction
    shortcuts: bool = True  # allow single precision and low-rank terms
    far_bounds: bool = False  # keep the bounds that seem to stand for infinity
    other_form: bool = False
    objective: bool = True
    focus: int = 0  # if not zero, the attempt after which the best point became the origin and set the units

    @property
    def strategy(self) -> Strategy:
        return Strategy(self.embedded, self.balanced, self.reach)


class Findings(NamedTuple):
    """What is known after an attempt."""

    attempts: int
    symptoms: Symptoms
    error: float  # of the best point so far
    improved: bool  # whether this attempt found it
    crossed_far_bound: bool
    is_model: bool


class Remedy(NamedTuple):
    recipe: Recipe
    reason: str


FIRST = Recipe()
IS_IT_FEASIBLE = "the objective falls along a ray, so looking for a feasible point"


def remedies(last: Recipe, found: Findings) -> Iterator[Remedy]:
    base = last._replace(objective=True, embedded=True, balanced=True, reach=1.0)
    if found.crossed_far_bound and not last.far_bounds:
        yield Remedy(base._replace(far_bounds=True), "a far bound matters after all, so keeping those")
    if found.symptoms.ray_quality < 1e-4 and found.error > 1e-4 and last.objective:
        yield Remedy(base._replace(objective=False, focus=0), "ray")
    if found.symptoms.inexact and found.is_model:
        yield Remedy(base._replace(other_form=not last.other_form, focus=0), "other form")
    if found.improved:
        yield Remedy(base._replace(focus=found.attempts), "focus")
    yield Remedy(base._replace(other_form=not last.other_form, focus=0), "other form")
    yield Remedy(base._replace(embedded=False, reach=1e2, focus=0, facial=0, shortcuts=False), "path")
    yield Remedy(base._replace(embedded=False, balanced=False, focus=0, facial=0, shortcuts=False), "path")


def may_retry(attempts: int, seconds: float, shortfall: float) -> bool:
    """Decide on another attempt, given the predicted seconds so far and the best error as a multiple of eps.

    When the answer is already near, a better one is worth less time.
    """
    if shortfall <= 1000:
        return seconds < 2.0
    return attempts < 3 or seconds < 10.0
