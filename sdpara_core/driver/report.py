"""Turns what the judge holds into a result."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..data.program import Point, Program
from ..methods.base import Attempt, Description
from ..methods.ipm.plan import back_end_for
from ..methods.settings import DEFAULTS
from ..options import BACK_END_PATHS, DOUBLE, Options
from ..presolve.solution import Solution
from ..result import INFEASIBLE, Answer, RankReport, Result, Seconds, Status
from ..runtime.native.routines import LANES
from ..runtime.parallel.team import Team
from ..verdict.dimacs import Grade, grade
from .incumbent import Incumbent
from .leader import Leader

if TYPE_CHECKING:
    from fractions import Fraction

Number = TypeVar("Number", float, "Fraction")
_OTHER_SIDE = {Status.PRIMAL_INFEASIBLE: Status.DUAL_INFEASIBLE, Status.DUAL_INFEASIBLE: Status.PRIMAL_INFEASIBLE}


def _answer(incumbent: Incumbent, solution: Solution) -> Answer:
    """Return a model's answer in its own variables."""
    program, judge, (x, _, Y) = incumbent.presolver.written, incumbent.judge, solution.point
    dual = float(program.products(Y)[0] - program.quadratic.times(x) @ x / 2 + program.constant)
    return Answer(
        solution.x(), solution.flat(dual=True), judge.error, judge.seen_feasible, (program.objective(x), dual)
    )


def _graded(incumbent: Incumbent, attempt: Attempt | None, best: Point, solution: Solution) -> tuple[Solution, Grade]:
    """Return what the result shows, and its errors. For cvxpy and PICOS that is the form which was solved."""
    presolver, written = incumbent.presolver, incumbent.presolver.written
    if (
        attempt
        and attempt.bits == DOUBLE
        and not written.shows_digits
        and (form := presolver.form(attempt.choices)).reduced.swapped
    ):
        solution = Solution(form.forward(best), form.reduced.layout)
        return solution, grade(form.reduced, solution.point)
    return solution, incumbent.judge.grade or grade(written, solution.point)


def shown_objectives(program: Program, primal: Number, dual: Number, constant: Number) -> tuple[Number, Number]:
    """Return the objectives as a result gives them: from the user's side, and a model's in its own sense."""
    if program.swapped:
        primal, dual = -dual, -primal
    if program.sense:
        return program.sense * (primal + constant), program.sense * (dual + constant)
    return primal, dual


def _usual_description(options: Options, team: Team) -> Description:
    """Return what to report when presolve has left nothing to set up."""
    path = BACK_END_PATHS.get(options.cholesky, "sparse" if options.scm == "sparse" else "dense")
    return Description("ipm", path, back_end_for(options, DEFAULTS.plan, path, 0, team.size, team.lacking), 0)


def _with_digits(result: Result, answer: Incumbent, judged: Point) -> Result:
    """Unless digits were asked for, the status is that of the doubles, so `precise` must round to those.

    They are not the iterate's where the judge sharpened a ray, or put the slack in the place of X.
    """
    from fractions import Fraction

    from ..precise.array import Vector
    from ..precise.solution import PreciseSolution, joined

    point, written = answer.digits, answer.presolver.written
    if not answer.presolver.options.asks_for_digits:
        point = Point._make(
            own if np.array_equal(own.rounded(), doubles) else Vector.of_doubles(doubles, own.limbs)
            for own, doubles in zip(point, judged)
        )
    primal, dual = shown_objectives(
        written, *answer.grader(point.x.limbs).objectives(point), Fraction(written.constant)
    )
    words = joined(*point, Vector.of_fractions([primal, dual], point.x.limbs))
    return replace(result, precise=PreciseSolution(words, written.layout))


def _of_run(leader: Leader, reports: list[RankReport]) -> dict[str, Any]:
    run = {"iterations": leader.progress.iterations, "ranks": len(reports), "threads": leader.threads.count}
    return run | {"seconds": Seconds(leader.clock.seconds()), "per_rank": reports, "attempts": leader.reports}


def _in_factors(leader: Leader, incumbent: Any, reports: list[RankReport]) -> Result:
    judge, data = incumbent.judge, incumbent.form.data
    with leader.clock.timing("check"):
        if judge.best is None:
            judge.offer(Point(np.zeros(data.m), np.zeros(0), np.zeros(LANES * data.n)), is_last=True)
        solution, answer = incumbent.solution()
    primal, dual = (-judge.grade[1], -judge.grade[0]) if incumbent.form.model else (judge.grade[0], judge.grade[1])
    return Result(
        judge.status if judge.settled else leader.progress.limit or judge.status,
        *shown_objectives(leader.program, primal, dual, leader.program.constant),
        judge.grade.dimacs,
        **Description("lowrank", "none", "none", data.m)._asdict() | _of_run(leader, reports),
        _solution=solution,
        _answer=answer,
        certificate=judge.certifier.method,
    )


def result_of(leader: Leader, incumbent: Any, reports: list[RankReport], team: Team) -> Result:
    if not isinstance(incumbent, Incumbent):
        return _in_factors(leader, incumbent, reports)
    presolver, judge, written = incumbent.presolver, incumbent.judge, incumbent.presolver.written
    if judge.best is None:
        judge.offer_point(judge.program.origin())
    assert judge.best
    last = leader.setup.description if leader.progress.attempts else _usual_description(leader.options, team)
    attempt, description = incumbent.source or (None, last)
    status = judge.status if judge.settled else leader.progress.limit or judge.status
    solution = presolver.solution(judge.best, ray=status in INFEASIBLE)
    answer = None if written.shows_digits else _answer(incumbent, solution)
    broken = presolver.broken_by(solution)
    if status in INFEASIBLE:
        objective = np.inf if status == Status.PRIMAL_INFEASIBLE else -np.inf
        figures = Grade(objective, objective, (np.nan,) * 6, np.inf)
    else:
        with leader.clock.timing("check"):
            solution, figures = _graded(incumbent, attempt, judge.best, solution)
    primal, dual = shown_objectives(written, figures.primal_objective, figures.dual_objective, written.constant)
    result = Result(
        _OTHER_SIDE.get(status, status) if written.swapped else status,
        primal,
        dual,
        figures.dimacs,
        **description._asdict() | _of_run(leader, reports),
        _solution=solution,
        _broken=broken,
        _answer=answer,
        precision=attempt.bits if attempt else DOUBLE,
    )
    if incumbent.digits is None or presolver.splits_blocks:
        return result
    return _with_digits(result, incumbent, solution.point)
