"""What a verbose solve shows: a table of iterations, a progress bar on a terminal, and a summary."""

import math
import shutil
from typing import TextIO

from ..data.program import Program
from ..errors import gigabytes
from ..options import DOUBLE
from ..result import INFEASIBLE, Progress, Result, Status, answer_of
from ..runtime.parallel.launch import this_launch
from ..version import VERSION

ADVICE = {
    Status.INACCURATE: "progress stopped short of eps; accept the errors below, or raise eps",
    Status.STALLED: "progress stopped far from a solution; bounding the variables or rescaling the data often helps",
    Status.ITERATION_LIMIT: "raise max_iters to go on",
    Status.TIME_LIMIT: "raise time_limit to go on; with a checkpoint the next run resumes",
    Status.INTERRUPTED: "with a checkpoint the next run resumes",
}
CERTIFICATES = {"cholesky": "Cholesky", "lanczos": "Lanczos, with a chance below 1e-6 of being wrong"}
_HEADER = "iter    primal objective      dual objective   primal     dual      gap     steps    seconds"
_CLEAR_LINE = "\r\x1b[K"


def closing_summary(result: Result) -> str:
    lines = [f"status            {result.status}" + (f" ({ADVICE[result.status]})" if result.status in ADVICE else "")]
    if result.status not in INFEASIBLE:
        answer = answer_of(result)
        primal, dual = answer.objectives if answer else (result.primal_objective, result.dual_objective)
        lines += [
            f"primal objective  {primal:.10e}",
            f"dual objective    {dual:.10e}",
            *([f"worst error       {answer.error:.1e}, in the model's own units"] if answer else []),
            "DIMACS errors     " + " ".join(f"{error:.1e}" for error in result.dimacs),
        ]
    if (precise := result.precise) and result.status not in INFEASIBLE and not answer_of(result):
        digits = round(result.precision * math.log10(2) / 2) + 3
        lines[1:3] = [
            f"primal objective  {precise.primal_objective:.{digits}e}",
            f"dual objective    {precise.dual_objective:.{digits}e}",
        ]
    if result.bounds:
        lines.append(f"proved bounds     {result.bounds[0]!r} to {result.bounds[1]!r}")
    method = result.method.upper() if result.scm == "none" else f"{result.scm} SCM, {result.cholesky}"
    method = f"low rank, X certified by {CERTIFICATES[result.certificate]}" if result.certificate else method
    method += f", {result.precision} bits" * (result.precision > DOUBLE)
    peak = max(rank.peak_bytes for rank in result.per_rank)
    phases = ", ".join(f"{phase} {seconds:.2f}" for phase, seconds in result.seconds.items() if phase != "total")
    alone = sum(result.seconds[phase] for phase in ("presolve", "plan", "check")) / result.seconds["total"]
    return "\n".join([
        *lines,
        *(f"attempt {number:<9} {each}" for number, each in enumerate(result.attempts, 1) if len(result.attempts) > 1),
        *(f"over the budget   {each}" for each in result.advice),
        f"iterations        {result.iterations}",
        f"method            {method}, ranks = {result.ranks}, threads = {result.threads}",
        f"seconds           {result.seconds['total']:.2f} ({phases})",
        *[f"rank 0 alone      {alone:.0%} of that time, in presolve, plan and check"] * (result.ranks > 1),
        f"peak memory       {gigabytes(peak)}" + " per rank" * (result.ranks > 1),
    ])  # fmt: skip


def worst_error(progress: Progress) -> float:
    return max(progress.primal_infeasibility, progress.dual_infeasibility, progress.gap)


class Display:
    def __init__(self, stream: TextIO, eps: float) -> None:
        self.stream, self.eps = stream, eps
        self.terminal = stream.isatty() and not this_launch()  # mpiexec shows a terminal even when it logs
        self.history: list[Progress] = []  # of the current attempt

    def _print(self, text: str, bar: str = "") -> None:
        self.stream.write(f"{_CLEAR_LINE}{text}\n{bar}" if self.terminal else f"{text}\n")
        self.stream.flush()

    def begin(self, program: Program) -> None:
        layout = program.layout
        self._print(
            f"cvxpy-sdpara {VERSION}: m = {program.m:,}, blocks = {layout.count:,} "
            f"(largest {layout.sizes.max(initial=0):,}), non-zeros = {len(program.entries.value):,}"
        )

    def note(self, text: str) -> None:
        self._print(text)

    def progress(self, now: Progress) -> None:
        if self.history and self.history[-1].attempt != now.attempt:
            self.history = []
        if not self.history:
            self._print(_HEADER)
        self.history.append(now)
        self._print(
            f"{now.iteration:4d} {now.primal_objective:19.10e} {now.dual_objective:19.10e} "
            f"{now.primal_infeasibility:8.1e} {now.dual_infeasibility:8.1e} {now.gap:8.1e} "
            f"{now.primal_step:5.2f} {now.dual_step:4.2f} {now.seconds:9.2f}",
            self._bar(),
        )

    def _bar(self) -> str:
        """Estimate what is left from the digits gained so far, which come at a fairly steady rate."""
        first = self.history[0]
        now = self.history[-1]
        if not self.terminal or now is first or not 0 < worst_error(now) < math.inf:
            return ""
        done = len(self.history) - 1
        rate = max(math.log10(max(worst_error(first) / worst_error(now), 1.0)) / done, 0.3)
        left = max(math.log10(worst_error(now) / self.eps), 0.0) / rate
        filled = round(30 * done / (done + left))
        seconds = left * (now.seconds - first.seconds) / done
        bar = f"[{'#' * filled}{'.' * (30 - filled)}] {done / (done + left):.0%}, about {seconds:,.0f} s left"
        return bar[: shutil.get_terminal_size().columns - 1]

    def end(self, result: Result) -> None:
        self._print(closing_summary(result))
