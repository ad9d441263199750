"""The entry point: checks the options and sends a problem to where it is to be solved."""

import sys
from collections.abc import Callable
from typing import Any

from .display import Display
from .errors import InputError
from .options import Options, parse_options
from .parallel.team import Team
from .problem import Point, Problem
from .result import Progress, Result
from .run import Hooks, run


def solve(problem: Problem, **options: Any) -> Result:
    """Solve a problem. The options are eps, max_iters, time_limit, threads, ranks, hostfile, comm, connect, scm,
    cholesky, verbose, callback, checkpoint, checkpoint_interval and memory_limit.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not {type(problem).__name__}; for a file use solve(read(path))")
    return solve_with(problem, parse_options(options))


def solve_with(
    problem: Problem, options: Options, interrupted: Callable[[], bool] = lambda: False, start: Point | None = None
) -> Result:
    leads = options.comm is None or options.comm.Get_rank() == 0
    display = Display(sys.stdout, options.eps) if options.verbose and leads else None

    def progress(now: Progress) -> None:
        if display:
            display.progress(now)
        if options.callback:
            options.callback(now)

    if display:
        display.begin(problem)
    result = _dispatch(problem, options, Hooks(progress, display.note if display else Hooks.note, interrupted, start))
    if display:
        display.end(result)
    return result


def _dispatch(problem: Problem, options: Options, hooks: Hooks) -> Result:
    if options.connect:
        from .remote.client import solve_on_server

        return solve_on_server(problem, options, hooks)
    if options.ranks > 1:
        from .remote.spawn import solve_on_spawned_ranks

        return solve_on_spawned_ranks(problem, options, hooks)
    if options.comm is not None:
        from .parallel.mpi import team_on

        with team_on(options.comm) as team:
            result = team.share(run(problem, options, hooks, team))
    else:
        result = run(problem, options, hooks, Team())
    assert result
    return result
