"""`--plot`: convergence, the SCM's pattern, and the load of each rank."""

import importlib.util
from pathlib import Path

import numpy as np

from ..data.arrays import F64, inverse, owners, ranges
from ..data.program import Program
from ..errors import InputError
from ..planning.plan import Analysis
from ..result import Progress, Result
from ..runtime.atomic import replacing

FORMATS = ("png", "svg", "pdf")
PIXELS = 300


def check(path: str) -> None:
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise InputError(f"cannot tell the format of {path}; end its name with .png, .svg or .pdf")
    if not importlib.util.find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib; to install it: pip install 'cvxpy-sdpara[plot]'")


def _pattern(program: Program, in_elimination_order: bool) -> F64:
    """Return a coarse picture of S: a pixel is on if some clique has constraints in both its row and its column."""
    from scipy import sparse

    if not program.m:
        return np.zeros((1, 1))
    analysis, pixels = Analysis(program, 1), min(PIXELS, program.m)
    cliques, place = analysis.cliques, np.arange(program.m)
    if in_elimination_order:
        place = inverse(np.argsort(inverse(analysis.tree.order)[cliques.group], kind="stable"))
    counts = np.diff(cliques.of_group.start)[cliques.group]
    clique = cliques.of_group.items[ranges(cliques.of_group.start[cliques.group], counts)]
    touches = sparse.csr_array(
        (np.ones(len(clique)), (place[owners(counts)] * pixels // program.m, clique)), (pixels, cliques.count)
    )
    return np.minimum((touches @ touches.T).toarray() + np.eye(pixels), 1.0)


def draw(path: str, program: Program, result: Result, history: list[Progress], eps: float) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(13, 4.2), layout="constrained")
    figure.suptitle(f"{result.status} after {result.iterations} iterations, {result.seconds['total']:.2f} s")
    convergence, pattern, load = figure.subplots(1, 3)
    for name in ("primal_infeasibility", "dual_infeasibility", "gap"):
        errors = np.maximum([getattr(step, name) for step in history], 1e-17)
        convergence.plot([step.iteration for step in history], errors, ".-", label=name.replace("_", " "))
    convergence.axhline(eps, color="grey", linestyle="--", label="eps")
    convergence.set(title="Convergence", xlabel="iteration", ylabel="relative error", yscale="log")
    convergence.legend()

    size = max(program.m, 1)
    pattern.imshow(_pattern(program, result.scm == "sparse"), cmap="Blues", vmin=0, vmax=1.3, extent=(0, size, size, 0))
    pattern.set(title=f"SCM pattern ({result.scm} path)", xlabel="constraint", ylabel="constraint")

    load.bar(range(result.ranks), [rank.elements_seconds for rank in result.per_rank], width=0.7)
    load.set(title="Load per worker", xlabel="rank", ylabel="seconds in ELEMENTS", xlim=(-1, result.ranks))
    load.set_xticks(range(0, result.ranks, max(1, result.ranks // 8)))
    convergence.xaxis.set_major_locator(MaxNLocator(integer=True))
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=110)
