"""Polynomial optimization by the sparse Lasserre relaxation: builds a problem, solves it, and finds a point.

It may import: methods, formats, presolve, verdict, graphs, runtime, data.
"""

from .algebra.polynomial import Polynomial, variables
from .answer import maximize, minimize
from .families import family
from .gams.parser import read
from .relax.relaxation import Relaxation, relax
from .solution import Solution

__all__ = ["Polynomial", "Relaxation", "Solution", "family", "maximize", "minimize", "read", "relax", "variables"]
