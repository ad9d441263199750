"""Reductions of a program, each with its undo. `restatement` says in which order they apply.

It may import: verdict, schur, cones, graphs, runtime, data.
"""

from .pipeline import Pipeline
from .presolver import BASIC, Choices, Restatement, for_iteration

__all__ = ["BASIC", "Choices", "Pipeline", "Restatement", "for_iteration"]
