"""Solves ever stronger relaxations, in ever better frames, until a feasible point meets a bound."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.arrays import F64
from ..options import parse_options
from ..result import INFEASIBLE, Result, Status, point_of
from ..runtime.native.loader import seconds_compiling
from ..solver import solve_program
from .algebra.statement import Statement
from .algebra.system import System
from .algebra.terms import largest
from .certificate import Certificate
from .relax.cliques import Size, cliques_of
from .relax.frame import Frame, Noise, in_frame, is_simple_bound
from .relax.moments import Moments
from .relax.region import Region
from .relax.strengthening import Strength
from .search import extraction
from .search.local import Search

TOLERANCE, LOOSEST = 1e-6, 1e-5  # of the value; the latter where the objective varies by far more
ACCURATE, WITH_MARGIN = 1e-6, 1e-11  # DIMACS errors
INTERIOR_POINT = {"method": "ipm"}  # minimizers are read from moments of the highest rank, which ADMM does not give
MARGINS = 3  # tries to prove a bound with a margin
SMALL, TINY = 150, 12  # variables, for which a local search is cheap, and is cheaper than any relaxation
FIRST_STARTS, SAMPLES, FRUITLESS, MOST_STARTS = 6, 24, 6, 256
WIDTHS = (1.0, 4.0, 1.0, 16.0)  # of samples; minimizers far from the origin get little weight
APART = 0.1  # a smaller spread, around a certified point, is a flat minimum
FRAMES = 5  # for one relaxation
MARGIN = 1e-3  # of the value, above which the objective is cut off
TILTS = (1e-4, 1e-2)  # of the objective's largest coefficient
LEAST_ITERATIONS = 8  # a relaxation is begun only if there is time for so many
QUICK = 1.0  # predicted seconds, for a solve that is worth repeating
BEYOND = 3.0  # in a frame, or times the moments found: far out


class Hierarchy:
    def __init__(
        self, statement: Statement, floor: float, dense: bool, scale: bool, options: dict[str, Any], started: float
    ) -> None:
        """`floor` is a number that the objective is already known not to be below."""
        checked = parse_options(options)
        self.dense, self.scale, self.options, self.comm = dense, scale, options, checked.comm
        self.deadline = np.inf if checked.time_limit is None else started + checked.time_limit
        elsewhere = checked.connect or checked.hostfile or checked.comm is not None  # the SCM may live on other hosts
        self.memory_limit = checked.memory_limit or (2**62 if elsewhere else None)
        self.region = Region(statement, dense)
        self.search = Search(self.region, lambda: self.seconds_left() <= 0)
        self.random = np.random.default_rng(0)
        self.small = statement.count <= SMALL
        self.parts = min(max(1.0, statement.count / SMALL), 100.0)  # of a large problem, whose errors add up
        self.is_constrained = bool(statement.inequalities or statement.equalities)
        self.explored = False
        self.floor = floor
        self.bounds: list[float] = []
        self.unit = self.variation = 0.0  # of the objective, in the first frame and in the last
        self.result: Result | None = None
        self.order = 0
        self.status, self.was_accurate = "unsolved", False

    def seconds_left(self) -> float:
        left = self.deadline - time.perf_counter() + seconds_compiling()
        return float(self.comm.bcast(left) if self.comm is not None and left < np.inf else left)

    @property
    def tolerance(self) -> float:
        size = max(abs(self.search.value), self.unit) if self.search.found else self.unit
        return float(np.clip(TOLERANCE * self.variation, TOLERANCE * size, LOOSEST * size * self.parts))

    @property
    def bound(self) -> float:
        """Return the best bound. Points are feasible only to a tolerance, so a value may lie a little below it."""
        value = self.search.value
        return min(value, max((each for each in self.bounds if each <= value + self.tolerance), default=-np.inf))

    @property
    def certified(self) -> bool:
        return bool(self.search.found) and self.search.value - self.bound <= self.tolerance

    @property
    def settled(self) -> bool:
        return self.certified or self.status == "infeasible"

    def is_quicker_than_exploring(self, order: int) -> bool:
        """Return whether to solve before any local search. One relaxation usually settles a large sparse problem in a
        box.
        """
        statement = self.region.original
        if (
            not TINY < statement.count <= SMALL
            or statement.equalities
            or not all(map(is_simple_bound, statement.inequalities))
        ):
            return False
        return Size.of(cliques_of(statement, self.dense), order, set()).iteration_seconds < QUICK / 100

    def explore(self) -> None:
        """Search locally from a few starts. A good point shrinks the region, and suggests an origin and units."""
        if self.explored or not self.small or self.region.empty:
            return
        self.explored = True
        boxed, plain = self.region.frame(None), self.region.frame(None, boxed=False)
        self.unit = min(1.0, largest(in_frame(self.region.statement, boxed, False)[0].objective | {(): 0.0})) or 1.0
        for frame in [boxed] + [plain] * plain.differs_from(boxed):
            descend = self.search.descend_in(frame)
            middle = np.clip(0.0, frame.low, frame.high)
            low, high = np.maximum(frame.low, middle - BEYOND), np.minimum(frame.high, middle + BEYOND)
            for start in self.random.uniform(low, high, (FIRST_STARTS if self.is_constrained else 1, len(low))):
                descend(start)

    def _is_doubtful_centre(self) -> bool:
        """Return whether the best point should not become the origin. A relaxation is slow to leave a local minimum
        there.
        """
        best = self.search.best
        if self.result or self.is_constrained or best is None or self.search.value <= self.floor + self.tolerance:
            return False
        return bool(np.abs(self.region.frame(None).z_of(best)).max(initial=0.0) <= BEYOND)

    def _frames(self) -> Iterator[Frame]:
        """Yield the best frame for what is known, for as long as that changes. Then one that ignores a loose box."""
        tried: list[Frame] = []
        for _ in range(FRAMES):
            if self.search.found:
                self.region.cut_at(self.search.value + MARGIN * max(abs(self.search.value), self.unit))
            origin = self.search.best if self.scale and not self._is_doubtful_centre() else None
            for boxed in (self.scale, False):
                frame = self.region.frame(origin, boxed, self.scale)
                wider = tried and not boxed and (tried[-1].radius < 8 * frame.radius).all()
                if all(map(frame.differs_from, tried)) and not wider:
                    break
            else:
                return
            tried.append(frame)
            yield frame

    def step(self, order: int, strength: Strength, tilt: bool) -> bool:
        """Solve one relaxation, in as many frames as help. Return False if there is no time for it."""
        for frame in self._frames():
            statement, noise = in_frame(self.region.statement, frame, cautious=True)
            tree = cliques_of(statement, self.dense)
            size = Size.of(tree, order, frame.signs)
            size.check(tree, order, self.memory_limit)
            needed = size.building_seconds + LEAST_ITERATIONS * size.iteration_seconds * (self.result is not None)
            if needed > self.seconds_left() and (self.result or needed > QUICK):
                return False
            quick = 20 * size.iteration_seconds < QUICK
            self.solve(
                Moments(statement, frame, tree, order, strength), noise, tilt or (quick and not self.search.found)
            )
            if self.settled or self.seconds_left() <= 0:
                break
            self.explore()
        return True

    def _solved(self, moments: Moments, c: F64, **changes: Any) -> Result:
        size = self.unit + abs(moments.constant - (self.search.value if self.search.found else 0.0))  # of c'y
        eps = float(np.clip(self.tolerance / (100 * size + self.variation), 1e-9, 1e-7 * self.parts))
        options = self.options | {"eps": self.options.get("eps") or eps, "time_limit": max(0.0, self.seconds_left())}
        self.options = self.options | {"checkpoint": None}  # it belongs to the first relaxation
        return solve_program(replace(moments.program, c=c), INTERIOR_POINT | options | changes)

    def solve(self, moments: Moments, noise: Noise, tilt: bool) -> None:
        c = moments.program.c
        steepest = float(np.abs(c).max(initial=0.0))
        self.unit = self.unit or min(1.0, steepest) or 1.0
        self.variation = max(steepest, abs(moments.constant) if not self.small else 0.0)
        factor = (min(1.0, steepest) or 1.0) if moments.strength else 1.0
        self.result = result = self._solved(moments, c / factor)
        self.order = moments.order
        if result.status in INFEASIBLE:
            return self._take_ray(moments, result, noise.constraints)
        claimed = self._prove(moments, factor * point_of(result).Y, noise)
        descend = self.search.descend_in(moments.frame)
        x = np.nan_to_num(result.x)
        mean, spread = extraction.mean_and_spread(moments, x)
        descend(mean)
        accurate = max(map(abs, result.dimacs)) <= ACCURATE
        if accurate and claimed - self.bound > self.tolerance / 2 and (moments.frame.reach > BEYOND).any():
            self._prove_with_margin(moments, point_of(result).X, factor, noise)
        if not self._is_one_valley(moments, mean, spread):
            self._extract(moments, x, descend, spread)
        if tilt and accurate and spread.any():
            self._tilt(moments, descend, factor)
        self.status = "order_too_low" if accurate and self.bound > -np.inf else "unsolved"
        self.was_accurate |= self.status == "order_too_low"
        if self.options.get("verbose"):
            print(f"order {self.order}: bound {self.bound:.10g}, best value {self.search.value:.10g}", flush=True)

    def _prove(self, moments: Moments, Y: F64, noise: Noise) -> float:
        """Record the bound that Y proves. Return the one that it would give if it had no errors."""
        certificate = Certificate(moments, moments.program.c, Y)
        proved = certificate.bound(moments.frame.reach) - noise.objective - certificate.noise_loss(noise.constraints)
        self.bounds += [proved + moments.constant, self.floor]
        return certificate.objective + moments.constant

    def _prove_with_margin(self, moments: Moments, X: F64, factor: float, noise: Noise) -> None:
        """Solve again for a Y that is definite by a margin (Peyrl and Parrilo 2008), which can then absorb its errors.

        The margin lowers the bound by a third of the tolerance. If the leading terms vanish along some direction, no
        such Y exists, and nothing is proved.
        """
        program = moments.program
        places = program.layout.diagonal[moments.in_moment_matrix]
        margin, squares = np.zeros(program.layout.length), np.ones(len(places))
        for _ in range(MARGINS):  # the first may lead to another minimizer, whose moments are larger
            squares = np.maximum(squares, X[places])
            margin[places] = self.tolerance / (3 * len(places) * squares)
            result = self._solved(moments, (program.c - program.products(margin)[1:]) / factor, eps=WITH_MARGIN)
            if result.status in INFEASIBLE:
                return
            _, X, Y = point_of(result)
            self._prove(moments, factor * Y + margin, noise)
            if not margin @ X > self.tolerance / 2:
                return

    def _take_ray(self, moments: Moments, result: Result, noise_loss: float) -> None:
        self.status = "unbounded" if result.status == Status.DUAL_INFEASIBLE and self.bound == -np.inf else "unsolved"
        if result.status == Status.PRIMAL_INFEASIBLE and not self.search.found:
            certificate = Certificate(moments, 0 * moments.program.c, point_of(result).Y)
            if certificate.bound(moments.frame.reach) > certificate.noise_loss(noise_loss):
                self.status = "infeasible"

    def _is_one_valley(self, moments: Moments, mean: F64, spread: F64) -> bool:
        """Return whether the moments hide no other minimizer. Around a flat one they spread a little."""
        if not spread.max(initial=0.0) > 1e-3:
            return True
        if not self.certified or spread.max() >= APART or (self.small and self.is_constrained):
            return False
        at_mean = System([moments.statement.objective], len(mean)).values(mean)[0]
        return not self.small or bool(at_mean <= self.search.value + self.tolerance / 100)

    def _extract(self, moments: Moments, x: F64, descend: Any, spread: F64) -> None:
        """Search locally from the points that the moments suggest.

        With several minimizers, their mean is none of them.
        """
        if self.seconds_left() <= 0:
            return
        most = MOST_STARTS if self.small else 2
        for degree in range(moments.order - 1, max(moments.order - 3, 0), -1):
            for atom in extraction.glued_atoms(
                moments, x, degree, most if self.certified else min(most, SAMPLES), self.random
            ):
                if self.seconds_left() > 0:
                    descend(atom)
        if self.certified and spread.max() < APART:
            return
        fruitless, known = 0, (np.inf, 0)
        mean = extraction.mean_and_spread(moments, x)[0]
        starts = extraction.samples(moments, x, most if self.small else 1, self.random)
        for start in mean + np.resize(WIDTHS, len(starts))[:, None] * (starts - mean):
            patience = SAMPLES * min(max(known[1], 1), 4) if self.certified or moments.frame.signs else FRUITLESS
            if fruitless >= patience or self.seconds_left() <= 0:
                break
            descend(start)
            now = (self.search.value, len(self.search.minimizers(self.tolerance)) if self.certified else 0)
            news = now[0] < known[0] - self.tolerance or known[1] < now[1] <= SAMPLES
            fruitless, known = 0 if news else fruitless + 1, now

    def _tilt(self, moments: Moments, descend: Any, factor: float) -> None:
        """Solve again with a small random linear term, which leaves only one minimizer, and search from there."""
        c = moments.program.c / factor
        linear = (moments.rows > 0).sum(axis=1) == 1
        direction = linear * self.random.choice([-1.0, 1.0], len(c)) * self.random.uniform(0.5, 1.0, len(c))
        for tilt in TILTS:
            if self.certified or self.seconds_left() <= 0:
                return
            tilted = self._solved(moments, c + tilt * (np.abs(c).max(initial=0.0) or 1.0) * direction, eps=None)
            descend(extraction.mean_and_spread(moments, np.nan_to_num(tilted.x))[0])
