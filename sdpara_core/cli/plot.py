"""`--plot`: convergence and time; the SCM's pattern if it is sparse, and the load of each rank if there are several."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from ..data.arrays import F64, inverse, owners, ranges
from ..data.program import Program
from ..errors import InputError
from ..methods.ipm.plan import Analysis
from ..result import Progress, Result
from ..runtime.atomic import replacing

FORMATS = ("png", "svg", "pdf")
PIXELS = 300


def check(path: str) -> None:
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise InputError(f"cannot tell the format of {path}; end its name with .png, .svg or .pdf")
    if not importlib.util.find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib; to install it: pip install 'cvxpy-sdpara[plot]'")


def _pattern(program: Program) -> F64:
    """Return a coarse picture of S: a pixel is on if some clique has constraints in both its row and its column."""
    from scipy import sparse

    if not program.m:
        return np.zeros((1, 1))
    analysis = Analysis(program, 1)
    pixels = min(PIXELS, program.m)
    cliques = analysis.cliques
    place = inverse(np.argsort(inverse(analysis.tree.order)[cliques.group], kind="stable"))
    counts = np.diff(cliques.of_group.start)[cliques.group]
    clique = cliques.of_group.items[ranges(cliques.of_group.start[cliques.group], counts)]
    touches = sparse.csr_array(
        (np.ones(len(clique)), (place[owners(counts)] * pixels // program.m, clique)), (pixels, cliques.count)
    )
    return np.minimum((touches @ touches.T).toarray() + np.eye(pixels), 1.0)


def _convergence(axes: Any, history: list[Progress], eps: float) -> None:
    for name in ("primal_infeasibility", "dual_infeasibility", "gap"):
        errors = np.maximum([getattr(step, name) for step in history], 1e-17)
        axes.plot([step.iteration for step in history], errors, ".-", label=name.replace("_", " "))
    axes.axhline(eps, color="grey", linestyle="--", label="eps")
    axes.set(title="Convergence", xlabel="iteration", ylabel="relative error", yscale="log")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend()


def _phases(axes: Any, result: Result) -> None:
    phases = {phase: seconds for phase, seconds in result.seconds.items() if phase != "total"}
    axes.barh(list(phases), list(phases.values()))
    axes.set(title="Time by phase", xlabel="seconds")
    axes.invert_yaxis()


def _sparsity(axes: Any, program: Program) -> None:
    size = max(program.m, 1)
    axes.imshow(_pattern(program), cmap="Blues", vmin=0, vmax=1.3, extent=(0, size, size, 0))
    axes.set(title="SCM pattern", xlabel="constraint", ylabel="constraint")


def _loads(axes: Any, result: Result) -> None:
    axes.bar(range(result.ranks), [rank.elements_seconds for rank in result.per_rank], width=0.7)
    axes.set(title="Load per worker", xlabel="rank", ylabel="seconds in ELEMENTS", xlim=(-1, result.ranks))
    axes.set_xticks(range(0, result.ranks, max(1, result.ranks // 8)))


def draw(path: str, program: Program, result: Result, history: list[Progress], eps: float) -> None:
    from matplotlib.figure import Figure

    count = 2 + (result.scm == "sparse") + (result.ranks > 1)
    figure = Figure(figsize=(4.4 * count, 4.2), layout="constrained")
    figure.suptitle(f"{result.status} after {result.iterations} iterations, {result.seconds['total']:.2f} s")
    panels = iter(figure.subplots(1, count))
    _convergence(next(panels), history, eps)
    _phases(next(panels), result)
    if result.scm == "sparse":
        _sparsity(next(panels), program)
    if result.ranks > 1:
        _loads(next(panels), result)
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=110)
