"""The options of a solve, checked."""

import difflib
import math
import numbers
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .errors import InputError
from .result import Progress

SCM_PATHS = ("auto", "dense", "sparse")
METHODS = ("auto", "ipm", "admm", "lowrank")
PRESOLVE = ("auto", "off")
DOUBLE, MOST_BITS = 53, 4096
FINEST_IN_DOUBLE = 1e-13  # a smaller eps begins in extended precision
SWITCH = ("auto", "on", "off")
BACK_END_PATHS = {"lapack": "dense", "scalapack": "dense", "strips": "dense", "supernodal": "sparse", "mumps": "sparse"}
_MEANINGS = {
    "precision": "bits|digits|mpf",
    "rigorous": "prov|verif|certif",
    "eps": "tol|eps|accura|precis|gap",
    "max_iters": "iter|maxit",
    "time_limit": "time|seconds",
    "threads": "thread|cores|jobs|cpus|^j$",
    "ranks": "^np?$|procs|processes|mpi",
    "memory_limit": "mem",
}
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@dataclass(frozen=True)
class Options:
    eps: float = 1e-7
    max_iters: int | None = None
    time_limit: float | None = None
    threads: int | None = None
    ranks: int = 1
    hostfile: str | None = None
    comm: Any = None
    connect: str | None = None
    scm: str = "auto"
    cholesky: str = "auto"
    verbose: bool = False
    callback: Callable[[Progress], object] | None = None
    checkpoint: str | None = None
    checkpoint_interval: float = 60.0
    memory_limit: int | None = None
    chordal: str = "auto"
    presolve: str = "auto"
    method: str = "auto"
    symmetry: str = "auto"
    warm_start: bool = True
    precision: int | str = "auto"
    rigorous: bool = False
    budget: float = 4.0

    @property
    def asks_for_digits(self) -> bool:
        """Whether the user wants more than doubles. Only then do the data's further digits count."""
        return self.precision not in ("auto", DOUBLE) or self.eps < FINEST_IN_DOUBLE

    @property
    def may_extend(self) -> bool:
        return self.precision != DOUBLE and self.method in ("auto", "ipm")


def _number(name: str, value: Any, *, zero: bool = False, finite: bool = True) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and (value > 0 or (zero and value == 0)) and (math.isfinite(value) or not finite)):
        raise InputError(f"{name} must be a {'non-negative' if zero else 'positive'} number, not {value!r}")
    return float(value)


def _count(name: str, value: Any, *, zero: bool = False) -> int:
    if _number(name, value, zero=zero) % 1:
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value.lower()


def _switch(name: str, value: Any) -> str:
    return _choice(name, {"True": "on", "False": "off"}.get(repr(value), value), SWITCH)


def _precision(name: str, value: Any) -> int | str:
    if isinstance(value, str) and value.lower() == "auto":
        return "auto"
    bits = int(value) if isinstance(value, str) and value.isdecimal() and len(value) < 9 else value
    if not isinstance(bits, int | float | np.integer) or not DOUBLE <= bits <= MOST_BITS or bits % 1:
        raise InputError(f"{name} must be 'auto' or a number of bits from {DOUBLE} to {MOST_BITS}, not {value!r}")
    return int(bits)


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the path of a file, not {value!r}")
    return os.fspath(value)


def _bytes(name: str, value: Any) -> int:
    if not isinstance(value, str):
        return int(_number(name, value))
    if not (match := re.fullmatch(r"(\d+\.?\d*(?:e\+?\d\d?)?)\s*((?:[kmgt]i?)?)b?", value.strip().lower())):
        raise InputError(f"{name} must be a number of bytes, or a size such as '8GB', not {value!r}")
    return int(_number(name, float(match[1]) * _UNITS[match[2]]))


def _having(name: str, value: Any, attribute: str, wanted: str) -> Any:
    if not hasattr(value, attribute):
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "eps": _number,
    "max_iters": lambda name, value: _count(name, value, zero=True),
    "time_limit": lambda name, value: _number(name, value, zero=True, finite=False),
    "budget": lambda name, value: _number(name, value, zero=True, finite=False),
    "threads": _count,
    "ranks": _count,
    "hostfile": _path,
    "comm": lambda name, value: _having(name, value, "Allreduce", "an mpi4py communicator"),
    "connect": _path,
    "scm": lambda name, value: _choice(name, value, SCM_PATHS),
    "cholesky": lambda name, value: _choice(name, value, ("auto", *BACK_END_PATHS)),
    "method": lambda name, value: _choice(name, value, METHODS),
    "verbose": lambda name, value: bool(value),
    "warm_start": lambda name, value: bool(value),
    "precision": _precision,
    "rigorous": lambda name, value: bool(value),
    "callback": lambda name, value: _having(name, value, "__call__", "a function"),
    "checkpoint": _path,
    "checkpoint_interval": lambda name, value: _number(name, value, zero=True, finite=False),
    "memory_limit": _bytes,
    "chordal": _switch,
    "symmetry": _switch,
    "presolve": lambda name, value: _choice(name, {"True": "auto", "False": "off"}.get(repr(value), value), PRESOLVE),
}


def nearest_option(name: str, known: list[str]) -> str | None:
    """Return the option that a wrong name probably stands for: by what other solvers mean with it, or by spelling."""
    if close := difflib.get_close_matches(name.lower(), known, 1, 0.8):
        return close[0]
    meant = (option for option, words in _MEANINGS.items() if re.search(words, name.lower()))
    return next(meant, None) or next(iter(difflib.get_close_matches(name.lower(), known, 1, 0.6)), None)


def parse_options(given: dict[str, Any]) -> Options:
    """Check options by name. None stands for the default."""
    known = [item.name for item in fields(Options)]
    for name in given:
        if name not in known:
            guess = f"; did you mean {nearest!r}?" if (nearest := nearest_option(name, known)) else "."
            raise InputError(f"unknown option {name!r}{guess} The options are {', '.join(known)}")
    options = Options(**{name: _CHECKS[name](name, value) for name, value in given.items() if value is not None})
    ways = {"ranks": options.ranks > 1, "comm": options.comm is not None, "connect": options.connect is not None}
    if len(chosen := [name for name, used in ways.items() if used]) > 1:
        raise InputError(f"{' and '.join(chosen)} each say where to solve; give only one")
    if options.hostfile and options.ranks == 1:
        raise InputError("hostfile says where to start ranks, so it needs ranks above 1")
    if (path := BACK_END_PATHS.get(options.cholesky)) and options.scm not in ("auto", path):
        raise InputError(f"cholesky={options.cholesky!r} needs the {path} path, but scm is {options.scm!r}")
    if options.method in ("admm", "lowrank") and (options.scm, options.cholesky) != ("auto", "auto"):
        raise InputError(
            f"scm and cholesky are options of the interior-point method; leave them out with method={options.method!r}"
        )
    if options.method == "admm" and options.precision not in ("auto", DOUBLE):
        raise InputError("ADMM works only in double precision; leave out precision, or method='admm'")
    if options.method == "lowrank" and (options.precision not in ("auto", DOUBLE) or options.rigorous):
        raise InputError("method='lowrank' has neither more bits nor proved bounds; leave out precision and rigorous")
    return options
