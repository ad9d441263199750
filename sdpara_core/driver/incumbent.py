"""The best answer to one statement of the problem, and the way that an iteration's points take to its judge."""

from typing import TYPE_CHECKING, Any

from ..data.arrays import Mask
from ..data.program import Point
from ..formats.checkpoint import SAVED_CHOICES, Checkpoint
from ..methods.base import Attempt, Claim, Description, Outcome, Setup
from ..options import DOUBLE
from ..presolve import Pipeline, Presolver
from ..presolve.facial.dual_side import is_ray_on_face
from ..presolve.linear.dependent import weak_directions
from ..result import Status
from ..verdict.judge import Judge

if TYPE_CHECKING:
    from ..verdict.precise_errors import PreciseGrader

RESTORABLE = 1e3  # times eps; below this error, Y may be moved back onto its equations


class Incumbent:
    def __init__(self, presolver: Presolver) -> None:
        self.presolver, self.eps = presolver, presolver.options.eps
        self.judge = Judge(
            presolver.written, presolver.program, presolver.cleaning.undo, presolver.units, self.eps, presolver.lost
        )
        self.judge.dropped = presolver.dropped
        self.source: tuple[Attempt, Description] | None = None  # of the judge's best point
        self.iterate: Point | None = None  # that point as it was offered; making its cliques agree may leave the cone
        self.digits: Any = None  # the same with all its digits, if it was found in extended precision
        self.bounds_in_the_way: Mask | None = None  # the big-M bounds that an iterate or a ray has crossed
        self.ran_to_bound = False  # whether it was a ray
        self.last_error = float("inf")
        self._graders: dict[int, PreciseGrader] = {}

    @property
    def has_news(self) -> bool:
        """Whether an attempt has ended for what it found, and not for want of progress."""
        return self.judge.settled or self.judge.needs_dropped_equations or self.bounds_in_the_way is not None

    def resumed(self, saved: Checkpoint) -> Point:
        """Return a checkpoint's point as one of the judged program, and count it as an answer."""
        point = self.presolver.resumed(saved.point)
        if saved.recipe.get("far_bounds"):
            self.bring_back_bounds(self.presolver.units.big_m)
        if not self.presolver.options.asks_for_digits and saved.words is None:
            self.offer_point(point)
        return point

    def needs(self, attempt: Attempt) -> bool:
        """Take what presolve has found for an attempt. Return whether the attempt is still needed."""
        judge = self.judge
        if attempt.bits == DOUBLE:
            for pipeline, ray in attempt.presolved.rays:
                self.offer_ray(pipeline, ray)
            judge.directions = judge.directions or weak_directions(attempt.presolved)
        has_ray = self.ran_to_bound or judge.wants_feasible_point
        return not ((judge.finished and not judge.is_in_doubt) or (attempt.choices.objective and has_ray))

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        """Tell the judge how x grew in an attempt."""
        if not attempt.choices.objective:
            self.judge.doubt_feasible(outcome.symptoms.x_growth)
        elif self.source and self.source[0] is attempt:
            self.judge.doubt(outcome.symptoms.x_growth, attempt.bits > DOUBLE)

    def checkpoint(
        self, attempt: Attempt, setup: Setup, point: Point, kappa: float, iterations: int
    ) -> Checkpoint | None:
        """Return None if the last checkpoint must stand."""
        presolver, words = self.presolver, None
        if (digits := setup.digits(point)) is not None:
            from ..precise.solution import joined

            if presolver.splits_blocks or not attempt.choices.objective:
                return None
            words = joined(*digits)
        chosen = attempt.choices._asdict() | (attempt.variant._asdict() if attempt.variant else {})
        chosen |= {"far_bounds": presolver.reduces and bool(presolver.active.any()), attempt.method: True}
        recipe = {name: value for name, value in chosen.items() if name in SAVED_CHOICES}
        written = presolver.cleaning.undo(setup.pipeline.undo(setup.rounded(point)))
        return Checkpoint(written, kappa * setup.goal.objective, recipe, iterations, presolver.groups, words)

    def bring_back_bounds(self, bounds: Mask | None = None) -> None:
        """Fit the units to the given big-M bounds, or to those that are in the way."""
        bounds = self.bounds_in_the_way if bounds is None else bounds
        if bounds is None:
            bounds = self.judge.big_m_bounds_ahead((self.judge.best or self.presolver.program.origin()).x)
        self.presolver.fit_units(bounds)
        self.judge.units, self.bounds_in_the_way, self.ran_to_bound = self.presolver.units, None, False

    def whole_point(self) -> Point | None:
        """Return the best point with the blocks of the problem that was given, unless that is a ray."""
        if not self.judge.best or self.judge.error == float("inf"):
            return None
        solution = self.presolver.solution(self.judge.best, ray=False)
        return Point(solution.x(), solution.flat(dual=False), solution.flat(dual=True))

    def grader(self, limbs: int) -> "PreciseGrader":
        from ..precise.workers import Workers
        from ..runtime.parallel.threads import Threads
        from ..verdict.precise_errors import PreciseGrader

        written = self.presolver.written
        if limbs not in self._graders:
            self._graders[limbs] = PreciseGrader(
                written if self.presolver.options.asks_for_digits else written.with_digits(None),
                Workers(limbs, Threads(1)),
            )
        return self._graders[limbs]

    def offer(self, attempt: Attempt, setup: Setup, point: Point, claim: Claim) -> bool:
        """Judge a point of an attempt. Return whether the attempt can end."""
        judge, before, digits, point = self.judge, self.judge.best, setup.digits(point), setup.rounded(point)
        is_asked = digits is not None and self.presolver.options.asks_for_digits
        if claim is Claim.RAY and is_asked:  # otherwise a ray must not hang on the last bits of the data
            done, digits = self._offer_precise_ray(digits, attempt.bits)
        elif claim is Claim.RAY:
            done = self.offer_ray(setup.pipeline, point)
        else:
            point, done = setup.pipeline.undo(point), False
            if not attempt.choices.objective:
                done = claim is Claim.SOLUTION and judge.offer_feasible(self.presolver.reconciled(point))
            elif claim is not Claim.DIVERGING:
                if is_asked and self.presolver.written.shows_digits:
                    self.last_error = judge.offer_graded(point, self.grader(digits.x.limbs).grade(digits))
                else:
                    self.last_error = self.offer_point(point, claim is Claim.BEST_SO_FAR)
                done = judge.settled or judge.finished
            done = done or (digits is None and self._crosses_big_m_bound(point))
        if judge.best is not before:
            self.source, self.digits = (attempt, setup.description), digits
        return done

    def _offer_precise_ray(self, digits: Point, bits: int) -> tuple[bool, Point]:
        from ..verdict.precise_rays import precise_ray

        presolver, grader = self.presolver, self.grader(digits.x.limbs)  # type: ignore[attr-defined]
        if not (found := precise_ray(grader.operators, digits, bits)):
            return False, digits
        status, ray = found
        rounded = presolver.cleaning.forward(Point._make(part.rounded() for part in ray))
        return self.judge.accept_ray(status, presolver.reconciled(rounded, ray=True)), ray

    def offer_point(self, point: Point, is_last: bool = False) -> float:
        """Have a point of the presolver's `program` judged, and return its error. No iteration follows the last."""
        judge, before, presolver = self.judge, self.judge.best, self.presolver
        error = judge.offer_point(agreed := presolver.reconciled(point))
        misses_equations = presolver.splits_blocks or (is_last and judge.lacks_only("dual"))
        if misses_equations and judge.grade and self.eps < error < RESTORABLE * self.eps:
            error = min(error, judge.offer_point(presolver.nearer_to_equations(agreed)))
        if error > self.eps and judge.lacks_only("complementarity") and not presolver.splits_blocks:
            # With many rows, X•Y can be mostly the sum of what X exceeds the slack by.
            error = min(error, judge.offer_point(presolver.with_exact_slack(judge.best or agreed)))
        if judge.best is not before:
            self.iterate = point
        return error

    def offer_ray(self, pipeline: Pipeline, point: Point) -> bool:
        """Have a point at the end of a pipeline judged as a ray. Return whether there is no need for a better one."""
        judge = self.judge
        ray = self.presolver.reconciled(pipeline.undo(point, ray=True), ray=True)
        if judge.offer_ray(ray):
            return True
        if self.presolver.sets_bounds_aside:
            if blocked := judge.is_blocked_by_big_m_bound(ray.x):
                self.bounds_in_the_way, self.ran_to_bound = judge.big_m_bounds_ahead(ray.x), True
            return blocked
        other_side = pipeline.reduced.swapped != judge.program.swapped
        status = Status.PRIMAL_INFEASIBLE if other_side else Status.DUAL_INFEASIBLE
        return not judge.settled and is_ray_on_face(pipeline, point) and judge.offer_limit_of_rays(ray, status)

    def _crosses_big_m_bound(self, point: Point) -> bool:
        if crosses := self.presolver.sets_bounds_aside and self.judge.crosses_big_m_bound(point.x):
            self.bounds_in_the_way = self.judge.big_m_bounds_ahead(point.x)
        return crosses
