"""The leader's side of the low-rank method: it states the problem in factors, and says when a trial is worth making."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from ...data.program import Point
from ...errors import InputError
from ...presolve import Choices
from ...presolve.factored_form import FactoredForm
from ...runtime.memory import INTERPRETER_BYTES, require
from ...schur.cost import PASS
from ...verdict.dimacs import objective_unit
from ...verdict.factored import slack_units
from ..base import Attempt, Description, Method, Setup
from ..goal import Goal
from ..settings import LowRankSettings
from .manifold import manifold_of
from .statement import Statement
from .workspace import LocalProblem

PER_ENTRY, PER_ELEMENT, LIKELY_RANK = 200, 80, 24  # bytes for an entry of the data, and for an element of R
ITERATIONS = 15  # of the interior-point method


class _Setup(Setup):
    def __init__(self, form: FactoredForm, eps: float, settings: LowRankSettings, ranks: int) -> None:
        data, program = form.data, form.data.program
        self.statement = statement = Statement(data, manifold_of(data), form.pattern, ranks)
        self.is_shared = statement.is_shared
        self.settings, self.description = settings, Description("lowrank", "none", "none", data.m)
        in_own_units, norms = program.tolerance.in_own_units, statement.norms[1:]
        sizes = (
            np.where(data.c != 0, np.abs(data.c), np.minimum(norms, 1.0))
            if in_own_units
            else objective_unit(program) + np.abs(data.c).max(initial=0.0)
        )
        row = statement.norms[:1] / (slack_units(data) * statement.scales**2).min()
        self.goal = Goal(
            eps,
            (norms / sizes)[statement.equations],
            row,
            float(statement.norms[0]),
            1.0 if in_own_units else None,
            objective_unit(program),
            program.swapped,
        )

    def rounded(self, point: Point) -> Point:
        return self.statement.undo(point)

    def start_at(self, point: Point, digits: Point | None) -> Point:
        return self.statement.forward(point)

    def local_problem(self, rank: int) -> LocalProblem:
        return LocalProblem(self.statement.part(rank), self.goal, self.statement.data.program.constant, self.settings)

    def part_of(self, point: Point, rank: int) -> Point:
        rows = point.Y.reshape(self.statement.data.n, -1)[slice(*self.statement.first[rank : rank + 2])]
        return point._replace(Y=rows)

    def describe(self, threads: int) -> Iterator[str]:
        statement, data = self.statement, self.statement.data
        kept = data.m - len(statement.equations)
        yield (
            f"in factors: {data.n:,} rows; {kept:,} of {data.m:,} equations are kept exactly; "
            f"ranks = {statement.ranks}, threads = {threads}"
        )


def _rival_operations(form: FactoredForm) -> float:
    """Predict the interior-point method, on whole blocks or on the cliques of the factor, without presolving for it."""
    data, tree = form.data, form.pattern.tree
    n = data.program.layout.widths.astype(np.float64)
    whole = float((5 * n**3 + 60 * PASS * n**2).sum() + data.m**3 / 3)
    if len(data.term_matrix):
        return ITERATIONS * (whole + 200 * PASS * sum(term.entry_count for term in data.program.low_rank))
    # A row of a clique of the order k brings k equations, each of which meets about k² / 2 others.
    on_cliques = float(tree.weight @ ((tree.below + tree.weight) ** 5.0 / 8 + 3e3 * PASS)) if tree else math.inf
    return ITERATIONS * min(whole, on_cliques)


class LowRank(Method):
    """Its attempts have a `FactoredForm` for their presolver."""

    name, title = "lowrank", "the low-rank method"

    def first_attempt(self, presolver: Any) -> Attempt:
        if not presolver:
            raise InputError(
                "method='lowrank' needs a linear objective, and only PSD, diagonal and zero blocks; in a model, "
                "each PSD constraint must be on a plain matrix variable"
            )
        return Attempt(self.name, presolver, Choices())

    def trial(self, presolver: Any, rival: Callable[[float], float] | None = None) -> Attempt | None:
        """Where nearly all equations are kept exactly it is likely to win. Elsewhere it must have little to lose."""
        data, settings = presolver.data, self.settings.lowrank
        is_likely = len(manifold_of(data).kept) >= settings.kept_share * data.m
        if not is_likely and data.program.layout.widths.max() < settings.huge_order:
            return None
        operations = _rival_operations(presolver)
        least = self.settings.planner.least_rival if is_likely else settings.huge_order**3 * ITERATIONS
        if operations < max(least, settings.per_entry * len(data.value)):
            return None
        budget = operations * (1.0 if is_likely else self.settings.admm.trial_shares[0])
        reason = "trying the low-rank method first: the block is large, and its data are sparse or of low rank"
        return self.first_attempt(presolver)._replace(budget=budget, reason=reason)

    def iteration_operations(self, attempt: Attempt, planned: float = 0.0) -> float:
        return planned

    def setup_key(self, attempt: Attempt) -> Hashable:
        return self.name, attempt.presolver

    def set_up(self, attempt: Attempt) -> Setup:
        form: Any = attempt.presolver
        data, limit = form.data, self.options.memory_limit
        need = PER_ENTRY * len(data.value) + PER_ELEMENT * LIKELY_RANK * data.n + 24 * data.vectors.size
        require(
            need + INTERPRETER_BYTES * bool(limit),
            limit,
            f"the low-rank method ({data.n:,} rows)",
            "try a larger machine",
        )
        return _Setup(form, self.options.eps, self.settings.lowrank, self.team.size)
