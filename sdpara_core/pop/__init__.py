"""Polynomial optimization by the sparse Lasserre relaxation."""

from .answer import Solution, minimize
from .families import family
from .polynomial import Polynomial, variables
from .relaxation import Relaxation, relax

__all__ = ["Polynomial", "Relaxation", "Solution", "family", "minimize", "relax", "variables"]
