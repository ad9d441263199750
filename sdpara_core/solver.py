"""The entry point: checks the options and sends a problem to where it is to be solved."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TextIO, overload

from .data.magnitudes import extreme_number
from .data.program import Point, Program
from .driver.display import Display
from .driver.hooks import Hooks
from .driver.session import Session
from .driver.session_cache import SessionCache, session_for
from .errors import InputError
from .formats.checkpoint import Checkpoint, CheckpointFile
from .methods.settings import DEFAULTS, Settings
from .options import Options, parse_options
from .presolve.size_checks import check_rows_fit
from .problem import Problem, program_of
from .result import CONCLUSIVE, Progress, Result, broken_in, unproved_in, with_complex_blocks
from .runtime.atomic import check_writable
from .runtime.parallel.team import Team
from .verdict.dropped import names_in_file, warning_for


@overload
def solve(problem: Problem, **options: Any) -> Result: ...
@overload
def solve(problem: None, **options: Any) -> None: ...
def solve(problem: Problem | None, **options: Any) -> Result | None:
    """Solve a problem. The options are eps, max_iters, time_limit, threads, ranks, hostfile, comm, connect, method,
    scm, cholesky, chordal, symmetry, presolve, precision, rigorous, budget, verbose, callback, checkpoint,
    checkpoint_interval and memory_limit.

    With `comm`, a rank other than 0 may pass None. It then holds only its share, and gets None.
    """
    return solve_problem(problem, options)


def solve_problem(
    problem: Problem | None, options: dict[str, Any], sessions: SessionCache | None = None
) -> Result | None:
    def program(team: Team) -> Program | None:
        if isinstance(problem, Problem):
            return program_of(problem)
        if problem is None and not team.leads:
            return None
        raise InputError(f"solve takes a Problem, not {type(problem).__name__}; for a file use solve(read(path))")

    if (result := _solve(program, options, sessions=sessions)) and problem:
        warn_about(program_of(problem), result)
        return with_complex_blocks(result, program_of(problem).complex_blocks)
    return result


def warn_about(program: Program, result: Result) -> None:
    """Say what in the data of a file or a `Problem` bears on its result. The plug-ins name a model's own parts."""
    if result.status not in CONCLUSIVE and (cause := extreme_number(program)):
        warnings.warn(cause, stacklevel=4)
    if any(broken_in(result)):
        warnings.warn(warning_for(names_in_file(program, broken_in(result))), stacklevel=4)


def solve_program(
    program: Program, options: dict[str, Any], settings: Settings = DEFAULTS, sessions: SessionCache | None = None
) -> Result:
    """`settings` apply unless other processes do the solving."""
    result = _solve(lambda _: program, options, settings, sessions)
    assert result
    return result


def _solve(
    program_for: Callable[[Team], Program | None],
    options: dict[str, Any],
    settings: Settings = DEFAULTS,
    sessions: SessionCache | None = None,
) -> Result | None:
    """The arguments are checked inside the team, so that a fault on one rank is raised on all."""
    with session_for(options.get("comm"), sessions) as session, (team := session.team).together():
        program, checked = program_for(team), parse_options(options)
        if team.size > 1:
            checked = replace(team.broadcast(replace(checked, comm=None, callback=None)), callback=checked.callback)
        wanted = team.allgather(program is not None)
        if program and team.leads:
            result = lead(program, replace(checked, comm=None), session, settings=settings, sessions=sessions)
            return team.scatter(lambda rank: result if wanted[rank] else None)
        session.solve(None, checked, Hooks())
        return team.scatter(None)


def lead(
    program: Program,
    options: Options,
    session: Session,
    interrupted: Callable[[], bool] = lambda: False,
    start: Point | None = None,
    stream: TextIO | None = None,
    settings: Settings = DEFAULTS,
    sessions: SessionCache | None = None,
) -> Result:
    """Solve as the leader of a team. `interrupted` is asked once an iteration, and a checkpoint overrides `start`."""
    if not options.connect:
        check_rows_fit(program, None)
    display = Display(stream or sys.stdout, options.eps) if options.verbose else None

    def progress(now: Progress) -> None:
        if display:
            display.progress(now)
        if options.callback:
            options.callback(now)

    hooks = Hooks(
        progress, interrupted=interrupted, resume=Checkpoint(start, 0.0, {}, 0) if start else None, settings=settings
    )
    hooks = hooks._replace(session_name=sessions.name) if sessions else hooks
    if display:
        display.begin(program)
        hooks = hooks._replace(note=display.note)
    if options.checkpoint:
        file = CheckpointFile(options.checkpoint, program)
        if saved := file.load():
            hooks.note(f"resuming from {options.checkpoint} at iteration {saved.iterations}")
        check_writable(options.checkpoint)
        hooks = hooks._replace(save=file.save, resume=saved or hooks.resume)
    result = _dispatch(program, options, hooks, session)
    if display:
        display.end(result)
    if causes := unproved_in(result):
        warnings.warn(f"a bound is infinite, as it could not be proved: {'; and '.join(causes)}", stacklevel=5)
    return result


def _dispatch(program: Program, options: Options, hooks: Hooks, session: Session) -> Result:
    if options.connect:
        from .remote.client import solve_on_server

        return solve_on_server(program, options, hooks)
    if options.ranks > 1:
        from .remote.spawn import solve_on_spawned_ranks

        return solve_on_spawned_ranks(program, options, hooks)
    result = session.solve(program, options, hooks)
    assert result
    return result
