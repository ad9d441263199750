"""Polynomial optimization by the sparse Lasserre relaxation: builds a problem, solves it, and finds a point.

It may import: planning, graphs, runtime, data.
"""

from .answer import Solution, minimize
from .families import family
from .polynomial import Polynomial, variables
from .relaxation import Relaxation, relax

__all__ = ["Polynomial", "Relaxation", "Solution", "family", "minimize", "relax", "variables"]
