"""Solves a relaxation, and turns its moments into a minimizer."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.arrays import F64
from ..options import parse_options
from ..result import Result, Status
from ..solver import solve
from .polish import Polisher, System
from .relaxation import Moments
from .statement import Translator

FEASIBILITY = 1e-7  # of constraints whose largest coefficient is 1
TRUSTED_ERROR = 1e-6  # of the dual's feasibility, without which its objective is no bound
TILTS = (1e-4, 1e-2)  # of the objective's largest coefficient
RANDOM_STARTS, RANDOM_STARTS_UP_TO = 8, 200
LOOSE_BOX = 4.0
_MESSAGES = {
    "certified": "x is feasible and its value meets the lower bound, so it is a global minimizer",
    "order_too_low": "no feasible point found meets the lower bound; the order is probably too low, so raise it",
    "infeasible": "the relaxation is infeasible, so the constraints have no real solution",
    "unbounded": "the relaxation is unbounded, so it gives no lower bound; the problem is unbounded, or it needs "
    "a higher order or a bound such as sum(x**2) <= R",
    "unsolved": "the relaxation was not solved to the tolerance (see result.status); it may be unbounded "
    "without a ray, so bound the variables or change the order",
}


@dataclass(frozen=True, eq=False)
class Solution:
    """`x` is the best feasible point found and `value` the objective there; without one they are None and infinity."""

    status: str
    bound: float
    x: F64 | None
    value: float
    order: int
    result: Result = field(repr=False)
    _translator: Translator = field(repr=False)

    @property
    def certified(self) -> bool:
        return self.status == "certified"

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]

    def evaluate(self, expression: Any) -> Any:
        """Return a polynomial, or an array of them, at x."""
        items = np.asarray(expression, object)
        count = self._translator.statement.count
        system = System([self._translator.terms(item) for item in items.flat], count)
        return system.values(np.full(count, np.nan) if self.x is None else self.x).reshape(items.shape)[()]


def _starts(relaxation: Moments, result: Result, options: dict[str, Any]) -> Iterator[F64]:
    """Yield starting points, the cheap ones first.

    With several minimizers the first moments are their average. A small generic tilt of the objective picks one.
    """
    mean, spread = relaxation.mean_and_spread(result.x)
    yield mean
    random = np.random.default_rng(0)
    for _ in range(RANDOM_STARTS if len(mean) <= RANDOM_STARTS_UP_TO else 1):
        yield mean + spread * random.standard_normal(len(mean))
    if result.status in (Status.OPTIMAL, Status.INACCURATE):
        direction = random.choice([-1.0, 1.0], len(mean)) * random.uniform(0.5, 1.0, len(mean))
        size = np.abs(relaxation.problem.c).max(initial=0.0) or 1.0
        for tilt in TILTS:
            tilted = solve(relaxation.tilted(tilt * size * direction), **options | {"checkpoint": None, "eps": None})
            yield relaxation.mean_and_spread(tilted.x)[0]


def _tolerance(relaxation: Moments, bound: float) -> float:
    """The solver's gap is relative to the objective without its constant, so allow for that, within reason."""
    unit = min(1.0, np.abs(relaxation.problem.c).max(initial=0.0) or 1.0)
    return min(1e-6 * max(unit, abs(bound - relaxation.constant)), 1e-3 * max(unit, abs(bound)))


def _solution(translator: Translator, relaxation: Moments, options: dict[str, Any]) -> Solution:
    if options.get("eps") is None:
        options = options | {"eps": float(np.clip(2e-4 / (1 + abs(relaxation.constant)), 1e-9, 1e-7))}
    result = solve(relaxation.problem, **options)
    if result.status in (Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE):
        status = "infeasible" if result.status == Status.PRIMAL_INFEASIBLE else "unbounded"
        return Solution(status, result.primal_objective, None, np.inf, relaxation.order, result, translator)
    solved = result.status in (Status.OPTIMAL, Status.INACCURATE) and max(result.dimacs[:2]) <= max(
        TRUSTED_ERROR, options["eps"]
    )
    bound = min(result.primal_objective, result.dual_objective) + relaxation.constant if solved else -np.inf
    tolerance = _tolerance(relaxation, bound) if solved else 0.0

    polisher = Polisher(relaxation.statement)
    centre, radius = relaxation.box
    objective = System([translator.statement.objective], translator.statement.count)
    best = None
    value = np.inf
    for start in _starts(relaxation, result, options):
        with np.errstate(all="ignore"):
            z = polisher.polish(start)
            reached = float(objective.values(centre + radius * z)[0])
            if polisher.violation(z) <= FEASIBILITY and reached < value:
                best = centre + radius * z
                value = reached
        if value <= bound + tolerance:
            break
    if value < bound - tolerance:  # a feasible point refutes the bound, so the solver's answer was too rough
        solved = False
        bound = -np.inf
    accurate = solved and max(map(abs, result.dimacs)) <= TRUSTED_ERROR
    status = "certified" if value <= bound + tolerance else "order_too_low" if accurate else "unsolved"
    return Solution(status, min(bound, value), best, value, relaxation.order, result, translator)


def minimize(
    objective: Any,
    constraints: Any = (),
    order: int | None = None,
    *,
    dense: bool = False,
    scale: bool = True,
    **options: Any,
) -> Solution:
    """Minimize a polynomial, ours or SymPy's, subject to polynomial constraints.

    `order` defaults to the lowest valid one. `dense` uses one moment matrix on all variables. `scale` maps bounded
    variables to [-1, 1]. Other options go to `solve`.
    """
    checked = parse_options(options)
    translator = Translator(objective, constraints)
    elsewhere = checked.connect or checked.hostfile or checked.comm is not None  # the SCM may live on other hosts
    limit = checked.memory_limit or (2**62 if elsewhere else None)
    relaxation = Moments(translator.statement, order, dense, scale, limit)
    solution = _solution(translator, relaxation, options)
    finished = solution.result.status in (Status.OPTIMAL, Status.INACCURATE, Status.STALLED)
    if finished and not solution.certified and relaxation.box.radius.max(initial=0.0) > LOOSE_BOX:
        # In a box far wider than the minimizer, scaling hides it among tiny coefficients.
        plain = _solution(
            translator, Moments(translator.statement, order, dense, False, limit), options | {"checkpoint": None}
        )
        if plain.certified or (solution.status == "unsolved" and plain.status == "order_too_low"):
            return plain
    return solution
