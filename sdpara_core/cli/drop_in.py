"""The command lines of `sdpa` and `sdpara`."""

import os
import re
import sys

from ..data.program import Point, Program
from ..driver.hooks import Hooks
from ..driver.session import Session
from ..errors import InputError
from ..formats import read_program
from ..formats.sdpa import parse_point, parse_problem
from ..formats.sdpa_report import Parameters, closing_lines, parse_parameters, report
from ..formats.source import read_bytes
from ..options import parse_options
from ..result import Progress, Status
from ..runtime.atomic import replacing
from ..solver import lead, warn_about
from ..verdict.dimacs import is_interior
from .arguments import suggestion_for
from .job import job
from .outputs import check_outputs
from .signals import Signals

_WITH_VALUE = ("-ds", "-dd", "-is", "-id", "-o", "-p", "-pt", "-k", "-numThreads")
_USAGE = "the calls are `sdpara solve FILE`, `sdpara IN OUT [INIT]` and `sdpara -ds IN -o OUT`; see `sdpara --help`"


def _flags(arguments: list[str]) -> dict[str, str]:
    """Return the flags, with the positional form put as -data, -o and -init."""
    flags = {}
    files = []
    rest = iter(arguments)
    for word in rest:
        if word in _WITH_VALUE:
            flags[word] = next(rest, "")
            if not flags[word]:
                raise InputError(f"{word} needs a value")
        elif word in ("-dimacs", "--one-job", "--no-one-job"):
            flags[word] = "on"
        elif word.startswith("-") and word != "-":
            advice = f"with `sdpara solve FILE`, {suggestion_for(word)}" if word.startswith("--") else _USAGE
            raise InputError(f"unknown flag {word}; {advice}")
        else:
            files.append(word)
    if files and "-p" not in flags and "-pt" not in flags and os.path.isfile("param.sdpa"):
        flags["-p"] = "param.sdpa"
    flags = dict(zip(("-data", "-o", "-init"), files)) | flags
    if len(files) > 3 or "-o" not in flags or len(flags.keys() & {"-data", "-ds", "-dd"}) != 1:
        raise InputError(f"give one data file and one output file; {_USAGE}")
    if flags.get("-pt", "0") not in ("0", "1", "2") or not flags.get("-numThreads", "1").isdecimal():
        raise InputError("-pt takes 0, 1 or 2, and -numThreads a whole number")
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", flags.get("-k", "1")):
        raise InputError(f"-k takes a number, not {flags['-k']!r}")
    return flags


def _problem(flags: dict[str, str]) -> Program:
    if "-data" in flags:
        return read_program(flags["-data"])
    return parse_problem(*read_bytes(flags.get("-ds") or flags["-dd"]), prefer_dense="-dd" in flags)


def _initial_point(flags: dict[str, str], program: Program) -> Point | None:
    if not (path := flags.get("-is") or flags.get("-id") or flags.get("-init")):
        return None
    point = parse_point(*read_bytes(path), program, prefer_dense="-is" not in flags and not path.lower().endswith("-s"))
    for name, flat in (("X", point.X), ("Y", point.Y)):
        if not is_interior(program.layout, flat):
            raise InputError(f"{path}: the initial {name} is not positive definite")
    return point


def drop_in(arguments: list[str], signals: Signals) -> int:
    flags = _flags(arguments)
    history: list[Progress] = []
    with job(arguments) as team, team.together():
        parameters = team.broadcast(
            parse_parameters(*read_bytes(flags["-p"])) if "-p" in flags and team.leads else Parameters()
        )
        eps = min(parameters.epsilonStar, parameters.epsilonDash)
        threads = int(flags.get("-numThreads", 0)) or None
        options = parse_options(
            {
                "eps": eps,
                "max_iters": parameters.maxIteration,
                "threads": threads,
                "precision": parameters.precision,
                "verbose": True,
                "callback": history.append,
            }
        )
        if not team.leads:
            signals.leave_to_leader()
            Session(team).solve(None, options, Hooks())
            return 0
        check_outputs([flags.get(flag) for flag in ("-data", "-ds", "-dd", "-init", "-is", "-id", "-p")], [flags["-o"]])
        program = _problem(flags)
        start = _initial_point(flags, program)
        signals.defer()
        result = lead(program, options, Session(team), signals.stopping, start, sys.stdout)
    warn_about(program, result)
    with replacing(flags["-o"]) as stream:
        stream.writelines(
            f"{line}\n".encode() for line in report(program, result, history, parameters, "-dimacs" in flags)
        )
    print("", *closing_lines(program, result, parameters), sep="\n")
    return signals.exit_code if result.status == Status.INTERRUPTED else 0  # like SDPA, whose phase tells the outcome
