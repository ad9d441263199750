"""Reductions of a program, each with its undo. `restatement` says in which order they apply.

It may import: verdict, schur, cones, graphs, data.
"""

from .pipeline import Pipeline
from .restatement import BASIC, Restatement, for_iteration

__all__ = ["BASIC", "Pipeline", "Restatement", "for_iteration"]
