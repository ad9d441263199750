"""Sensor network localization by a sparse semidefinite relaxation: builds a problem, solves it, and polishes.

It may import: graphs, runtime, data.
"""

from .locate import Location, locate, relax
from .network import random_network

__all__ = ["Location", "locate", "random_network", "relax"]
