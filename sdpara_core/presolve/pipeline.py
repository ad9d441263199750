"""A chain of reductions."""

from collections.abc import Iterable

from ..data.program import Point, Program
from ..runtime.clock import check_time
from .base import Ray, Reduction, Rule, Weights


class Pipeline:
    def __init__(self, original: Program, steps: Iterable[Reduction] = ()) -> None:
        self.original = original
        self.steps = list(steps)
        self.rays: list[tuple[Pipeline, Point]] = []  # candidates found on the way, each with the steps before it

    @property
    def reduced(self) -> Program:
        return self.steps[-1].reduced if self.steps else self.original

    def then(self, *steps: Reduction) -> "Pipeline":
        longer = Pipeline(self.original, [*self.steps, *steps])
        longer.rays = list(self.rays)
        return longer

    def apply(self, rules: Iterable[Rule]) -> bool:
        """Apply each rule once. Return whether any changed the problem."""
        before = len(self.steps)
        for rule in rules:
            check_time()
            outcome = rule(self.reduced)
            if isinstance(outcome, Ray):
                self.rays.append((Pipeline(self.original, self.steps), outcome.point))
            elif outcome is not None:
                outcome.rule = rule
                self.steps.append(outcome)
        return len(self.steps) > before

    def repeat(self, rule: Rule, most: int) -> None:
        for _ in range(most):
            if not self.apply([rule]):
                break

    def again(self, program: Program) -> "Pipeline | None":
        """Apply the same steps to other numbers. Return None unless each leaves the pattern that it left before."""
        pipeline = Pipeline(program)
        for step in self.steps:
            if not (new := step.again(pipeline.reduced)) or not new.reduced.has_pattern_of(step.reduced):
                return None
            if new.reduced.entries.row is not step.reduced.entries.row:
                new.reduced = step.reduced.with_numbers_of(new.reduced)
            pipeline.steps.append(new)
        return pipeline

    def undo(self, point: Point, ray: bool = False) -> Point:
        for step in reversed(self.steps):
            point = step.undo(point, ray)
        return point

    def forward(self, point: Point) -> Point:
        for step in self.steps:
            point = step.forward(point)
        return point

    def describe(self) -> list[str]:
        return [line for step in self.steps if (line := step.describe())]

    def carry(self, weights: Weights) -> Weights:
        for step in self.steps:
            weights = step.carry(weights)
        return weights
