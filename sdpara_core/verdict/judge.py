"""Keeps the best answer so far, and says which status it has earned. Every status rests on this module."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..cones.geometry import cone_violation, scales_of
from ..data.arrays import F64, Mask, maxima
from ..data.program import Point, Program
from ..result import CONCLUSIVE, INFEASIBLE, Status
from .dimacs import Grade, data_sizes, grade, second_opinion, worst_in_unit
from .own_units import own_errors, primal_error
from .rays import Effort, dual_infeasibility_ray, holds_in_norm, primal_infeasibility_ray
from .units import Units

INACCURATE_UP_TO = 1e-4
# Huge numbers elsewhere in a file can hide a broken constraint from the DIMACS errors.
BROKEN_FROM = 1e-3
FEASIBLE_UP_TO = 1e-6  # for the point that turns a ray into a proof of unboundedness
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
        self.status = Status.STALLED
        self.seen_feasible = False
        self.effort = Effort()

    @property
    def settled(self) -> bool:
        return self.status in CONCLUSIVE

    @property
    def finished(self) -> bool:
        """Whether no attempt could find anything better."""
        return self.limited_by_data or (self.settled and not self.wants_feasible_point)

    @property
    def wants_feasible_point(self) -> bool:
        """Whether a ray in x has been found, but not the feasible point that a model needs in order to be unbounded."""
        return self.status == Status.DUAL_INFEASIBLE and self.program.is_model and not self.seen_feasible

    def offer_point(self, point: Point) -> float:
        """Keep a point if it is the best yet. Return its error."""
        if self.status in INFEASIBLE:
            return np.inf
        if self.program.is_model:
            dimacs = None
            errors = own_errors(self.program, self.units, point)
            close = errors.rough <= INACCURATE_UP_TO
            error = own_errors(self.program, self.units, point, self.lost).worst if self.lost else errors.worst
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
        if self.best is None or (not close, error) < (self.status == Status.STALLED, self.error):
            self.best, self.error, self.grade = point, error, dimacs
            self.status = Status.OPTIMAL if error <= self.eps else Status.INACCURATE if close else Status.STALLED
        return error

    def _violation(self, point: Point, dimacs: Grade) -> float:
        """Return the worst violation in a constraint's own units, or a bound on it if that is small enough."""
        absolute = (dimacs.dimacs[2] + dimacs.dimacs[3]) * data_sizes(self.written)[1]
        bound = absolute / self.units.line.min(initial=1.0)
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
            self.status = Status.PRIMAL_INFEASIBLE
        elif self.wants_feasible_point:  # another ray in x says nothing new
            return False
        elif self.status != Status.PRIMAL_INFEASIBLE and (
            ray := dual_infeasibility_ray(self.program, self.units, point, self.effort)
        ):
            self.status = Status.DUAL_INFEASIBLE
        else:
            return False
        self.best = ray
        self.error = np.inf
        self.grade = None
        return self.program.is_model or holds_in_norm(self.written, self.restore(ray, True))

    def offer_limit_of_rays(self, point: Point, status: Status) -> bool:
        """Keep an approximate ray for a status that was proved on a face of the cone; no exact one may exist."""
        if status == Status.PRIMAL_INFEASIBLE:
            ray = self.program.origin()._replace(Y=point.Y / self.program.products(point.Y)[0])
        else:
            x = point.x / -(self.program.c @ point.x)
            ray = self.program.origin()._replace(x=x, X=self.program.combination(0.0, x))
        if not all(np.isfinite(part).all() for part in ray) or not holds_in_norm(self.program, ray):
            return False
        self.status = status
        self.best = ray
        self.error = np.inf
        self.grade = None
        return True

    def offer_feasible(self, point: Point) -> bool:
        """Note whether x satisfies the constraints, and return whether any point so far has."""
        if np.isfinite(point.x).all():
            self.seen_feasible |= primal_error(self.program, self.units, point.x) <= FEASIBLE_UP_TO
        return self.seen_feasible

    def _outside_far_bounds(self, slack: F64) -> bool:
        far = scales_of(self.program.layout).of_places(self.units.far.astype(np.float64))
        return cone_violation(self.program.layout, slack * far, dual=False) > 0

    def crosses_far_bound(self, x: F64) -> bool:
        return bool(np.isfinite(x).all()) and self._outside_far_bounds(self.program.combination(-1.0, x))

    def is_blocked_by_far_bound(self, x: F64) -> bool:
        """Return whether x would be a ray but for the far bounds."""
        entries = self.program.entries
        without = replace(self.program, entries=entries.take(~self.units.far[self.program.lines[0]]))
        return dual_infeasibility_ray(without, self.units, without.origin()._replace(x=x), Effort()) is not None

    def far_bounds_ahead(self, x: F64) -> Mask:
        """Mark the far bounds that a point on its way from the origin to x meets first, or nearly first."""
        layout, cone = self.program.layout, self.program.layout.line_cone
        constants, change = (self.program.combination(*at)[layout.diagonal] for at in ((1.0, 0 * x), (0.0, x)))
        outwards = np.where(layout.line_is_scalar, -change, np.abs(change)) * self.units.far
        off_diagonal = self.program.entries.row != self.program.entries.col
        across = np.abs(self.program.entries.value * np.append(0.0, x)[self.program.entries.matrix]) * off_diagonal
        outwards = np.maximum(outwards, maxima(self.program.lines[0], across, layout.lines) * self.units.far)
        distance = maxima(cone, np.abs(constants), layout.lines)
        share = (maxima(cone, outwards, layout.lines) / np.where(distance > 0, distance, np.inf))[cone]
        return self.units.far & (share >= share.max() / NEARLY_FIRST)
