"""Predicts a solve without running it: the method, the reason for it, and what each method would need."""

from typing import Any

from ..data.program import Program
from ..errors import MemoryLimitError, gigabytes
from ..methods.ipm.inspection import describe_scm, predict_scm
from ..options import Options
from ..presolve.size_checks import check_rows_fit
from ..runtime.clock import Clock
from ..runtime.parallel.team import Team
from ..runtime.parallel.threads import Threads
from .hooks import Hooks
from .leader import Leader
from .planner import Planner


def predict(program: Program, options: Options) -> dict[str, Any]:
    """Return the facts that `inspect` shows. Keys without `admm` in their names describe the interior-point method."""
    check_rows_fit(program, None)
    planner = Planner(Leader(program, options, Hooks(), Threads(1), Clock()), Team())
    first = planner.choice_in_factors(None)
    try:
        presolver = planner.presolve()
    except MemoryLimitError as refusal:
        if not first:
            raise
        return {"method": first.method, "method_reason": first.reason, "admm_peak_bytes": None, "refusal": str(refusal)}
    facts = predict_scm(presolver, options, planner.method("ipm").first_attempt(presolver).choices)
    attempt = first or planner.choice(presolver, options.ranks)
    method, reason = attempt.method, attempt.reason
    if options.method == "auto" and method == "ipm" and facts["peak_bytes"] > facts["available_bytes"]:
        method, reason = "admm", "the interior-point method does not fit in memory here"
    admm: Any = planner.method("admm")
    admm_bytes = admm.peak_bytes(presolver) if method == "admm" else None
    return facts | {"method": method, "method_reason": reason, "admm_peak_bytes": admm_bytes}


def describe(facts: dict[str, Any]) -> str:
    lines = [f"method      {facts['method']} ({facts['method_reason']})"]
    if facts["admm_peak_bytes"]:
        lines.append(
            f"            ADMM needs about {gigabytes(facts['admm_peak_bytes'])}; the rest describes the other method"
        )
    return "\n".join(
        [*lines, f"            for the others, {facts['refusal']}" if "refusal" in facts else describe_scm(facts)]
    )
