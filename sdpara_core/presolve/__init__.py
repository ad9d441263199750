"""Reductions of a problem, each with its undo."""

from .pipeline import Pipeline
from .rearrange import reorder
from .restatement import BASIC, Restatement, for_iteration

__all__ = ["BASIC", "Pipeline", "Restatement", "for_iteration", "reorder"]
