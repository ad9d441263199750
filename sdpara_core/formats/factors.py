"""Writes x and the factors of Y as NumPy's .npz: "x", "R0", "R1", ... for PSD blocks, and "Y2", ... for the others."""

import numpy as np

from ..data.layout import Layout
from ..presolve.factored_solution import FactoredSolution
from ..result import Result, solution_of
from ..runtime.atomic import PathLike, replacing


def write_factors(result: Result, layout: Layout, path: PathLike) -> None:
    arrays = {"x": result.x}
    stored = solution_of(result)
    for block, width in enumerate(layout.widths.tolist()):
        if width:
            arrays[f"R{block}"] = result.factor(block)
        else:
            arrays[f"Y{block}"] = stored.vectors[block] if isinstance(stored, FactoredSolution) else result.Y[block]
    with replacing(path) as stream:
        np.savez(stream, **arrays)  # type: ignore[arg-type]
