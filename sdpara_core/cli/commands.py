"""The subcommands. Each returns its exit code."""

import argparse
import json
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from ..data.magnitudes import overflow_explained
from ..driver.display import closing_summary
from ..driver.hooks import Hooks
from ..driver.session import Session
from ..errors import InputError
from ..formats import read_program
from ..formats.factors import write_factors
from ..formats.sdpa_writer import write_solution
from ..options import parse_options
from ..result import Progress, digits_of_point, strict, summary, with_complex_blocks
from ..runtime.atomic import replacing
from ..solver import lead, warn_about
from .arguments import given_options
from .job import job
from .outputs import check_outputs
from .signals import Signals


def _print_json(content: dict[str, Any]) -> None:
    # One write keeps the line whole when several ranks share the output.
    print(json.dumps(strict(content), allow_nan=False) + "\n", end="", flush=True)


def solve(parsed: argparse.Namespace, signals: Signals) -> int:
    history: list[Progress] = []
    verbose = parsed.verbose or not (parsed.json or parsed.quiet)
    options = parse_options(given_options(parsed) | {"verbose": verbose, "callback": history.append})
    with job(parsed.words) as team, team.together():
        if team.size > 1 and (options.ranks > 1 or options.connect):
            raise InputError("under mpiexec the job itself solves the problem; leave out --ranks and --connect")
        if not team.leads:
            signals.leave_to_leader()
            Session(team).solve(None, options, Hooks())
            return 0  # the leader's code is the job's
        check_outputs([parsed.file, parsed.connect, parsed.hostfile], [parsed.solution, parsed.plot, parsed.checkpoint])
        if parsed.plot:
            from . import plot

            plot.check(parsed.plot)
        program = read_program(parsed.file)
        if not (options.rigorous or options.asks_for_digits):
            program = program.with_digits(None)  # which frees the text of the file
        signals.defer()
        result = lead(
            program, options, Session(team), signals.stopping, stream=sys.stderr if parsed.json else sys.stdout
        )
    warn_about(program, result)
    if parsed.solution and parsed.solution.lower().endswith(".npz"):
        write_factors(with_complex_blocks(result, program.complex_blocks), program.layout, parsed.solution)
    elif parsed.solution:
        write_solution(digits_of_point(result), program.layout, parsed.solution)
    if parsed.json:
        _print_json(summary(result))
    elif not verbose:
        print(closing_summary(result))
    if parsed.plot:
        plot.draw(parsed.plot, program, result, history, options.eps)
    return signals.exit_code_for(result)


def inspect(parsed: argparse.Namespace, signals: Signals) -> int:
    from ..driver.inspection import describe, predict

    with overflow_explained(program := read_program(parsed.file)):
        prediction = predict(program, parse_options(given_options(parsed)))
    if parsed.json:
        _print_json(prediction)
    else:
        print(describe(prediction))
    return 0


def pop(parsed: argparse.Namespace, signals: Signals) -> int:
    from ..pop import read

    model = read(parsed.file)
    with redirect_stdout(sys.stderr):
        found = model.solve(
            "auto" if parsed.order is None else parsed.order, verbose=parsed.verbose, **given_options(parsed)
        )
    x = None if found.x is None else dict(zip(model.variables, found.x.tolist()))
    if parsed.json:
        _print_json({"status": found.status, "bound": found.bound, "value": found.value, "x": x, "order": found.order})
    else:
        print(f"status  {found.status} ({found.message})\nbound   {found.bound:.10g}\nvalue   {found.value:.10g}")
        print(f"order   {found.order}", *(f"{name} = {value:.10g}" for name, value in (x or {}).items()), sep="\n")
    return 0 if found.status in ("certified", "infeasible") else 1


def serve(parsed: argparse.Namespace, signals: Signals) -> int:
    from ..remote import server

    path = Path(parsed.file)
    published = []

    def publish(details: str) -> None:
        if path.is_file() and path.stat().st_size and not server.is_connection_file(path):
            raise InputError(f"{path} exists and is not a connection file; name a new file")
        with replacing(path, mode=0o600) as stream:
            stream.write(details.encode())
        published.append(details)
        print(
            f"sdpara serve: listening on port {json.loads(details)['port']}; solve with connect='{path}'",
            file=sys.stderr,
        )

    try:
        with job(parsed.words) as team:
            signals.defer()
            server.serve(publish, parsed.host, parsed.port, team, signals.stopping)
    finally:
        with suppress(OSError):
            if published and path.read_text() == published[0]:
                path.unlink()
    return signals.exit_code if team.leads else 0


def doctor(parsed: argparse.Namespace, signals: Signals) -> int:
    from .doctor import report

    print(report())
    return 0
