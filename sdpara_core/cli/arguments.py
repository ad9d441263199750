"""The command line's grammar."""

import argparse
from typing import Any, NoReturn

from ..errors import InputError
from ..options import BACK_END_PATHS, METHODS, PRESOLVE, SCM_PATHS, SWITCH, nearest_option
from ..version import VERSION

COMMANDS = ("solve", "inspect", "pop", "serve", "doctor")
_EPILOG = """SDPA's own calls work too:
  sdpara IN OUT [INIT] [-pt N] [-dimacs] [-numThreads N]
  sdpara -ds IN -o OUT [-p param.sdpa] [-is INIT] [-k K]   (-dd and -id for dense files)

exit codes: 0 optimal or proved infeasible; 1 inaccurate, stalled or at a limit; 2 bad input;
3 a lost worker or lack of memory; 130 and 143 interrupted"""
_OTHER_FLAGS = {"o": "solution", "out": "solution", "output": "solution", "v": "verbose", "q": "quiet"}
_FILE = "an SDPA file (.dat-s or .dat), a .cbf file or a SeDuMi .mat file, perhaps gzipped; - is standard input"
OPTIONS: dict[str, dict[str, Any]] = {
    "eps": {"type": float, "help": "bound on all six DIMACS errors (default 1e-7)"},
    "max_iters": {
        "type": int,
        "metavar": "N",
        "help": "iteration limit for each attempt (default 100, or 2500 for ADMM)",
    },
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "stop then, and return the best iterate"},
    "threads": {"type": int, "metavar": "N", "help": "threads per rank (default: its share of the cores)"},
    "ranks": {"type": int, "metavar": "N", "help": "MPI ranks to start (default 1: this process)"},
    "hostfile": {"metavar": "FILE", "help": "hosts on which --ranks starts its ranks"},
    "connect": {"metavar": "FILE", "help": "solve on the running `sdpara serve` job that wrote this file"},
    "method": {"choices": METHODS, "help": "interior-point, ADMM or low-rank (default: by their predicted cost)"},
    "scm": {"choices": SCM_PATHS, "help": "how to store the Schur complement matrix"},
    "cholesky": {"choices": ("auto", *BACK_END_PATHS), "help": "how to factor it"},
    "chordal": {"choices": SWITCH, "help": "whether to split large sparse blocks into cliques"},
    "symmetry": {"choices": SWITCH, "help": "whether to merge variables and split blocks by their symmetry"},
    "presolve": {"choices": PRESOLVE, "help": "off: only scale the problem, and reduce nothing"},
    "precision": {"metavar": "BITS", "help": "of the arithmetic, from 53 (default: as many as eps needs)"},
    "rigorous": {"action": "store_true", "help": "prove bounds on the optimum, in spite of rounding"},
    "budget": {"type": float, "metavar": "TIMES", "help": "work for remedies, in first attempts (default 4)"},
    "checkpoint": {"metavar": "FILE", "help": "save progress here, and resume from it if it exists"},
    "checkpoint_interval": {"type": float, "metavar": "SECONDS", "help": "time between saves (default 60)"},
    "memory_limit": {"metavar": "SIZE", "help": "refuse a problem that needs more per rank, such as 8GB"},
}


def suggestion_for(flag: str) -> str:
    name = flag.lstrip("-").partition("=")[0].replace("-", "_")
    known = [*OPTIONS, "json", "solution", "plot", "quiet", "verbose"]
    if name in known:
        return f"some commands take --{name.replace('_', '-')}"
    meant = _OTHER_FLAGS.get(name.lower()) or nearest_option(name, known)
    return f"did you mean --{meant.replace('_', '-')}?" if meant else "no flag is like it"


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments:"):
            flags = [word for word in message.split()[2:] if word.startswith("-")]
            message += f"; {suggestion_for(flags[0])}" if flags else "; solve one file in each call"
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _add_options(command: argparse.ArgumentParser, names: tuple[str, ...], file: str = _FILE) -> None:
    command.add_argument("file", metavar="FILE", help=file)
    command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    for name in names:
        command.add_argument(f"--{name.replace('_', '-')}", **OPTIONS[name])


def given_options(parsed: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(parsed).items() if name in OPTIONS}


def parser() -> Parser:
    description = "A parallel interior-point solver for semidefinite programs."
    root = Parser("sdpara", None, description, _EPILOG, formatter_class=argparse.RawDescriptionHelpFormatter)
    root.add_argument("--version", action="version", version=f"cvxpy-sdpara {VERSION}")
    commands = root.add_subparsers(dest="command", required=True, prog="sdpara")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    solve = add("solve", "solve a problem file, alone or as one job under mpiexec")
    _add_options(solve, tuple(OPTIONS))
    solve.add_argument(
        "--solution", metavar="OUT", help="write x, X and Y in CSDP's format, or to a .npz x and factors of Y"
    )
    solve.add_argument("--plot", metavar="OUT", help="draw convergence, SCM pattern and load (.png, .svg or .pdf)")
    solve.add_argument("--quiet", action="store_true", help="print only the closing summary")
    solve.add_argument("--verbose", action="store_true", help="with --json, print the iterations on standard error")
    inspect = add("inspect", "predict sizes, path, memory and loads without solving")
    _add_options(inspect, ("ranks", "threads", "method", "scm", "cholesky", "chordal", "symmetry", "presolve"))
    pop = add("pop", "solve a polynomial problem globally, raising the order until the answer is certified")
    _add_options(
        pop, ("time_limit", "threads", "ranks", "hostfile", "connect", "memory_limit"), "a GAMS file in scalar format"
    )
    pop.add_argument("--order", type=int, metavar="N", help="solve only the relaxation of this order")
    pop.add_argument("--verbose", action="store_true", help="print the iterations on standard error")

    serve = add("serve", "under mpiexec, solve the problems that clients send")
    serve.add_argument("file", metavar="CONNECTION_FILE", help="where to write the address and the key")
    serve.add_argument("--host", default="127.0.0.1", help="address to listen on (default: loopback only)")
    serve.add_argument("--port", type=int, default=0, help="port to listen on (default: any free one)")
    for command in (solve, serve):
        command.add_argument(
            "--one-job",
            action=argparse.BooleanOptionalAction,
            help="whether the copies that mpiexec or srun has started form one job (default: if their commands agree)",
        )
    add("doctor", "show what is installed, and how to install the rest")
    return root
