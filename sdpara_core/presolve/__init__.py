"""Reductions of a program, each with its undo. `presolver` says in which order they apply.

It may import: verdict, schur, cones, graphs, runtime, data.
"""

from .pipeline import Pipeline
from .presolver import BASIC, Choices, Presolver, for_iteration

__all__ = ["BASIC", "Choices", "Pipeline", "Presolver", "for_iteration"]
