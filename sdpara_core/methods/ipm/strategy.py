"""The variants of the method."""

from typing import NamedTuple


class Strategy(NamedTuple):
    embedded: bool = False  # follow the self-dual embedding, not the infeasible central path
    balanced: bool = False  # shrink infeasibility no faster than μ, which keeps iterates bounded without an interior
    reach: float = 1.0  # scales the starting point
