"""Reductions of a problem, each with its undo."""

from .dependent import drop_dependent_constraints, drop_dependent_equalities
from .equilibrate import Equilibration
from .facial import diagonalise_semidefinite_constraint, shrink_to_face
from .opposites import merge_opposite_inequalities, merge_split_variables
from .pipeline import Pipeline
from .rearrange import reorder
from .split import split_blocks

BASIC = (
    split_blocks,
    merge_opposite_inequalities,
    merge_split_variables,
    drop_dependent_constraints,
    drop_dependent_equalities,
)

__all__ = ["BASIC", "Equilibration", "Pipeline", "diagonalise_semidefinite_constraint", "reorder", "shrink_to_face"]
