"""Keeps the best answer so far, and says which status it has earned. Every status rests on this module."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..cones.geometry import cone_violation, scales_of
from ..data.arrays import F64, Mask, maxima
from ..data.program import Point, Program
from ..result import CONCLUSIVE, INFEASIBLE, Dropped, Status
from .dimacs import Grade, Residuals, data_sizes, grade, second_opinion, worst_in_unit
from .dropped import broken as broken_equations
from .own_units import is_inside, own_errors, primal_error, runs_far
from .rays import Effort, dual_infeasibility_ray, holds_in_norm, primal_infeasibility_ray, rests_on_noise
from .units import Units

INACCURATE_UP_TO = 1e-4
# Huge numbers elsewhere in a file can hide a broken constraint from the DIMACS errors.
BROKEN_FROM = 1e-3
FEASIBLE_UP_TO = 1e-6  # for the point that turns a ray into a proof of unboundedness
ROUNDED_UP_TO = 1e-7  # in a model's own units, for an answer whose digits are read
GROWING = 1.5
NEARLY_FIRST = 500.0  # times as far as the nearest bound


class Judge:
    """Points are offered in the terms of `program`, and `restore` maps them to those of the `written` one.

    The entries of `lost` bound what rounding took from the data before they reached us.
    """

    def __init__(
        self,
        written: Program,
        program: Program,
        restore: Callable[[Point, bool], Point],
        units: Units,
        eps: float,
        lost: Program | None = None,
    ) -> None:
        self.written, self.program, self.restore, self.eps = written, program, restore, eps
        self.units, self.lost = units, lost
        self.limited_by_data = False  # whether only the lost digits keep the best point from being optimal
        self.best: Point | None = None
        self.error = np.inf  # of the best point
        self.grade: Grade | None = None
        self.earned = Status.STALLED  # by the best point alone
        self.seen_feasible = self.seen_interior = False
        self.is_refuted = False  # whether a ray on a face has shown that there is no solution, though none was kept
        self.is_in_doubt = self.wants_check = self.needs_interior = False  # see `doubt`
        self.dropped, self.needs_dropped_equations = Dropped(), False  # as noise; and whether a ray relied on that
        self.effort = Effort()
        self.directions: list[F64] = []  # of x, along which the F_k nearly cancel

    @property
    def status(self) -> Status:
        is_confirmed = self.seen_interior if self.needs_interior else self.seen_feasible
        if self.earned == Status.OPTIMAL and self.is_in_doubt and not is_confirmed:
            return Status.INACCURATE if self.seen_feasible else Status.STALLED
        return Status.INACCURATE if self.is_refuted and self.earned == Status.OPTIMAL else self.earned

    @property
    def settled(self) -> bool:
        return self.status in CONCLUSIVE

    @property
    def finished(self) -> bool:
        """Whether no attempt could find anything better."""
        return self.limited_by_data or (self.earned in CONCLUSIVE and not self.wants_feasible_point)

    @property
    def wants_feasible_point(self) -> bool:
        """Whether a ray in x has been found, but not the feasible point that a model needs in order to be unbounded."""
        return self.status == Status.DUAL_INFEASIBLE and self.program.tolerance.in_own_units and not self.seen_feasible

    def lacks_only(self, residual: str) -> bool:
        """Return whether no other DIMACS error than this one of `Residuals` keeps the best point from being optimal."""
        if self.earned != Status.INACCURATE or not self.grade:
            return False
        return bool(np.abs(np.delete(self.grade.dimacs, Residuals._fields.index(residual))).max() <= self.eps)

    def offer_point(self, point: Point) -> float:
        """Keep a point if it is the best yet. Return its error."""
        if self.status in INFEASIBLE:
            return np.inf
        if self.program.tolerance.in_own_units:
            dimacs = None
            errors = own_errors(self.program, self.units, point, None, self.directions)
            close = errors.rough <= INACCURATE_UP_TO
            error = (
                own_errors(self.program, self.units, point, self.lost, self.directions).worst
                if self.lost
                else errors.worst
            )
            if limited := errors.worst <= self.eps and error > 2 * self.eps:
                self.limited_by_data, self.best = limited, None
        else:
            dimacs = self._graded(self.restore(point, False))
            in_unit = worst_in_unit(self.written, dimacs)
            error = max(dimacs.worst, in_unit)
            close = max(*map(abs, dimacs.dimacs), in_unit) <= INACCURATE_UP_TO
            if close and (broken := self._violation(point, dimacs)) > BROKEN_FROM:
                error = max(error, broken)
                close = False
        return self._keep(point, error, dimacs, close)

    def _keep(self, point: Point, error: float, dimacs: Grade | None, close: bool) -> float:
        if self.best is None or (not close, error) < (self.earned == Status.STALLED, self.error):
            self.best, self.error, self.grade, self.is_in_doubt = point, error, dimacs, False
            self.earned = Status.OPTIMAL if error <= self.eps else Status.INACCURATE if close else Status.STALLED
        return error

    def offer_graded(self, rounded: Point, dimacs: Grade) -> float:
        """Like `offer_point`, for a point that was graded in extended precision."""
        if self.status in INFEASIBLE:
            return np.inf
        error = dimacs.worst
        if self.program.tolerance.in_own_units:
            in_own_units = own_errors(self.program, self.units, rounded).worst
            error = max(error, in_own_units if in_own_units > max(self.eps, ROUNDED_UP_TO) else 0.0)
        return self._keep(rounded, error, dimacs, error <= INACCURATE_UP_TO)

    def doubt(self, x_growth: float, is_extended: bool) -> None:
        """Look again at an `optimal` answer in a model's own units, given how x grew during the last digits.

        If x runs far out, small errors can hide that the model is weakly infeasible. So `optimal` waits for a feasible
        point that did not grow. With more bits they can also hide a duality gap, so it then waits for an interior one.
        """
        if self.best is None or self.earned != Status.OPTIMAL or not self.program.tolerance.in_own_units:
            return
        if x_growth > GROWING or (is_extended and runs_far(self.program, self.units, self.best.x)):
            is_curved = not self.program.layout.row_is_scalar.all()
            self.is_in_doubt, self.wants_check, self.needs_interior = is_curved, is_curved, is_extended

    def doubt_feasible(self, x_growth: float) -> None:
        """Take back a feasible point that was only reached by growing, unless it is inside the cone."""
        if x_growth > GROWING and not self.seen_interior and not self.program.layout.row_is_scalar.all():
            self.seen_feasible = False

    def _violation(self, point: Point, dimacs: Grade) -> float:
        """Return the worst violation in a constraint's own units, or a bound on it if that is small enough."""
        absolute = (dimacs.dimacs[2] + dimacs.dimacs[3]) * data_sizes(self.written)[1]
        bound = absolute / self.units.row.min(initial=1.0)
        return bound if bound <= BROKEN_FROM else primal_error(self.program, self.units, point.x)

    def _graded(self, point: Point) -> Grade:
        first = grade(self.written, point)
        in_doubt = max(map(abs, first.dimacs)) <= self.eps < first.worst
        return second_opinion(self.written, point, first) if in_doubt else first

    def offer_ray(self, point: Point) -> bool:
        """Keep the point's Y or x if it proves infeasibility.

        Return whether the search can end. For a file, the ray must for that also be accurate in the units as written.
        """
        if ray := primal_infeasibility_ray(self.program, self.units, point, self.effort):
            status, matrices = Status.PRIMAL_INFEASIBLE, self.dropped._replace(rows=())
            if any(matrices) and any(broken_equations(self.written, matrices, self.restore(ray, True), ray=True)):
                self.needs_dropped_equations = True  # a variable in tiny units may make the problem feasible
                return True
        elif self.wants_feasible_point or self.status == Status.PRIMAL_INFEASIBLE:  # a ray in x says nothing new
            return False
        elif ray := dual_infeasibility_ray(self.program, self.units, point, self.effort):
            status = Status.DUAL_INFEASIBLE
        else:
            return False
        self.accept_ray(status, ray)
        return self.program.tolerance.in_own_units or holds_in_norm(self.written, self.restore(ray, True))

    def accept_ray(self, status: Status, ray: Point) -> bool:
        """Keep a ray that has been tested. Return whether it is news."""
        if status == Status.DUAL_INFEASIBLE and (self.wants_feasible_point or self.status == Status.PRIMAL_INFEASIBLE):
            return False
        self.earned, self.best, self.error, self.grade = status, ray, np.inf, None
        return True

    def offer_limit_of_rays(self, point: Point, status: Status) -> bool:
        """Keep an approximate ray for a status that was proved on a face of the cone; no exact one may exist."""
        if status == Status.PRIMAL_INFEASIBLE:
            ray = self.program.origin()._replace(Y=point.Y / self.program.products(point.Y)[0])
        else:
            x = point.x / -(self.program.c @ point.x)
            ray = self.program.origin()._replace(x=x, X=self.program.combination(0.0, x))
        if rests_on_noise(self.program, self.units, ray):  # the face has units of its own, which hide this
            return False
        self.is_refuted = True
        is_accurate = all(np.isfinite(part).all() for part in ray) and holds_in_norm(self.program, ray)
        return is_accurate and self.accept_ray(status, ray)

    def offer_feasible(self, point: Point) -> bool:
        """Note whether x satisfies the constraints, and return whether any point so far has."""
        if np.isfinite(point.x).all():
            is_feasible = primal_error(self.program, self.units, point.x) <= FEASIBLE_UP_TO
            self.seen_feasible |= is_feasible
            self.seen_interior |= is_feasible and is_inside(self.program, self.units, point.x)
        return self.seen_feasible

    def _outside_big_m_bounds(self, slack: F64) -> bool:
        far = scales_of(self.program.layout).of_places(self.units.big_m.astype(np.float64))
        return cone_violation(self.program.layout, slack * far, dual=False) > 0

    def crosses_big_m_bound(self, x: F64) -> bool:
        return bool(np.isfinite(x).all()) and self._outside_big_m_bounds(self.program.combination(-1.0, x))

    def is_blocked_by_big_m_bound(self, x: F64) -> bool:
        """Return whether x would be a ray but for the big-M bounds."""
        entries = self.program.entries
        without = replace(self.program, entries=entries.take(~self.units.big_m[self.program.rows[0]]))
        return dual_infeasibility_ray(without, self.units, without.origin()._replace(x=x), Effort()) is not None

    def big_m_bounds_ahead(self, x: F64) -> Mask:
        """Mark the big-M bounds that a point on its way from the origin to x meets first, or nearly first."""
        layout, cone = self.program.layout, self.program.layout.row_cone
        constants, change = (self.program.combination(*at)[layout.diagonal] for at in ((1.0, 0 * x), (0.0, x)))
        outwards = np.where(layout.row_is_scalar, -change, np.abs(change)) * self.units.big_m
        off_diagonal = self.program.entries.row != self.program.entries.col
        across = np.abs(self.program.entries.value * np.append(0.0, x)[self.program.entries.matrix]) * off_diagonal
        outwards = np.maximum(outwards, maxima(self.program.rows[0], across, layout.rows) * self.units.big_m)
        distance = maxima(cone, np.abs(constants), layout.rows)
        share = (maxima(cone, outwards, layout.rows) / np.where(distance > 0, distance, np.inf))[cone]
        return self.units.big_m & (share >= share.max() / NEARLY_FIRST)
