"""Turns what the judge holds into a result."""

import numpy as np

from ..data.layout import flattened
from ..methods.ipm.plan import back_end_for
from ..options import BACK_END_PATHS
from ..result import INFEASIBLE, Answer, Dropped, RankReport, Result, Seconds, Status
from ..verdict.dimacs import Grade, grade
from ..verdict.dropped import broken
from .leader import Leader

_OTHER_SIDE = {Status.PRIMAL_INFEASIBLE: Status.DUAL_INFEASIBLE, Status.DUAL_INFEASIBLE: Status.PRIMAL_INFEASIBLE}


def result_of(leader: Leader, reports: list[RankReport], threads: int) -> Result:
    case = min(leader.cases, key=lambda each: (not each.judge.settled, each.judge.error))
    judge, presolver, recipe, conversion = case.judge, case.presolver, case.best_recipe, case.conversion
    if judge.best is None:
        judge.offer_point(judge.program.origin())
    assert judge.best
    status = judge.status if judge.settled else leader.progress.limit or judge.status
    shown = judge.written
    point = judge.restore(judge.best, status in INFEASIBLE)
    unmet = broken(shown, presolver.dropped, point, status in INFEASIBLE)
    if conversion and any(unmet):
        lines = conversion.original_lines(np.array(unmet.lines, np.int64))
        unmet = Dropped(tuple(lines.tolist()), tuple(conversion.variables[list(unmet.matrices)].tolist()))
    answer = None
    if shown.is_model and not shown.sense:
        x, Y = point.x, point.Y
        if conversion:
            x, Y = conversion.whole_x(point, status in INFEASIBLE), flattened(conversion.whole_blocks(Y, dual=True))
        primal = shown.objective(point.x)
        dual = float(shown.products(point.Y)[0] - shown.quadratic.times(point.x) @ point.x / 2 + shown.constant)
        answer = Answer(x, Y, judge.error, judge.seen_feasible, (primal, dual))
    if status in INFEASIBLE:
        objective = np.inf if status == Status.PRIMAL_INFEASIBLE else -np.inf
        figures = Grade(objective, objective, (np.nan,) * 6, np.inf)
    else:
        form = presolver.form(recipe.choices)
        if answer and form.reduced.swapped:
            shown, conversion = form.reduced, None
            point = form.forward(judge.best)
        with leader.clock.timing("check"):
            figures = judge.grade or grade(shown, point)
    primal, dual = figures.primal_objective, figures.dual_objective
    if judge.written.swapped:
        status, primal, dual = _OTHER_SIDE.get(status, status), -dual, -primal
    if judge.written.sense:
        primal, dual = (judge.written.sense * (value + judge.written.constant) for value in (primal, dual))
    path = "sparse" if leader.options.scm == "sparse" else "dense"
    cholesky = leader.plan.cholesky if leader.plan else back_end_for(leader.options, path, 0, len(reports))
    return Result(
        status,
        primal,
        dual,
        figures.dimacs,
        leader.progress.iterations,
        scm=BACK_END_PATHS[cholesky],
        cholesky=cholesky,
        ranks=len(reports),
        threads=threads,
        seconds=Seconds(leader.clock.seconds()),
        per_rank=reports,
        _point=point,
        _layout=shown.layout,
        m=len(leader.plan.constraints) if leader.plan else 0,
        _broken=unmet,
        _answer=answer,
        _conversion=conversion,
    )
