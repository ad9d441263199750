"""The search for feasible points. They are judged on the user's own polynomials, in the user's units."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import lsmr

from ...data.arrays import F64
from ..algebra.system import System
from ..algebra.terms import ROUNDING, largest, support
from ..relax.frame import Frame, in_frame
from ..relax.region import Region
from .polish import DIVERGED, Polisher

FEASIBILITY = 1e-8  # absolute, or of a constraint's own size if that is below 1
BLURRED = 1e-2  # of its largest coefficient: with more rounding, an inequality must hold with that margin
PROJECTIONS = 6
DISTINCT = 1e-4  # of a radius
HOPELESS = 1e-3  # of the objective's largest coefficient
KNOWN, NEIGHBOURS = 32, 3  # points that a descent is compared with, and that its end is
DIP = np.array([0.3, 0.5, 0.8])  # places between two minimizers, at one of which something must be worse


class Search:
    def __init__(self, region: Region, out_of_time: Callable[[], bool]) -> None:
        self.region, self.out_of_time = region, out_of_time
        statement = region.original
        self.system = System(statement.polynomials, statement.count)
        self.one_sided = np.arange(self.system.rows - 1) < len(statement.inequalities)
        coefficients = np.array([largest(terms) for terms in statement.polynomials[1:]])
        self.most_rounding = np.where(self.one_sided, BLURRED * coefficients, np.inf)
        self.low, self.high = np.array(region.feasible_bounds).reshape(-1, 2).T
        self.found: list[tuple[float, F64]] = []  # the best first
        self.distinct: list[tuple[float, F64]] = []
        self.unseen: list[tuple[float, F64]] = []  # by `minimizers`
        self.polished_in: Frame | None = None  # a finer frame may improve a known point

    @property
    def value(self) -> float:
        return self.found[0][0] if self.found else np.inf

    @property
    def best(self) -> F64 | None:
        return self.found[0][1] if self.found else None

    def _excess(self, x: F64) -> tuple[F64, F64]:
        """Return each constraint's violation, and what it is allowed."""
        values, terms = self.system.values(x)[1:], self.system.values(x, absolute=True)[1:]
        size = terms + abs(self.system.jacobian(x)[1:]) @ np.minimum(1.0, self.high - self.low)
        rounding = ROUNDING * terms * np.where(ROUNDING * terms > self.most_rounding, -1.0, 1.0)
        return np.where(self.one_sided, -values, np.abs(values)), FEASIBILITY * np.minimum(size, 1.0) + rounding

    def _projected(self, x: F64, units: F64) -> F64 | None:
        """Return the point made feasible by Gauss-Newton steps, or None if it was off by more than the frame's
        rounding.
        """
        held = ~self.one_sided
        for _ in range(PROJECTIONS):
            x = np.clip(x, self.low, self.high)
            excess, allowed = self._excess(x)
            if (excess <= allowed).all():
                return x
            if not np.isfinite(excess).all():
                return None
            held = held | (excess > -allowed)
            rows = 1 + np.flatnonzero(held)
            J = self.system.jacobian(x)[rows] * units
            norms = np.sqrt((J * J).sum(axis=1)) + 1e-300
            J, wanted = J / norms[:, None], -self.system.values(x)[rows] / norms
            if not np.isfinite(norms + wanted).all():
                return None
            x = (
                x
                + units
                * (
                    np.linalg.lstsq(J, wanted, 1e-10) if isinstance(J, np.ndarray) else lsmr(J, wanted, 0, 1e-12, 1e-12)
                )[0]
            )
        return None

    def descend_in(self, frame: Frame) -> Callable[[F64], None]:
        """Return a function that looks for a local minimum from a point of the frame."""
        statement = in_frame(self.region.statement, frame, cautious=False)[0]
        used = {v for terms in statement.polynomials for v in support(terms)}
        is_used, signs = np.isin(np.arange(statement.count), [*used, *frame.signs]), sorted(frame.signs)
        polisher = Polisher(
            statement._replace(
                inequalities=statement.inequalities + [side for v in sorted(used) for side in frame.sides(v)],
                equalities=statement.equalities + [{(v, v): 1.0, (): -1.0} for v in signs],
            ),
            self.out_of_time,
        )
        units = np.where(frame.radius > 0, frame.radius, 1e-9 * np.abs(frame.centre))

        objective = System([statement.objective], statement.count)
        margin = HOPELESS * largest(statement.objective | {(): 0.0})

        def is_hopeless(z: F64) -> bool:
            """A penalty's minimum lies below the local one that it leads to, and near it."""
            best = (frame.z_of(x) for value, x in self.found[:KNOWN] if value <= self.value + margin)
            is_known = any(np.abs(z - each)[is_used].max(initial=0.0) < DISTINCT for each in best)
            return (is_known and self.polished_in is frame) or objective.values(z)[0] > self.value + margin

        def descend(start: F64) -> None:
            z = np.clip(np.nan_to_num(start) * is_used, frame.low, frame.high)
            z[signs] = np.where(z[signs] < 0, -1.0, 1.0)
            with np.errstate(all="ignore"):
                end = polisher.polish(z, is_hopeless)
                if end is not None and np.abs(end).max(initial=0.0) < DIVERGED:
                    end[signs] = np.sign(end[signs])
                    self.polished_in = frame
                    self._offer(self.region.reduced.completed(frame.centre + frame.radius * end), units)

        return descend

    def _offer(self, x: F64, units: F64) -> None:
        if (feasible := self._projected(x, units)) is not None and np.isfinite(
            value := self.system.values(feasible)[0]
        ):
            self.found.append((float(value), feasible))
            self.unseen.append(self.found[-1])
            self.found.sort(key=lambda each: each[0])

    def _are_apart(self, x: F64, y: F64, highest: float) -> bool:
        """Return whether two points are different minimizers. Those in one flat valley count as the same."""
        if np.abs(x - y).max(initial=0.0) <= 1e-9 * np.abs(x).max(initial=0.0):
            return False
        between = [x + share * (y - x) for share in DIP]
        if any(self.system.values(each)[0] > highest for each in between):
            return True
        return any((excess > 100 * allowed).any() for excess, allowed in map(self._excess, between))

    def minimizers(self, tolerance: float) -> list[F64]:
        """Return the distinct points that are as good as the best, and that one first."""
        for value, x in self.unseen:
            if value > self.value + tolerance:
                continue
            self.distinct = [each for each in self.distinct if each[0] <= self.value + tolerance]
            nearest = np.argsort([np.abs(x - y).max(initial=0.0) for _, y in self.distinct])[:NEIGHBOURS].tolist()
            same = (k for k in nearest if not self._are_apart(x, self.distinct[k][1], value + tolerance / 100))
            if (k := next(same, None)) is None:
                self.distinct.append((value, x))
            elif value < self.distinct[k][0]:
                self.distinct[k] = (value, x)
        self.unseen = []
        return [x for _, x in sorted(self.distinct, key=lambda each: each[0])]
