"""The relaxation as release 0.1.0 built it, because a checkpoint belongs to one statement."""

import math
from contextlib import suppress

import numpy as np

from ...errors import InputError, MemoryLimitError
from ...formats.checkpoint import CheckpointFile
from ..algebra.polynomial import Terms
from ..algebra.statement import Statement
from ..algebra.terms import degree, normalised, substituted, support, times
from .cliques import Size, cliques_of
from .frame import Frame
from .moments import Moments, lowest_order
from .strengthening import Strength


def _intervals(terms: Terms) -> dict[int, tuple[float, float]]:
    """Return the bounds that `terms >= 0` implies, if it is linear in one variable or a concave sum of parabolas."""
    used = support(terms)
    if len(used) == 1 and degree(terms) == 1:
        root = -terms.get((), 0.0) / terms[(used[0],)]
        return {used[0]: (root, math.inf) if terms[(used[0],)] > 0 else (-math.inf, root)}
    if degree(terms) != 2 or any(len(set(each)) > 1 for each in terms) or any(terms.get((v, v), 0) >= 0 for v in used):
        return {}
    peaks = {v: -terms.get((v,), 0.0) / (2 * terms[v, v]) for v in used}
    height = max(0.0, terms.get((), 0.0) - sum(terms[v, v] * peaks[v] ** 2 for v in used))
    return {v: (peaks[v] - (reach := math.sqrt(-height / terms[v, v])), peaks[v] + reach) for v in used}


def _frame(statement: Statement, scale: bool) -> Frame:
    low, high = np.full(statement.count, -np.inf), np.full(statement.count, np.inf)
    for terms in (
        *statement.inequalities,
        *statement.equalities,
        *(times(each, -1.0) for each in statement.equalities),
    ):
        for v, (lower, upper) in _intervals(terms).items():
            low[v], high[v] = max(low[v], lower), min(high[v], upper)
    centre, radius = np.zeros(statement.count), np.ones(statement.count)
    own = np.isfinite(low) & np.isfinite(high) & (low < high) & scale
    centre[own], radius[own] = (low[own] + high[own]) / 2, (high[own] - low[own]) / 2
    return Frame(centre, radius, (low - centre) / radius, (high - centre) / radius, set())


def saved_relaxation(path: str, statement: Statement, order: int | None, dense: bool, scale: bool) -> Moments | None:
    """Return that relaxation if the file is a checkpoint of it."""
    frame, order = _frame(statement, scale), max(order or 1, lowest_order(statement))
    images, tree = frame.images(), cliques_of(statement, dense)
    rules = ([normalised(substituted(terms, images)) for terms in kind] for kind in statement[2:])
    with suppress(InputError, MemoryLimitError):  # any other file is for the solve to read or refuse
        Size.of(tree, order, set()).check(tree, order, None)
        scaled = Statement(statement.count, substituted(statement.objective, images), *rules)
        moments = Moments(scaled, frame, tree, order, Strength.NONE)
        if CheckpointFile(path, moments.program).load():
            return moments
    return None
