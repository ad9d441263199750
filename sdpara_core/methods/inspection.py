"""Predicts a solve without running it: the method, the reason for it, and what each method would need."""

from typing import Any

from ..data.program import Program
from ..errors import gigabytes
from ..options import Options
from ..presolve import Presolver
from ..presolve.size_checks import check_lines_fit
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from .admm.method import Admm
from .ipm.inspection import describe_scm, predict_scm
from .selection import Selection
from .settings import DEFAULTS


def predict(program: Program, options: Options) -> dict[str, Any]:
    """Return the facts that `inspect` shows. Keys without `admm` in their names describe the interior-point method."""
    check_lines_fit(program, None)
    clock = Clock()
    presolver = Presolver(program, options, DEFAULTS.presolve, clock)
    selection = Selection(options, DEFAULTS, Team(), clock)
    facts = predict_scm(presolver, options, selection.ipm.first_attempt(presolver).choices)
    attempt, reason = selection.first_attempt(presolver, options.ranks)
    method = attempt.method
    if options.method == "auto" and method == "ipm" and facts["peak_bytes"] > facts["available_bytes"]:
        method, reason = "admm", "the interior-point method does not fit in memory here"
    usual = "as asked" if options.method != "auto" else "the problem is small, or the options call for it"
    admm_bytes = Admm(options, DEFAULTS, Team(), clock).peak_bytes(presolver) if method == "admm" else None
    return facts | {"method": method, "method_reason": reason or usual, "admm_peak_bytes": admm_bytes}


def describe(facts: dict[str, Any]) -> str:
    lines = [f"method      {facts['method']} ({facts['method_reason']})"]
    if facts["admm_peak_bytes"]:
        lines.append(
            f"            ADMM needs about {gigabytes(facts['admm_peak_bytes'])}; the rest describes the other method"
        )
    return "\n".join([*lines, describe_scm(facts)])
