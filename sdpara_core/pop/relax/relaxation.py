"""A relaxation for the user to solve."""

import numbers
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...problem import Problem, problem_of
from ..algebra.statement import Statement, Translator
from ..algebra.terms import degree
from .cliques import Size, cliques_of
from .frame import in_frame
from .moments import Moments, lowest_order
from .region import Region
from .strengthening import Strength

WORTH_PRUNING = 0.02  # of the moments; fewer are left to the solver's presolve


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The optimum of `problem` plus `constant` is a lower bound. `cliques` lists each moment matrix's variables."""

    problem: Problem
    constant: float
    order: int
    cliques: list[list[int]]


def checked_order(statement: Statement, order: Any) -> int:
    lowest = lowest_order(statement)
    if order is not None and not isinstance(order, numbers.Integral):
        raise InputError(f"order must be a whole number, or 'auto' in minimize and maximize, not {order!r}")
    if order is not None and order < lowest:
        highest = max(map(degree, statement.polynomials))
        raise InputError(
            f"order {order} is too low: the problem has degree {highest}, so it needs order {lowest} or more"
        )
    return lowest if order is None else int(order)


def relax(
    objective: Any, constraints: Any = (), order: int | None = None, *, dense: bool = False, scale: bool = True
) -> Relaxation:
    """Build the relaxation without solving it. The arguments are those of `minimize`."""
    region = Region(Translator(objective, constraints).statement, dense)
    order = checked_order(region.statement, order)
    frame = region.frame(None, boxed=scale, fit=False)
    statement = in_frame(region.statement, frame, cautious=True)[0]
    tree = cliques_of(statement, dense)
    Size.of(tree, order, frame.signs).check(tree, order, None)
    moments = Moments(statement, frame, tree, order, Strength.BOUNDS, WORTH_PRUNING)
    return Relaxation(problem_of(moments.program), moments.constant, order, moments.cliques)
