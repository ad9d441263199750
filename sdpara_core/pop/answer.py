"""`minimize` and `maximize`."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import MemoryLimitError
from ..runtime.native.loader import seconds_compiling
from .algebra.statement import Statement, Translator
from .algebra.terms import times
from .hierarchy import Hierarchy
from .relax.first_release import saved_relaxation
from .relax.frame import Noise
from .relax.relaxation import checked_order
from .relax.strengthening import Strength
from .solution import Solution

AUTO_SECONDS = 30.0
MORE_ORDERS = 6  # beyond these, double precision gives out


def _ladder(statement: Statement, lowest: int) -> Iterator[tuple[int, Strength]]:
    """Yield the relaxations after the first. Without constraints they are all the same."""
    for order in range(lowest, lowest + 1 + MORE_ORDERS) if statement.inequalities or statement.equalities else ():
        yield order, Strength.PRODUCTS
        if order > 1 and statement.inequalities:
            yield order, Strength.MATRICES


def _solution(
    translator: Translator,
    statement: Statement,
    floor: float,
    order: Any,
    dense: bool,
    scale: bool,
    started: float,
    options: dict[str, Any],
) -> Solution:
    auto = isinstance(order, str) and order == "auto"
    if auto and options.get("time_limit") is None:
        options = options | {"time_limit": AUTO_SECONDS}
    hierarchy = Hierarchy(statement, floor, dense, scale, options, started)
    reduced = hierarchy.region.statement
    first = hierarchy.order = checked_order(reduced, None if auto else order)
    if not hierarchy.is_quicker_than_exploring(first):
        hierarchy.explore()
    path = os.fspath(options.get("checkpoint") or "")
    if os.path.isfile(path) and (moments := saved_relaxation(path, statement, None if auto else order, dense, scale)):
        hierarchy.solve(moments, Noise(0.0, 0.0), tilt=False)
    with suppress(*[MemoryLimitError] * auto):
        for degree, strength in [(first, Strength.BOUNDS), *(_ladder(reduced, first) if auto else ())]:
            if hierarchy.settled or not hierarchy.step(degree, strength, tilt=not auto):
                break
    search = hierarchy.search
    if hierarchy.status == "infeasible":
        return Solution("infeasible", np.inf, None, np.inf, hierarchy.order, hierarchy.result, translator)
    status = "certified" if hierarchy.certified else hierarchy.status
    if auto and status == "unsolved" and hierarchy.was_accurate:
        status = "order_too_low"
    minimizers = search.minimizers(hierarchy.tolerance) if hierarchy.certified else []
    return Solution(
        status, hierarchy.bound, search.best, search.value, hierarchy.order, hierarchy.result, translator, minimizers
    )


def minimize(
    objective: Any,
    constraints: Any = (),
    order: int | str | None = None,
    *,
    dense: bool = False,
    scale: bool = True,
    **options: Any,
) -> Solution:
    """Minimize a polynomial, ours or SymPy's, subject to polynomial constraints.

    `order` defaults to the lowest valid one; "auto" strengthens the relaxation until the answer is certified, for 30
    seconds unless `time_limit` says otherwise. `dense` uses one moment matrix on all variables. `scale` lets the origin
    and the units change. Other options go to `solve`, and `time_limit` covers the whole call.
    """
    started = time.perf_counter() - seconds_compiling()
    translator = Translator(objective, constraints)
    return _solution(translator, translator.statement, translator.floor, order, dense, scale, started, options)


def maximize(
    objective: Any,
    constraints: Any = (),
    order: int | str | None = None,
    *,
    dense: bool = False,
    scale: bool = True,
    **options: Any,
) -> Solution:
    """Like `minimize`. The bound is then an upper one."""
    started = time.perf_counter() - seconds_compiling()
    translator = Translator(objective, constraints)
    negated = translator.statement._replace(objective=times(translator.statement.objective, -1.0))
    solution = _solution(translator, negated, translator.floor_of_negative, order, dense, scale, started, options)
    return replace(solution, bound=-solution.bound, value=-solution.value)
