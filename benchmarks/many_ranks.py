"""Predicts an iteration on many ranks: `many_ranks.py FAMILY SIZE RANKS... [--single]`.

At a real iterate, each rank's share is really built and timed, in turn, and so is each front of the top. Messages are
counted, and priced for a nominal network. One rank is the baseline.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from common import header, row, warm_up

from sdpara_core import pop, solve
from sdpara_core.cholesky.assembly_kernels import add_columns
from sdpara_core.cholesky.extend_add import deliveries
from sdpara_core.cholesky.supernodal import Supernodal
from sdpara_core.cholesky.system import SINGLE_SHIFT
from sdpara_core.cones.base import Centring
from sdpara_core.data.arrays import maxima
from sdpara_core.data.program import Point
from sdpara_core.methods.ipm.distribution import Distribution
from sdpara_core.methods.ipm.plan import Analysis, in_order, workload_of
from sdpara_core.methods.ipm.scaled_data import ScaledData
from sdpara_core.methods.settings import DEFAULTS
from sdpara_core.operators.variables import Variables
from sdpara_core.options import Options
from sdpara_core.presolve import Choices, Presolver, for_iteration
from sdpara_core.problem import program_of
from sdpara_core.result import point_of
from sdpara_core.runtime.clock import Clock
from sdpara_core.runtime.parallel.team import Team
from sdpara_core.runtime.parallel.threads import Threads
from sdpara_core.schur import strip_layout
from sdpara_core.schur.elements import Elements
from sdpara_core.schur.ordering import column_flops
from sdpara_core.schur.subdomains import Subdomain

ITERATE = 10  # about half way
REPEATS, LONG = 5, 3.0  # the fastest run counts; they stop after so many seconds
TRIES = 3  # for the slowest share, at different times
SOLVES, REDUCTIONS = 7, 70  # in a typical iteration
LATENCY, BYTE = 2e-6, 1 / 10e9  # seconds


class Share(NamedTuple):
    seconds: float
    flops: float
    update: np.ndarray
    subdomain: Subdomain | None


def fastest(work: Callable[[], None], limit: float) -> float:
    times: list[float] = []
    while not times or (len(times) < REPEATS and sum(times) < limit):
        started = time.thread_time()
        work()
        times.append(time.thread_time() - started)
    return min(times)


def factor_and_solve(factor: Supernodal, fill) -> None:
    if not factor.factor(fill):
        raise RuntimeError("the matrix is not definite")
    for _ in range(SOLVES):
        factor.solve(np.ones(len(factor.storage.columns)))


def timed_share(prepared: Distribution, point: Point, rank: int, precision: type, threads: Threads) -> Share:
    part, (_, X, Y) = prepared.subproblem(rank), prepared.part_of(point, rank)
    program, subdomain = part.program, part.subdomain
    data = ScaledData(program, Variables(program.m, Team(), None), threads)
    factor = Supernodal(part.panels, part.panel_parent, threads, subdomain.closed if subdomain else None)
    factor.single = precision == np.float32
    elements = Elements(workload_of(program, part.long_from), factor.storage, False, threads)

    def fill(batch: int, values: np.ndarray) -> None:
        elements.compute(batch, values, factor.single)
        values.view(precision)[elements.diagonal] *= 1 + SINGLE_SHIFT * factor.single

    def iteration() -> None:
        data.cone.linearise(X, Y)
        elements.load(data.cone.left, data.cone.right)
        factor_and_solve(factor, fill)
        for _ in range(SOLVES):
            data.products(data.cone.apply_scaling(data.add_combination(data.zeros(), data.c), Centring(0.5, 1.0)))
        data.cone.max_steps(X, Y, 1.0)

    seconds = fastest(iteration, LONG * 16 / max(16, prepared.plan.ranks))
    closed = factor.schedule.closed
    widths = part.panels.widths[:closed]
    flops = column_flops(widths, factor.L.reach[:closed] - widths).sum()
    return Share(seconds, flops, factor.update_matrix.copy(), subdomain)


def timed_front(subdomain: Subdomain, parts: list, precision: type, threads: Threads) -> Share:
    front = Supernodal(subdomain.panels, subdomain.parent, threads, subdomain.closed)
    front.single = precision == np.float32
    buffer = np.empty(max((len(values) for values, _ in parts), default=0))

    def fill(batch: int, values: np.ndarray) -> None:
        front.clear()
        for part, extend_add in parts:
            buffer.view(precision)[: len(part)] = part
            add_columns(*extend_add, buffer, front.single, values)

    seconds = fastest(lambda: factor_and_solve(front, fill), LONG / 10)
    return Share(seconds, 0.0, front.update_matrix.copy(), subdomain)


def timed_top(shares: list[Share], precision: type, threads: Threads) -> tuple[np.ndarray, np.ndarray, int]:
    """Return for each level its slowest front's seconds and the most bytes that one receives; and all bytes."""
    subdomain, ranks = shares[0].subdomain, len(shares)
    _, levels, owners = subdomain.fronts
    parts = defaultdict(list)
    seconds, received = np.zeros((2, len(levels)))
    for number in range(len(levels)):
        for share in shares:
            for level, rank, part, extend_add in deliveries(share.subdomain, ranks):
                parts[level, rank].append((share.update[part], extend_add))
        own = parts.pop((levels[number], owners[number]), [])
        shares = [timed_front(subdomain.front(number), own, precision, threads)]
        seconds[number], received[number] = shares[0].seconds, sum(values.nbytes for values, _ in own)
    count = subdomain.fronts.levels
    return maxima(levels, seconds, count), maxima(levels, received, count), int(received.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family")
    parser.add_argument("size", type=int)
    parser.add_argument("ranks", type=int, nargs="+")
    parser.add_argument(
        "--single", action="store_true", help="factor in single precision, as a large solve mostly does"
    )
    given = parser.parse_args()
    precision = np.float32 if given.single else np.float64
    strip_layout.STRIPS_CALLS = np.inf  # a root that all ranks share cannot be timed in turn, so one rank gets it
    warm_up()
    problem = pop.relax(*pop.family(given.family, given.size)[:3]).problem
    found = point_of(solve(problem, max_iters=ITERATE))
    pipeline = for_iteration(
        Presolver(program_of(problem), Options(chordal="off"), DEFAULTS.presolve, Clock()).presolved(Choices())
    )
    program, found = pipeline.reduced, pipeline.forward(found)
    header("ranks", "slowest share, s", "top, s", "levels", "MB sent", "messages, s", "flops", "efficiency")
    with Threads(1) as threads:
        for ranks in (1, *given.ranks):
            plan = Analysis(program, ranks).plan(Options(cholesky="supernodal"))
            order = in_order(program, plan)
            prepared, point = Distribution(order.reduced, plan), order.forward(found)
            shares = [timed_share(prepared, point, rank, precision, threads) for rank in range(ranks)]
            tries = np.ones(ranks)  # or the slowest of many would be the one that the machine disturbed
            while ranks > 1 and tries[rank := int(np.argmax([share.seconds for share in shares]))] < TRIES:
                tries[rank] += 1
                again = timed_share(prepared, point, rank, precision, threads)
                shares[rank] = min(shares[rank], again, key=lambda share: share.seconds)
            slowest, top, messages, levels, sent = max(share.seconds for share in shares), 0.0, 0.0, 0, 0
            if ranks == 1:
                alone = shares[0]
            else:
                seconds, received, sent = timed_top(shares, precision, threads)
                top, levels = seconds.sum(), len(seconds)
                vectors = 4 * SOLVES * 16 * len(plan.divided.tree_partition.top_variables)
                reductions = REDUCTIONS + 2 * (SOLVES + 1) * levels
                latencies = reductions * 2 * np.log2(ranks) + ranks
                messages = BYTE * (received.sum() + vectors) + LATENCY * latencies
            figures = (f"{slowest:.3g}", f"{top:.2g}", levels, f"{sent / 1e6:,.1f}", f"{messages:.1g}")
            flops = sum(share.flops for share in shares) / alone.flops
            row(ranks, *figures, f"{flops:.2f}×", f"{alone.seconds / ranks / (slowest + top + messages):.0%}")


if __name__ == "__main__":
    main()
