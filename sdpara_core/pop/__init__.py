"""Polynomial optimization by the sparse Lasserre relaxation: builds a problem, solves it, and finds a point.

It may import: methods, formats, presolve, graphs, runtime, data.
"""

from .answer import maximize, minimize
from .families import family
from .gams import read
from .polynomial import Polynomial, variables
from .relaxation import Relaxation, relax
from .solution import Solution

__all__ = ["Polynomial", "Relaxation", "Solution", "family", "maximize", "minimize", "read", "relax", "variables"]
