"""The leader's side of the interior-point method in extended precision.

The SCM's condition grows as 1 / μ², so a solve needs about twice the digits that eps asks for.
"""

import math
from collections.abc import Hashable, Iterator
from typing import Any

from ...data.program import Point, Program
from ...options import MOST_BITS, Options
from ...precise.array import limbs_for
from ...presolve import Choices, Pipeline, Presolver
from ...presolve.dual_form.cost import iteration_cost
from ...runtime.parallel.team import Team
from ...schur.terms import Terms, long_terms_from
from ..base import Attempt, Description, LocalProblem, Method, Setup
from ..goal import goal_on_written
from ..ipm.variant import Variant
from ..settings import Settings

# Measured: an iteration in 106 bits takes so many times the operations of one in double precision, and so many more in
# the interpreter, for each element of X, and for each product in the terms of vector cones.
SLOWER, INTERPRETER, PER_ELEMENT, PER_PRODUCT, MEASURED_BITS = 12.0, 1e8, 1e5, 1e3, 106


def bits_for(eps: float) -> int:
    return min(MOST_BITS, math.ceil(-2 * math.log2(eps)))


def _operations(program: Program, bits: int, planned: float) -> float:
    """Predict an iteration. `planned` is one in double precision, if there was a plan. Only that counts the fill."""
    layout, terms = program.layout, Terms(program)
    one_by_one = layout.length * min(layout.widths.max(initial=0) + 4, 40) / 40 + len(program.entries.value) / 10
    is_long = terms.longer_than(long_terms_from(terms, program.m))
    in_terms = (terms.lengths[~is_long] ** 2.0).sum() / 2 + 4.0 * program.m * is_long.sum()
    operations = SLOWER * max(planned, iteration_cost(program)) + PER_ELEMENT * one_by_one + PER_PRODUCT * in_terms
    return float(INTERPRETER + operations * (bits * (1 + is_long.any()) / MEASURED_BITS) ** 1.5)


def _lifting(program: Program) -> Pipeline:
    if not program.layout.is_entropy.any():
        return Pipeline(program)
    from ...presolve.entropies.lifting import Lifting

    return Pipeline(program, [Lifting(program)])


class _Setup(Setup):
    def __init__(self, attempt: Attempt, options: Options, settings: Settings, team: Team) -> None:
        from .ownership import EliminationTree, block_cuts
        from .statement import Statement
        from .workspace import ExtendedProblem

        self.presolver, self.bits = attempt.presolver, attempt.bits
        program = self.presolver.written if options.asks_for_digits else self.presolver.written.with_digits(None)
        program = program if attempt.choices.objective else program.without_objective()
        self.lifting = _lifting(program)
        program = self.lifting.reduced
        self.statement = statement = Statement(program, options, settings)
        self.limbs = limbs_for(attempt.bits + settings.extended.spare_bits(program)) * (1 + statement.has_long_terms)
        in_scm = statement.numbers_in_scm(team.size)
        statement.check_fits(program, in_scm, self.limbs, options.memory_limit, team.neighbours)
        self.pipeline = Pipeline(self.presolver.program)
        self.goal = goal_on_written(
            self.presolver, self.lifting.then(*statement.pipeline.steps), attempt.choices.objective
        )
        self.description = Description("ipm", statement.plan.scm, statement.plan.cholesky, program.m)
        self.problem = ExtendedProblem(
            statement.program,
            statement.numbers(self.limbs),
            block_cuts(statement.program, team.size, settings.extended.most_imbalance),
            EliminationTree(statement.plan.panels, statement.plan.panel_parent, settings.extended.most_imbalance),
            statement.long_from,
            self.goal,
            settings,
            attempt.bits,
            reads_digits=options.asks_for_digits and program.shows_digits and not self.lifting.steps,
            is_asked=options.asks_for_digits,
        )

    def rounded(self, point: Point) -> Point:
        digits: Any = self.statement.undo(point)
        rounded = Point._make(part.rounded() for part in digits)
        return self.presolver.cleaning.forward(self.lifting.undo(rounded))

    def digits(self, point: Point) -> Any:
        """A lifted form is only as exact as doubles are."""
        return None if self.lifting.steps else self.statement.undo(point)

    def start_at(self, point: Point, digits: Point | None) -> Point:
        return self.statement.forward(digits or self.presolver.cleaning.undo(point), self.limbs)

    def local_problem(self, rank: int) -> LocalProblem:
        return self.problem

    def part_of(self, point: Point, rank: int) -> Point:
        from .ownership import own_run

        own = own_run(self.problem.program.layout.starts[self.problem.block_cuts], rank)
        return Point(point.x, point.X[own], point.Y[own])

    def describe(self, threads: int) -> Iterator[str]:
        plan = self.statement.plan
        factor = f"{plan.scm} SCM, {plan.factor_nonzeros:,} entries in its factor"
        yield f"in {self.bits} bits: m = {self.description.m:,}, {factor}"


class Extended(Method):
    name, title = "extended", "extended precision"
    planned = 0.0  # the operations of an iteration in double precision, once one is known

    def first_attempt(self, presolver: Presolver) -> Attempt:
        asked = self.options.precision
        bits = asked if isinstance(asked, int) else max(self.settings.extended.least_bits, bits_for(self.options.eps))
        return Attempt(self.name, presolver, Choices(as_stated=True), Variant(), bits=bits)

    def iteration_operations(self, attempt: Attempt, planned: float = 0.0) -> float:
        self.planned = planned or self.planned
        program = _lifting(attempt.presolver.written).reduced
        return _operations(program, attempt.bits + self.settings.extended.spare_bits(program), self.planned)

    def setup_key(self, attempt: Attempt) -> Hashable:
        return self.name, attempt.presolver, attempt.bits, attempt.choices.objective

    def set_up(self, attempt: Attempt) -> Setup:
        setup = _Setup(attempt, self.options, self.settings, self.team)
        setup.problem = setup.problem._replace(operations=self.iteration_operations(attempt))
        return setup
