"""The entry point: checks the options and sends a problem to where it is to be solved."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TextIO

from .data.program import Point, Program
from .driver.course import run
from .driver.display import Display
from .driver.hooks import Hooks
from .errors import InputError
from .formats.checkpoint import Checkpoint, CheckpointFile
from .options import Options, parse_options
from .problem import Problem, program_of
from .result import Progress, Result
from .runtime.atomic import check_writable
from .runtime.parallel.team import Team


def solve(problem: Problem, **options: Any) -> Result:
    """Solve a problem. The options are eps, max_iters, time_limit, threads, ranks, hostfile, comm, connect, scm,
    cholesky, chordal, verbose, callback, checkpoint, checkpoint_interval and memory_limit.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not {type(problem).__name__}; for a file use solve(read(path))")
    return solve_program(program_of(problem), options)


def solve_program(program: Program, options: dict[str, Any]) -> Result:
    checked = parse_options(options)
    if checked.comm is None:
        return lead(program, checked, Team())
    from .runtime.parallel.mpi import team_on

    with team_on(checked.comm) as team, team.together():
        checked = replace(team.share(replace(checked, comm=None, callback=None)), callback=checked.callback)
        result = team.share(lead(program, checked, team) if team.leads else run(None, checked, Hooks(), team))
    assert result
    return result


def lead(
    program: Program,
    options: Options,
    team: Team,
    interrupted: Callable[[], bool] = lambda: False,
    start: Point | None = None,
    stream: TextIO | None = None,
) -> Result:
    """Solve as the leader of a team. `interrupted` is asked once an iteration, and a checkpoint overrides `start`."""
    display = Display(stream or sys.stdout, options.eps) if options.verbose else None

    def progress(now: Progress) -> None:
        if display:
            display.progress(now)
        if options.callback:
            options.callback(now)

    hooks = Hooks(progress, interrupted=interrupted, resume=Checkpoint(start, 0.0, {}, 0) if start else None)
    if display:
        display.begin(program)
        hooks = hooks._replace(note=display.note)
    if options.checkpoint:
        file = CheckpointFile(options.checkpoint, program)
        if saved := file.load():
            hooks.note(f"resuming from {options.checkpoint} at iteration {saved.iterations}")
        check_writable(options.checkpoint)
        hooks = hooks._replace(save=file.save, resume=saved or hooks.resume)
    result = _dispatch(program, options, hooks, team)
    if display:
        display.end(result)
    return result


def _dispatch(program: Program, options: Options, hooks: Hooks, team: Team) -> Result:
    if options.connect:
        from .remote.client import solve_on_server

        return solve_on_server(program, options, hooks)
    if options.ranks > 1:
        from .remote.spawn import solve_on_spawned_ranks

        return solve_on_spawned_ranks(program, options, hooks)
    result = run(program, options, hooks, team)
    assert result
    return result
