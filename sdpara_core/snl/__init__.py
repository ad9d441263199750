"""Sensor network localization by a sparse semidefinite relaxation."""

from .locate import Location, locate, relax
from .network import random_network

__all__ = ["Location", "locate", "random_network", "relax"]
