"""Turns what the judge holds into a result."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..data.program import Point, Program
from ..methods.base import Attempt
from ..options import BACK_END_PATHS
from ..presolve import Choices, Presolver
from ..presolve.solution import Solution
from ..result import INFEASIBLE, Answer, RankReport, Result, Seconds, Status
from ..verdict.dimacs import Grade, grade
from .leader import Leader

if TYPE_CHECKING:
    from fractions import Fraction

Number = TypeVar("Number", float, "Fraction")
_OTHER_SIDE = {Status.PRIMAL_INFEASIBLE: Status.DUAL_INFEASIBLE, Status.DUAL_INFEASIBLE: Status.PRIMAL_INFEASIBLE}
_NO_ATTEMPT = Attempt("ipm", Choices(facial=0, as_stated=True), None)


def _answer(presolver: Presolver, solution: Solution) -> Answer:
    """Return a model's answer in its own variables."""
    program, judge, (x, _, Y) = presolver.written, presolver.judge, solution.point
    dual = float(program.products(Y)[0] - program.quadratic.times(x) @ x / 2 + program.constant)
    return Answer(
        solution.x(), solution.flat(dual=True), judge.error, judge.seen_feasible, (program.objective(x), dual)
    )


def _graded(presolver: Presolver, choices: Choices, best: Point, solution: Solution) -> tuple[Solution, Grade]:
    """Return what the result shows, and its errors. For cvxpy and PICOS that is the form which was solved."""
    written = presolver.written
    if written.is_model and not written.sense and (form := presolver.form(choices)).reduced.swapped:
        solution = Solution(form.forward(best), form.reduced.layout)
        return solution, grade(form.reduced, solution.point)
    return solution, presolver.judge.grade or grade(written, solution.point)


def shown_objectives(program: Program, primal: Number, dual: Number, constant: Number) -> tuple[Number, Number]:
    """Return the objectives as a result gives them: from the user's side, and a model's in its own sense."""
    if program.swapped:
        primal, dual = -dual, -primal
    if program.sense:
        return program.sense * (primal + constant), program.sense * (dual + constant)
    return primal, dual


def result_of(leader: Leader, reports: list[RankReport], threads: int) -> Result:
    presolver = leader.best_presolver()
    judge, written, attempt = presolver.judge, presolver.written, leader.best_attempts.get(presolver, _NO_ATTEMPT)
    if judge.best is None:
        judge.offer_point(judge.program.origin())
    assert judge.best
    status = judge.status if judge.settled else leader.progress.limit or judge.status
    solution = presolver.solution(judge.best, ray=status in INFEASIBLE)
    answer = _answer(presolver, solution) if written.is_model and not written.sense else None
    broken = presolver.broken_by(solution)
    if status in INFEASIBLE:
        objective = np.inf if status == Status.PRIMAL_INFEASIBLE else -np.inf
        figures = Grade(objective, objective, (np.nan,) * 6, np.inf)
    else:
        with leader.clock.timing("check"):
            solution, figures = _graded(presolver, attempt.choices, judge.best, solution)
    primal, dual = shown_objectives(written, figures.primal_objective, figures.dual_objective, written.constant)
    if written.swapped:
        status = _OTHER_SIDE.get(status, status)
    cholesky, m = leader.factored.get(attempt.method) or (leader.selection.usual_back_end(), 0)
    return Result(
        status,
        primal,
        dual,
        figures.dimacs,
        leader.progress.iterations,
        scm="none" if attempt.method == "admm" else BACK_END_PATHS[cholesky],
        cholesky=cholesky,
        ranks=len(reports),
        threads=threads,
        seconds=Seconds(leader.clock.seconds()),
        per_rank=reports,
        m=m,
        method=attempt.method,
        _solution=solution,
        _broken=broken,
        _answer=answer,
    )
