"""Predicts an iteration on many ranks: `many_ranks.py FAMILY SIZE RANKS...`.

Each rank's share is really built and timed, in turn, and so is the top of the tree. Messages are counted, and priced
for a nominal network. One rank is the baseline.
"""

import argparse
from typing import NamedTuple

import numpy as np
from common import header, row, seconds_of, warm_up

from sdpara_core import pop
from sdpara_core.cholesky.supernodal import Supernodal
from sdpara_core.cones.base import Centring
from sdpara_core.driver.assignment import Assignment, Prepared
from sdpara_core.ipm.model import Model
from sdpara_core.ipm.termination import Goal
from sdpara_core.ipm.variables import Variables
from sdpara_core.options import Options
from sdpara_core.planning.plan import Analysis, in_order, workload_of
from sdpara_core.presolve import Restatement, for_iteration
from sdpara_core.problem import program_of
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur.elements import Elements

REPEATS = 5  # of a short share; the fastest counts
SOLVES, REDUCTIONS = 7, 70  # in a typical iteration
LATENCY, BYTE = 2e-6, 1 / 10e9  # seconds


class Share(NamedTuple):
    seconds: float
    update_bytes: int


def factor_and_solve(factor: Supernodal, fill) -> None:
    if not factor.factor(fill):
        raise RuntimeError("the matrix is not definite")
    for _ in range(SOLVES):
        factor.solve(np.ones(len(factor.storage.columns)))


def timed_share(assignment: Assignment, threads: Threads) -> Share:
    """Time an iteration's work at X = Y = I, in double precision."""
    program, shard = assignment.program, assignment.shard
    model = Model(program, Variables(program.m, Team(), None), threads)
    factor = Supernodal(assignment.panels, assignment.panel_parent, threads, shard.closed if shard else None)
    elements = Elements(workload_of(program, assignment.long_from), factor.storage, False, threads)
    unit = model.cone.identity()

    def fill(stripe: int, values: np.ndarray) -> None:
        elements.compute(stripe, values)
        values[elements.diagonal] += 1.0

    def iteration() -> None:
        model.cone.linearise(unit, unit)
        elements.load(model.cone.left, model.cone.right)
        factor_and_solve(factor, fill)
        for _ in range(SOLVES):
            dX = model.add_combination(model.zeros(), model.c)
            model.products(dY := model.cone.respond(dX, Centring(0.5, 1.0)))
        model.cone.max_steps(dX, dY, 1.0)

    seconds = seconds_of(iteration)[0]
    if seconds < 1:
        seconds = min(seconds_of(iteration)[0] for _ in range(REPEATS))
    return Share(seconds, 8 * int(factor.L.place[-1] - factor.L.place[shard.closed if shard else -1]))


def top_seconds(assignment: Assignment, threads: Threads) -> float:
    panels = assignment.shard.top
    top = Supernodal(panels, assignment.shard.top_parent, threads)
    diagonal = top.storage.base + top.storage.columns - np.repeat(panels.first[:-1], panels.widths)

    def fill(stripe: int, values: np.ndarray) -> None:
        values[:] = 1.0
        values[diagonal] = len(diagonal)

    return seconds_of(factor_and_solve, top, fill)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family")
    parser.add_argument("size", type=int)
    parser.add_argument("ranks", type=int, nargs="+")
    given = parser.parse_args()
    warm_up()
    written = program_of(pop.relax(*pop.family(given.family, given.size)[:3]).problem)
    program = for_iteration(Restatement(written).presolved(True, False, False, 0)).reduced
    header("ranks", "slowest share, s", "top on rank 0, s", "MB to rank 0", "messages, s", "flops", "efficiency")
    with Threads(1) as threads:
        for ranks in (1, *given.ranks):
            plan = Analysis(program, ranks).plan(Options(cholesky="supernodal"))
            goal = Goal(0.0, np.ones(program.m), np.ones(program.layout.lines), 1.0, None, 1.0, False)
            prepared = Prepared(in_order(program, plan).reduced, plan, goal)
            shares = [timed_share(prepared.assignment(rank), threads) for rank in range(ranks)]
            slowest, sent = max(share.seconds for share in shares), sum(share.update_bytes for share in shares[1:])
            top = messages = 0.0
            if ranks == 1:
                alone, flops = slowest, plan.factor_flops
            else:
                top = top_seconds(prepared.assignment(0), threads)
                vectors = 3 * SOLVES * 16 * len(plan.divided.division.top_variables)
                messages = BYTE * (sent + vectors) + LATENCY * (REDUCTIONS * 2 * np.log2(ranks) + ranks)
            figures = (f"{slowest:.3g}", f"{top:.2g}", f"{sent / 1e6:,.1f}", f"{messages:.1g}")
            row(
                ranks,
                *figures,
                f"{plan.factor_flops / flops:.2f}×",
                f"{alone / ranks / (slowest + top + messages):.0%}",
            )


if __name__ == "__main__":
    main()
