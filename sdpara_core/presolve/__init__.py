"""Reductions of a program, each with its undo. `presolver` and `sequence` say in which order they apply.

It may import: verdict, operators, cholesky, schur, cones, graphs, runtime, data.
"""

from .pipeline import Pipeline
from .presolver import Presolver
from .sequence import ALL_FACES, BASIC, Choices, for_iteration

__all__ = ["ALL_FACES", "BASIC", "Choices", "Pipeline", "Presolver", "for_iteration"]
