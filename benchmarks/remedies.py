"""Counts what each remedy wins: the problems whose answer is worse once it is switched off.

Each argument is a conic or GAMS file, a folder of them, or a script of cvxpy models with its arguments.
A problem that used some remedies is solved again without each. A script may fork, so the counts go through a file.
"""

import argparse
import json
import runpy
import shlex
import sys
import tempfile
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from common import header, row

import cvxpy_sdpara.models
import sdpara_core.pop.hierarchy
from sdpara_core import InputError, Result, read
from sdpara_core.data.program import Program
from sdpara_core.driver.remedies import REMEDIES
from sdpara_core.methods.settings import DEFAULTS
from sdpara_core.problem import program_of
from sdpara_core.result import CONCLUSIVE
from sdpara_core.solver import solve_program


def error_of(result: Result) -> float:
    """Return zero for a conclusive status."""
    return 0.0 if result.status in CONCLUSIVE else min((each.error for each in result.attempts), default=1.0)


class Study:
    def __init__(self, log: Path) -> None:
        self.log, self.name = log, ""

    def solve(self, program: Program, options: dict[str, Any], **ignored: Any) -> Result:
        result = solve_program(program, options)
        reasons = {attempt.reason for attempt in result.attempts}
        for name in {remedy.name for remedy in REMEDIES if remedy.reason in reasons}:
            settings = replace(DEFAULTS, planner=replace(DEFAULTS.planner, switched_off=frozenset([name])))
            wins = error_of(solve_program(program, options, settings)) > 10 * error_of(result)
            with self.log.open("a") as log:
                print(json.dumps([name, self.name, wins]), file=log)
        return result

    def run(self, source: str) -> None:
        script, *arguments = shlex.split(source)
        path = Path(script)
        self.name = path.name.split(".")[0]
        if path.suffix == ".py":
            sys.argv, sys.path[0] = [script, *arguments], str(path.parent)
            cvxpy_sdpara.models.solve_program = self.solve
            runpy.run_path(script, run_name="__main__")
        elif path.suffix == ".gms":
            sdpara_core.pop.hierarchy.solve_program = self.solve
            with suppress(InputError):  # some files are there to be refused
                sdpara_core.pop.read(path).solve()
        elif path.is_dir():
            for each in sorted(path.iterdir()):
                self.run(shlex.quote(str(each)))
        else:
            self.solve(program_of(read(path)), {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+")
    sources = parser.parse_args().sources
    warnings.simplefilter("ignore")
    with tempfile.NamedTemporaryFile("r") as log:
        for source in sources:
            Study(Path(log.name)).run(source)
        lines = [json.loads(line) for line in log]
    header("remedy", "tried on", "wins", "where")
    for name in dict.fromkeys(remedy.name for remedy in REMEDIES):
        won = Counter(source for remedy, source, wins in lines if remedy == name and wins)
        places = ", ".join(source + f" ({count})" * (count > 1) for source, count in won.items())
        row(name, sum(line[0] == name for line in lines), won.total(), places)


if __name__ == "__main__":
    main()
